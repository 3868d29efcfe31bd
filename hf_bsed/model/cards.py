"""Model cards, generated from the facts in a model's config."""

import json
import re
from pathlib import Path
from typing import Any

import jinja2
from huggingface_hub import EvalResult, ModelCardData

from ..classifiers.classification import saved_thresholds
from ..core.paths import PathLike
from ..evaluation.metrics.report import Report
from ..storage.atomic import write_text
from .configuration import BsedConfig
from .licences import hub_licence

TEMPLATE = Path(__file__).with_name("card_template.md")
_TASK = "sound-event-detection"
_METRICS = {"psds1": "PSDS1", "collar_f1": "Collar F1", "tag_average_precision": "Tag AP", "tag_f1": "Tag F1"}


def result_facts(report: Report, dataset: str) -> dict[str, Any]:
    """The part of a report that a card shows."""

    def main(scores: dict[str, Any]) -> dict[str, float]:
        return {name: round(scores[name], 4) for name in _METRICS if name in scores}

    settings = {name: report["settings"].get(name) for name in ("recordings", "collar", "decoder")}
    per_class = {
        label: {**main(row), "events": row.get("events") or row["recordings"]}
        for label, row in report["per_class"].items()
    }
    return {"dataset": dataset, **main(report), **settings, "per_class": per_class}


def _as_text(value: object) -> str:
    """Escape whatever Markdown or HTML would act on."""
    text = re.sub(r"\s+", " ", str(value)).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*\[\]|#~$!]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)


def card_text(config: BsedConfig, name: str) -> str:
    """The card of the model that users load as `name`."""
    facts = dict(config.card or {})
    if isinstance(facts.get("limits"), str):
        facts["limits"] = [facts["limits"]]
    results = [
        EvalResult(_TASK, "custom", result["dataset"], key, result[key], "Sound event detection", metric_name=title)
        for result in facts.get("results", [])
        for key, title in _METRICS.items()
        if key in result
    ]
    header = ModelCardData(
        library_name="transformers",
        pipeline_tag="audio-classification",  # the Hub has no tag for detection
        tags=[_TASK, "hf-bsed", "audio"],
        license=hub_licence(str(facts["license"])) if facts.get("license") else None,
        model_name=name.rsplit("/", 1)[-1] if results else None,
        eval_results=results or None,
    )
    environment = jinja2.Environment(trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True)
    environment.filters["text"] = _as_text
    thresholds = saved_thresholds(config.settings)
    literal = json.dumps(name, ensure_ascii=False).replace("`", "\\x60")
    body = environment.from_string(TEMPLATE.read_text(encoding="utf-8")).render(
        name=name,
        literal=literal,
        config=config,
        facts=facts,
        thresholds=thresholds,
        stage=config.settings.second_stage,
    )
    return f"---\n{header.to_yaml()}\n---\n\n{body}"


def write_card(config: BsedConfig, folder: PathLike, name: str | None = None) -> None:
    """Write the card as the folder's README."""
    write_text(Path(folder) / "README.md", card_text(config, name or Path(folder).resolve().name))
