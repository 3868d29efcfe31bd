"""YAML as people type it. Values stay text until a setting's type says what they are, so `007` and `no` are safe."""

import contextlib
from collections.abc import Mapping
from typing import Any

import yaml

from .errors import BsedError

MAX_BYTES = 200_000
_MAX_DEPTH = 20
_MAX_VALUES = 100_000


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers = {
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


def _check_events(text: str) -> None:
    """Measure the document with its aliases spelt out, without building it."""
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    count = 0
    for event in yaml.parse(text):
        count += sizes.get(event.anchor, _MAX_VALUES) if isinstance(event, yaml.AliasEvent) else 1
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = count - before
        elif isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor] = 1
        if len(opened) > _MAX_DEPTH or count > _MAX_VALUES:
            raise BsedError(f"it nests over {_MAX_DEPTH} deep, or its aliases make over {_MAX_VALUES:,} values.")


def _check_keys(node: Any) -> None:
    if isinstance(node, yaml.MappingNode):
        seen = set()
        for key, value in node.value:
            if str(key.value) in seen:
                raise BsedError(f"line {key.start_mark.line + 1}: {key.value} is given twice.")
            seen.add(str(key.value))
            _check_keys(value)


def parse_yaml(text: str) -> Any:
    """Mappings, lists, text and `None`."""
    try:
        _check_events(text)
        _check_keys(yaml.compose(text, _Loader))
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise BsedError(f"{line}not valid YAML ({error.problem}).") from error
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise error if isinstance(error, BsedError) else BsedError(f"not valid YAML ({error}).") from error


def guess_types(value: Any) -> Any:
    """Text as the number or truth value that it spells, for settings whose types another library knows."""
    if isinstance(value, Mapping):
        return {key: guess_types(item) for key, item in value.items()}
    if isinstance(value, list):
        return [guess_types(item) for item in value]
    if not isinstance(value, str):
        return value
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(value)
    return {"true": True, "false": False, "none": None}.get(value.lower(), value)
