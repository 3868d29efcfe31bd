"""Building `datasets` tables whose audio is decoded by this package, not by torchcodec."""

from pathlib import Path
from typing import Any

from ..core.extras import require
from ..labels.text import printable


def column_kinds() -> dict[str, Any]:
    """The features of our columns that are not text. The audio's is the plain form of `datasets.Audio`."""
    import datasets

    text = datasets.Value("string")
    number = datasets.Value("float64")
    span = {"start": number, "end": number}
    return {
        "audio": {"bytes": datasets.Value("binary"), "path": text},
        "events": datasets.List({"label": text, **span}),
        "absent": datasets.List({"label": text, **span}),
        "regions": datasets.List(span),
        "tags": datasets.List(text),
        "checked": datasets.Value("bool"),
        "duration": number,
    }


def _audio(audio: Path | bytes, name: str) -> dict[str, Any]:
    if isinstance(audio, bytes):
        return {"bytes": audio, "path": name}
    path = str(audio.absolute())
    # Arrow cannot hold a path that is not UTF-8, so such a file is held itself.
    return {"bytes": None if printable(path) == path else audio.read_bytes(), "path": printable(path)}


def make_dataset(rows: list[dict[str, Any]]) -> Any:
    """A `datasets.Dataset` of rows with `audio` (a path or a file's bytes), `filename` and more; `None` fills gaps."""
    require("train", "datasets")
    import datasets

    columns = {name: [row.get(name) for row in rows] for name in dict.fromkeys(key for row in rows for key in row)}
    for name in columns.keys() & {"events", "absent"}:
        columns[name] = [
            cell and [{key: e[key] for key in ("label", "start", "end")} for e in cell] for cell in columns[name]
        ]
    columns["filename"] = [printable(row["filename"]) for row in rows]
    columns["audio"] = [_audio(row["audio"], printable(row["filename"])) for row in rows]
    kinds = column_kinds()
    features = datasets.Features({name: kinds.get(name, datasets.Value("string")) for name in columns})
    return datasets.Dataset.from_dict(columns, features).cast_column("audio", datasets.Audio(decode=False))
