"""The errors raised for bad input, and help with wording them."""

import difflib
from collections.abc import Iterable


class BsedError(ValueError):
    """Input that cannot be used. The message names the input and the cause."""


class AudioError(BsedError):
    """A recording that cannot be read or analysed."""


class LabelError(BsedError):
    """A label file that cannot be read, or labels that do not fit their audio."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> BsedError:
    """An error for a misspelt name that suggests the closest known one."""
    by_lower = {choice.lower(): choice for choice in known}
    wanted = str(name).lower()
    close = difflib.get_close_matches(wanted, by_lower, n=1) or [c for c in by_lower if wanted and wanted in c]
    if close:
        return BsedError(f"Unknown {kind} {name!r}. Did you mean {by_lower[close[0]]!r}?")
    choices = [repr(choice) for choice in by_lower.values()]
    return BsedError(f"Unknown {kind} {name!r}. Choose from {', '.join(choices[:30])}{', ...' * (len(choices) > 30)}.")


def check_names(kind: str, names: Iterable[object], known: Iterable[str]) -> None:
    """Raise for the first of `names` that is not among `known`."""
    choices = dict.fromkeys(known)
    for name in names:
        if name not in choices:
            raise unknown_name(kind, name, choices)
