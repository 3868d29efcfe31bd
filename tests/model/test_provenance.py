"""A card speaks only of the weights that it was made for, and a label's scale stays with its head."""

import pytest
import torch
from support import tiny_model
from transformers import AutoConfig, AutoModel

import hf_bsed
from hf_bsed.core.bundled import DEFAULT_MODEL
from hf_bsed.loading.cards import card_text, saved_thresholds
from hf_bsed.loading.licences import hub_licence


def saved_config(model, folder):
    model.save_pretrained(folder)
    return hf_bsed.BsedConfig.from_pretrained(folder)


def test_new_labels_keep_only_the_licence_and_credit():
    model = AutoModel.from_pretrained(DEFAULT_MODEL, id2label={0: "Speech", 1: "owl"}, ignore_mismatched_sizes=True)
    assert (model.config.thresholds, model.config.score_pivots) == (None, None)
    card = card_text(model.config.settings, "me/owls")
    assert "license: cc-by-4.0" in card
    assert "LibriSpeech" in card
    assert not [claim for claim in ("everyday sounds", "PSDS1", "| YAMNet") if claim in card.split("## Data")[0]]
    assert "None were measured" in card


def one_step(model):
    model(torch.randn(1, 16_000), labels=torch.tensor([[[0, 0.2, 0.6]]])).loss.backward()
    torch.optim.AdamW(model.parameters(), 1e-5).step()
    return model


def test_further_training_drops_results_but_neither_the_scale_nor_what_the_user_has_set(tmp_path):
    model = one_step(AutoModel.from_pretrained(DEFAULT_MODEL))
    model.config.card["summary"] = "Mine."
    config, before = saved_config(model, tmp_path), hf_bsed.BsedConfig.from_pretrained(DEFAULT_MODEL)
    assert (config.thresholds, config.score_pivots) == (before.thresholds, before.score_pivots)
    assert config.card.keys() == {"license", "sources", "summary"}


TUNED = {
    "thresholds": {"epn": {"beep": 0.1, "buzz": 0.2}},
    "score_pivots": {"epn": {"beep": 0.3, "buzz": 0.4}},
    "median_length": {"beep": 0.5, "buzz": 0.6},
    "card": {"license": "mit", "summary": "Finds beeps."},
}


@pytest.mark.parametrize("names", [("buzz", "beep"), ("Piep", "buzz"), ("buzz", "hum")])
@pytest.mark.parametrize("way", ["auto", "class", "config", "later"])
def test_a_renamed_head_keeps_its_scale(tmp_path, names, way):
    tiny_model(**TUNED).save_pretrained(tmp_path / "old")
    labels = {"id2label": dict(enumerate(names)), "label2id": {name: index for index, name in enumerate(names)}}
    options = {"config": {"config": AutoConfig.from_pretrained(tmp_path / "old", **labels)}, "later": {}}
    loader = hf_bsed.BsedForSoundEventDetection if way == "class" else AutoModel
    model = loader.from_pretrained(tmp_path / "old", **options.get(way, labels))
    if way == "later":
        model.config.id2label = labels["id2label"]
    for config in (model.config, saved_config(model, tmp_path / "new")):
        assert config.thresholds == {"epn": dict(zip(names, [0.1, 0.2], strict=True))}
        assert config.score_pivots == {"epn": dict(zip(names, [0.3, 0.4], strict=True))}
        assert config.median_length == dict(zip(names, [0.5, 0.6], strict=True))
        assert config.card == {"license": "mit"}


@pytest.mark.parametrize(
    ("changes", "keeps_scale"),
    [
        ({"id2label": {0: "beep", 1: "buzz", 2: "hum"}}, False),
        ({"num_labels": 1}, False),
        ({"head": "frame", "proposal_network": None, "decoder": "median"}, False),
        ({"proposal_hidden_size": 8}, True),
        ({"tagger_size": 8}, True),
    ],
)
def test_only_new_heads_lose_the_scale(tmp_path, changes, keeps_scale):
    tiny_model(**TUNED).save_pretrained(tmp_path)
    config = AutoModel.from_pretrained(tmp_path, ignore_mismatched_sizes=True, **changes).config
    for name in ("thresholds", "score_pivots", "median_length"):
        assert getattr(config, name) == (TUNED[name] if keeps_scale else None)
    assert config.card == {"license": "mit"}


def test_a_second_stage_outlasts_training_but_not_new_labels(tmp_path):
    stage = {"classifier": {"name": "yamnet"}, "thresholds": {"beep": 0.7}}
    tiny_model(second_stage=stage, format_version=2).save_pretrained(tmp_path / "old")
    model = one_step(AutoModel.from_pretrained(tmp_path / "old"))
    settings = saved_config(model, tmp_path / "new").settings
    assert (settings.second_stage.classifier.name, saved_thresholds(settings)) == ("yamnet", {"beep": 0.7, "buzz": 0.5})
    assert AutoModel.from_pretrained(tmp_path / "old", id2label={0: "a", 1: "b"}).config.second_stage is None


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_the_same_weights_keep_everything(tmp_path, dtype):
    config = saved_config(AutoModel.from_pretrained(DEFAULT_MODEL).to(dtype), tmp_path)
    assert config.settings == hf_bsed.BsedConfig.from_pretrained(DEFAULT_MODEL).settings


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("CC BY 4.0", "cc-by-4.0"),
        ("CC BY-NC-SA 4.0 International", "cc-by-nc-sa-4.0"),
        ("Apache License, Version 2.0", "apache-2.0"),
        ("MIT", "mit"),
        ("GPLv3", "gpl-3.0"),
        ("CC0", "cc0-1.0"),
        ("ask the museum", "other"),
    ],
)
def test_the_hub_gets_an_id_for_the_licence(written, expected):
    assert hub_licence(written) == expected
    card = card_text(hf_bsed.BsedConfig(card={"license": written}).settings, "me/x")
    assert f"license: {expected}\n" in card
    assert f"| Licence | {written} |" in card
