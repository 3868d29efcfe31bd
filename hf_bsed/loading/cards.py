"""Model cards, generated from the facts in a model's config."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
from huggingface_hub import EvalResult, ModelCardData

from ..classifiers.classification import reported_labels
from ..core.paths import PathLike
from ..core.scale import SECOND_STAGE
from ..core.settings import Settings
from ..core.thresholds import ThresholdTable
from ..storage.atomic import write_text
from .licences import hub_licence

TEMPLATE = Path(__file__).with_name("card_template.md")
#: The facts of a card that hold for anything made from its weights.
INHERITED_FACTS = ("license", "credit", "sources")
_TASK = "sound-event-detection"
METRICS = {"psds1": "PSDS1", "collar_f1": "Collar F1", "tag_average_precision": "Tag AP", "tag_f1": "Tag F1"}


def _as_text(value: object) -> str:
    """Escape whatever Markdown or HTML would act on."""
    text = re.sub(r"\s+", " ", str(value)).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*\[\]|#~$!]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)


def inherited_facts(card: dict[str, Any] | None, source: str | None) -> dict[str, Any]:
    """How the card of a model begins that is made from `source`, which has this one."""
    facts = {name: fact for name, fact in (card or {}).items() if name in INHERITED_FACTS}
    if source:
        facts["base_model"] = Path(source).resolve().name if Path(source).exists() else source
    return facts


def saved_thresholds(settings: Settings, classifier_labels: Iterable[str] = ()) -> dict[str, float]:
    """Of the labels that a model reports. Those that only its classifier knows must be given."""
    if settings.second_stage is None:
        return ThresholdTable(settings, settings.decoder, settings.labels).by_label()
    return ThresholdTable(settings, SECOND_STAGE, reported_labels(settings, classifier_labels)).by_label()


def card_text(settings: Settings, name: str) -> str:
    """The card of the model that users load as `name`."""
    facts = dict(settings.card or {})
    if isinstance(facts.get("limits"), str):
        facts["limits"] = [facts["limits"]]
    results = [
        EvalResult(_TASK, "custom", result["dataset"], key, result[key], "Sound event detection", metric_name=title)
        for result in facts.get("results", [])
        for key, title in METRICS.items()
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
    thresholds = saved_thresholds(settings)
    literal = json.dumps(name, ensure_ascii=False).replace("`", "\\x60")
    body = environment.from_string(TEMPLATE.read_text(encoding="utf-8")).render(
        name=name,
        literal=literal,
        config=settings,
        facts=facts,
        thresholds=thresholds,
        stage=settings.second_stage,
    )
    return f"---\n{header.to_yaml()}\n---\n\n{body}"


def write_card(settings: Settings, folder: PathLike, name: str | None = None) -> None:
    """Write the card as the folder's README."""
    write_text(Path(folder) / "README.md", card_text(settings, name or Path(folder).resolve().name))
