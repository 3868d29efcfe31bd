"""The errors raised for bad input, and help with wording them."""

import difflib
import re
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any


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
    return BsedError(f"Unknown {kind} {name!r}. Choose from {some(choices, 30)}.")


def check_names(kind: str, names: Iterable[object], known: Iterable[str]) -> None:
    """Raise for the first of `names` that is not among `known`."""
    choices = dict.fromkeys(known)
    for name in names:
        if name not in choices:
            raise unknown_name(kind, name, choices)


def check_count(name: str, value: object, least: int = 1) -> None:
    """Raise unless an option is unset or a whole number of at least `least`."""
    if value is not None and (not isinstance(value, Integral) or int(value) < least):
        raise BsedError(f"{name} must be a whole number of {least} or more, not {value!r}.")


def check_number(name: str, value: object, most: float = 1e12) -> None:
    """Raise unless an option is unset or a number from 0 to `most`."""
    if value is not None and not (isinstance(value, Real) and 0 <= float(value) <= most):
        raise BsedError(f"{name} must be a number from 0 {f'to {most:g}' if most < 1e12 else 'up'}, not {value!r}.")


def invalid(error: Any) -> BsedError:
    """The first complaint of a `pydantic.ValidationError`, as our own error."""
    first = max(error.errors(), key=lambda complaint: len(complaint["loc"]))
    place = ".".join(str(part) for part in first["loc"] if not re.search(r"\[|^(str|float)$", str(part)))
    cause = first["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    return BsedError(f"The setting {place} cannot be {first['input']!r:.80}: {cause}.")


def some(names: Iterable[object], most: int = 5) -> str:
    """The first few names, for a message."""
    listed = list(map(str, names))
    return ", ".join(listed if len(listed) <= most else [*listed[:most], "..."])
