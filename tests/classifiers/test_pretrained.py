"""Transformers models as classifiers."""

import io
import json

import numpy as np
import pytest
import torch
import transformers
from hub_stand_in import Hub, serve
from support import TRANSFORMER, WAV2VEC2, WHISPER

from hf_bsed import BsedError
from hf_bsed.classifiers.loading import load_classifier, name_of
from hf_bsed.storage.downloads import Downloads

WINDOW = np.random.default_rng(0).normal(0, 0.1, (1, 32_000)).astype(np.float32)


def save(folder, config=None, extractor=None):
    torch.manual_seed(0)
    config = config or transformers.Wav2Vec2Config(**WAV2VEC2, id2label={0: "cough"})
    model = transformers.AutoModelForAudioClassification.from_config(config).eval()
    model.save_pretrained(folder)
    (extractor or transformers.Wav2Vec2FeatureExtractor()).save_pretrained(folder)
    return model


def test_a_single_logit_passes_a_sigmoid_and_its_label_can_be_corrected(tmp_path):
    save(folder := tmp_path / "mine")
    first = load_classifier(folder)
    assert first.run(WINDOW).probabilities == pytest.approx(0.5, abs=0.05)
    config = json.loads((folder / "config.json").read_bytes())
    (folder / "config.json").write_text(json.dumps({**config, "id2label": {0: "sneeze"}}))
    assert load_classifier(None, name_of(first)).description.labels == ["sneeze"]


@pytest.mark.filterwarnings("ignore:At least one mel filter")
@pytest.mark.parametrize("kind", ["Whisper", "AST"])
def test_padding_is_no_part_of_the_embedding_but_for_probes_that_were_fitted_with_it(kind, tmp_path):
    config = getattr(transformers, f"{kind}Config")(**(WHISPER if kind == "Whisper" else TRANSFORMER))
    extractor = getattr(transformers, f"{kind}FeatureExtractor")()
    model = save(tmp_path / "mine", config, extractor)
    inputs = extractor(WINDOW[0], sampling_rate=16_000, return_tensors="pt")
    states = model(**inputs, output_hidden_states=True).hidden_states[-1][0].detach().numpy()
    own = range(100) if kind == "Whisper" else [2 + 101 * band + step for band in range(12) for step in range(19)]

    new = load_classifier(tmp_path / "mine")
    old = load_classifier(None, name_of(new).model_copy(update={"hearing": None}))
    assert new.identity != old.identity
    for classifier, expected in ((new, states[own]), (old, states)):
        again = load_classifier(None, name_of(classifier))
        np.testing.assert_allclose(again.run(WINDOW).embedding[0], expected.mean(0), atol=1e-5)


@pytest.mark.parametrize("weights", ["model.safetensors", "pytorch_model.bin"])
def test_the_options_of_downloads_hold_on_the_hub(weights, tmp_path, monkeypatch):
    torch.save(save(tmp_path / "mine").state_dict(), buffer := io.BytesIO())
    files = {file.name: file.read_bytes() for file in (tmp_path / "mine").iterdir()}
    if weights not in files:
        files = {name: data for name, data in files.items() if name.endswith("json")} | {weights: buffer.getvalue()}
    requests = []

    class Watched(Hub):
        def parse_request(self):
            is_parsed = super().parse_request()
            requests.append((self.path, self.headers["Authorization"]))
            return is_parsed

    with serve(Watched) as hub:
        hub.state["me/coughs"] = [files]
        template = hub.url + "/{repo_id}/resolve/{revision}/{filename}"
        settings = {"ENDPOINT": hub.url, "HUGGINGFACE_CO_URL_TEMPLATE": template, "HF_HUB_OFFLINE": False}
        for name, value in settings.items():
            monkeypatch.setattr(f"huggingface_hub.constants.{name}", value)
        options = {"revision": "v2", "token": "key", "cache_dir": tmp_path / "hub"}
        with pytest.raises(BsedError, match="me/coughs: cannot load"):
            load_classifier("me/coughs", downloads=Downloads(**options, local_files_only=True))
        assert not requests

        first = load_classifier("me/coughs", downloads=Downloads(**options))
        fetched = [(path, token) for path, token in requests if "me/coughs" in path]
        assert {token for _, token in fetched} == {"Bearer key"}
        assert fetched[0][0].endswith("/v2")
        assert list((tmp_path / "hub").rglob(weights))

        requests.clear()
        again = load_classifier("me/coughs", downloads=Downloads(**options, local_files_only=True))
        assert (again.identity, requests) == (first.identity, [])
        load_classifier(None, name_of(first), Downloads(**options))
        assert requests[0][0].endswith("/main")
