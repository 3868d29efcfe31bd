"""Model cards, generated from the facts in a model's config."""

import json
import re
from pathlib import Path
from typing import Any

import jinja2
import yaml

from ..core.files import PathLike, write_text
from ..model.configuration import BsedConfig
from ..scoring.report import Report

TEMPLATE = Path(__file__).with_name("card_template.md")
_METRICS = {"psds1": "PSDS1", "collar_f1": "Collar F1"}


def result_facts(report: Report, dataset: str) -> dict[str, Any]:
    """The part of a report that a card shows."""

    def main(scores: dict[str, Any]) -> dict[str, float]:
        return {name: round(scores[name], 4) for name in _METRICS}

    settings = {name: report["settings"].get(name) for name in ("recordings", "collar", "decoder")}
    per_class = {label: {**main(row), "events": row["events"]} for label, row in report["per_class"].items()}
    return {"dataset": dataset, **main(report), **settings, "per_class": per_class}


def _as_text(value: object) -> str:
    """Escape whatever Markdown or HTML would act on."""
    text = re.sub(r"\s+", " ", str(value)).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*\[\]|#~$!]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)


def card_text(config: BsedConfig, name: str) -> str:
    """The card of the model that users load as `name`."""
    facts = config.card or {}
    metadata: dict[str, Any] = {
        "library_name": "transformers",
        "pipeline_tag": "audio-classification",  # the Hub has no tag for detection
        "tags": ["sound-event-detection", "hf-bsed", "audio"],
    }
    if facts.get("license"):
        metadata["license"] = facts["license"]
    results = [
        {
            "task": {"type": "sound-event-detection", "name": "Sound event detection"},
            "dataset": {"type": "custom", "name": result["dataset"]},
            "metrics": [{"type": key, "name": title, "value": result[key]} for key, title in _METRICS.items()],
        }
        for result in facts.get("results", [])
    ]
    if results:
        metadata["model-index"] = [{"name": name.rsplit("/", 1)[-1], "results": results}]
    environment = jinja2.Environment(trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True)
    environment.filters["text"] = _as_text
    thresholds = (config.thresholds or {}).get(config.decoder or "", {})
    literal = json.dumps(name, ensure_ascii=False).replace("`", "\\x60")
    body = environment.from_string(TEMPLATE.read_text(encoding="utf-8")).render(
        name=name, literal=literal, config=config, facts=facts, thresholds=thresholds
    )
    return f"---\n{yaml.safe_dump(metadata, sort_keys=False)}---\n\n{body}"


def write_card(config: BsedConfig, folder: PathLike, name: str | None = None) -> None:
    """Write the card as the folder's README."""
    write_text(Path(folder) / "README.md", card_text(config, name or Path(folder).resolve().name))
