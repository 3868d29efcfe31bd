"""Which licences the corpus may hold, and which of them training may use. The rest are only scored."""

import re

_ALLOWED = re.compile(
    r"(cc0|cc-by(-nc)?|bsd-[23]-clause|apache)(-\d\.\d)?( \(unverified\))?|public-domain|pd|mit|expat|isc|zlib"
)


def allowed_licence(stated: str) -> str | None:
    """The first licence on offer that is CC0, public domain, CC BY, CC BY-NC or as permissive as MIT, if any."""
    for offer in re.split(r"\s+or\s+", stated.strip(), flags=re.IGNORECASE):
        name = re.sub(r" (?!\()", "-", offer)
        if _ALLOWED.fullmatch(name.lower()):
            return "Public-Domain" if name.lower() in ("pd", "public-domain") else name
    return None


def is_commercial(licence: str) -> bool:
    """Whether an allowed licence is known to permit commercial use."""
    return "-NC" not in licence.upper() and "unverified" not in licence
