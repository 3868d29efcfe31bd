"""Building `datasets` tables whose audio is decoded by this package, not by torchcodec."""

from pathlib import Path
from typing import Any

from ..core.extras import require


def default_audio_dir(label_file: Path) -> Path:
    """`audio/` beside a label file if there is one, else the file's own folder."""
    beside = label_file.parent / "audio"
    return beside if beside.is_dir() else label_file.parent


def make_dataset(rows: list[dict[str, Any]]) -> Any:
    """A `datasets.Dataset` of rows with `audio` (a path or a file's bytes), `filename`, `events` and more."""
    require("train", "datasets")
    import datasets

    text, number = datasets.Value("string"), datasets.Value("float64")
    span = {"start": number, "end": number}
    kinds = {
        "audio": {"bytes": datasets.Value("binary"), "path": text},
        "events": datasets.List({"label": text, **span}),
        "regions": datasets.List(span),
        "duration": number,
    }
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    columns["events"] = [[{key: e[key] for key in ("label", "start", "end")} for e in own] for own in columns["events"]]
    columns["audio"] = [
        {"bytes": audio, "path": name} if isinstance(audio, bytes) else {"bytes": None, "path": str(audio.absolute())}
        for audio, name in zip(columns["audio"], columns["filename"], strict=True)
    ]
    dataset = datasets.Dataset.from_dict(columns, datasets.Features({name: kinds.get(name, text) for name in columns}))
    return dataset.cast_column("audio", datasets.Audio(decode=False))
