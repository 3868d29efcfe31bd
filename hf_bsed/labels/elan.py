"""ELAN documents: the value of every annotation, on all tiers or on one, is a label."""

from decimal import Decimal
from typing import Any
from urllib.parse import unquote

from ..core.errors import LabelError
from .collected import UNNAMED, Collected

_SCHEMA = "{http://www.w3.org/2001/XMLSchema-instance}noNamespaceSchemaLocation"


def parse_eaf(out: Collected) -> None:
    """Read the annotations that have times, their own or those of the annotation that they refer to."""
    document = _open(out)
    if out.label_column is not None and out.label_column not in document.tiers:
        raise LabelError(
            f"{out.path}: there is no tier {out.label_column!r}. The tiers are: {', '.join(document.tiers)}."
        )
    media = sorted(
        document.media_descriptors, key=lambda descriptor: not descriptor.get("MIME_TYPE", "").startswith("audio")
    )
    origin = media[0].get("TIME_ORIGIN", "") if media else ""
    shift = int(origin) if origin.isdecimal() else 0  # where in the recording the document's time begins
    out.media = unquote(media[0].get("RELATIVE_MEDIA_URL") or media[0].get("MEDIA_URL", "")) if media else ""
    out.add_recording(UNNAMED)
    slots = {key: annotation[:2] for aligned, *_ in document.tiers.values() for key, annotation in aligned.items()}
    parents = {
        key: annotation[0] for _, referring, *_ in document.tiers.values() for key, annotation in referring.items()
    }
    for tier, (aligned, referring, *_) in document.tiers.items():
        values = {key: annotation[2] for key, annotation in aligned.items()} | {
            key: annotation[1] for key, annotation in referring.items()
        }
        for key, label in values.items() if out.label_column in (None, tier) else ():
            place = f"tier {tier}, annotation {key}"
            for _ in document.tiers:
                key = parents.get(key, key)
            start, end = (document.timeslots.get(slot) for slot in slots.get(key, ("", "")))
            if start is None or end is None:
                out.warn(place, "annotations without times are left out.")
            elif not label.strip():
                out.warn(place, "annotations without a value are left out.")
            else:
                start, end = (float(Decimal(time + shift) / 1000) for time in (start, end))
                out.add(place, UNNAMED, label, start, end, {"tier": tier})


def _open(out: Collected) -> Any:
    from pympi import Elan

    document = Elan.Eaf()
    document.tiers.clear()
    document.adocument[_SCHEMA] = ""  # pympi fails on a document that names no schema
    try:
        Elan.parse_eaf(out.path.absolute(), document, suppress_version_warning=True)
    except Exception as error:  # pympi raises no narrower class
        raise LabelError(f"{out.path}: not a readable ELAN document ({error.__context__ or error!r}).") from error
    return document
