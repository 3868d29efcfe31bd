"""The published checkpoints: what others report of their tensors, and with `-m network` the files themselves."""

import os
import re
import urllib.error
import urllib.request

import pytest
import torch
from support import fake_checkpoint, needs_shared

import hf_bsed
from hf_bsed.core.bundled import EXAMPLE
from hf_bsed.loading.checkpoints import release_config
from hf_bsed.loading.convert import convert_checkpoint
from hf_bsed.loading.releases import RELEASES

#: ATST-F's mask token, and the copies of a table that all layers of BEATs share.
UNUSED = re.compile(r"mask_embed|layers\.[1-9]\d*\.self_attn\.relative_attention_bias")
STATISTICS = ("running_mean", "running_var", "num_batches_tracked")


def as_efficient_sed(state):
    """The same tensors under the keys of EfficientSED's files."""
    keys = {"model.frame_mn.": "model.", "seq_model.rnn.": "seq_model.0.gru."}
    for old, new in keys.items():
        state = {key.replace(old, new): value for key, value in state.items()}
    return {f"net.{key}": value for key, value in state.items()}


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "prefix", "num_tensors", "num_parameters"),
    [
        ("frame_mn10", "model.frame_mn.", 308, 2_971_664),
        ("frame_mn10", "net.model.", 308, 2_971_664),
        ("beats", "model.model.", 250, 90_354_032),
        ("atst_f", "model.atst.", 138, 85_419_264),
    ],
)
def test_the_converter_takes_the_reported_prefixes_and_counts(name, prefix, num_tensors, num_parameters, tmp_path):
    state = fake_checkpoint(name)
    state = as_efficient_sed(state) if prefix == "net.model." else state
    encoder = {key: value for key, value in state.items() if key.startswith(prefix)}
    assert len(encoder) == num_tensors
    assert sum(value.numel() for key, value in encoder.items() if not key.endswith(STATISTICS)) == num_parameters
    torch.save(state, tmp_path / "strong.pt")
    model = convert_checkpoint(tmp_path / "strong.pt")
    assert model.config.num_labels == 447
    unused = sum(value.numel() for key, value in encoder.items() if UNUSED.search(key))
    assert sum(parameter.numel() for parameter in model.encoder.parameters()) == num_parameters - unused


@needs_shared
def test_an_efficient_sed_file_with_a_gru_is_the_model_that_its_name_stands_for(tmp_path):
    torch.save({"state_dict": as_efficient_sed(fake_checkpoint("frame_mn10_gru256"))}, tmp_path / "strong.pt")
    config = convert_checkpoint(tmp_path / "strong.pt").config
    assert config.encoder_options == release_config("audioset-mn10-gru").encoder_options
    assert (
        RELEASES["audioset-mn10-gru"].url().endswith("/EfficientSED/releases/download/v0.0.1/fmn10%2Bgru-256_strong.pt")
    )


@pytest.mark.network
@pytest.mark.parametrize("name", RELEASES)
def test_the_real_file_finds_the_speech_and_the_siren(name):
    url = RELEASES[name].url(os.environ.get("HF_BSED_RELEASE_URL"))
    try:
        urllib.request.urlopen(url, timeout=20).close()
    except urllib.error.HTTPError:
        raise  # the server is there, and the file is not
    except OSError as error:
        pytest.skip(f"offline: {error}")
    detect = hf_bsed.load(name)
    if name.endswith("weak"):  # it has no head
        assert detect.embed(EXAMPLE).std(0).min() > 0
        return
    events = detect(EXAMPLE, threshold=0.2)
    for word, moment in (("speech", 1.2), ("siren", 4.3)):
        heard = [event["label"].lower() for event in events if event["start"] < moment < event["end"]]
        assert any(word in label for label in heard), heard
