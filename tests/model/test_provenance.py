"""A card and thresholds speak only of the weights that they were made for."""

import pytest
import torch
from transformers import AutoModel

import hf_bsed
from hf_bsed.core.bundled import DEFAULT_MODEL
from hf_bsed.model.cards import card_text
from hf_bsed.model.licences import hub_licence


def saved_config(model, folder):
    model.save_pretrained(folder)
    return hf_bsed.BsedConfig.from_pretrained(folder)


def test_new_labels_keep_only_the_licence_and_credit():
    model = AutoModel.from_pretrained(DEFAULT_MODEL, id2label={0: "Speech", 1: "owl"}, ignore_mismatched_sizes=True)
    assert (model.config.thresholds, model.config.score_pivots) == (None, None)
    card = card_text(model.config, "me/owls")
    assert "license: cc-by-4.0" in card
    assert "LibriSpeech" in card
    assert not [claim for claim in ("everyday sounds", "PSDS1", "| YAMNet") if claim in card.split("## Data")[0]]
    assert "None were measured" in card


def test_further_training_drops_results_but_not_what_the_user_has_set(tmp_path):
    model = AutoModel.from_pretrained(DEFAULT_MODEL)
    model(torch.randn(1, 16_000), labels=torch.tensor([[[0, 0.2, 0.6]]])).loss.backward()
    torch.optim.AdamW(model.parameters(), 1e-5).step()
    model.config.card["summary"] = "Mine."
    config = saved_config(model, tmp_path)
    assert config.thresholds is None
    assert config.card.keys() == {"license", "sources", "summary"}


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
    card = card_text(hf_bsed.BsedConfig(card={"license": written}), "me/x")
    assert f"license: {expected}\n" in card
    assert f"| Licence | {written} |" in card
