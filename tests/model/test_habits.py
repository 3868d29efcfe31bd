"""What users of other transformers models expect."""

import numpy as np
import pytest
import torch
from support import RATE, SMALL, assert_same_events, corpus, event, render, tiny_model, write_corpus
from transformers import AutoModel, AutoProcessor
from transformers.pipelines.pt_utils import KeyDataset

import hf_bsed

CLIP = render([event("beep", 0.5, 1.5), event("buzz", 2, 3)], 4)


def test_forward_takes_the_usual_arguments():
    model, audio = tiny_model(), torch.from_numpy(np.tile(CLIP, 2))[None]
    output = model(audio, return_dict=True, output_hidden_states=True, output_attentions=False, input_ids=None)
    (embeddings,) = output.hidden_states
    torch.testing.assert_close(embeddings[:, :100], model.embed(audio[:, : 4 * RATE]))
    assert torch.equal(model(audio, return_dict=False)[0], output.presence)
    with pytest.raises(TypeError, match="lables"):
        model(audio, lables=torch.zeros(1, 1, 3))


def test_lora_with_a_task_type():
    peft = pytest.importorskip("peft")
    model = tiny_model(encoder="beats", encoder_options=SMALL["beats"], window_length=None)
    model = peft.get_peft_model(model, peft.LoraConfig(task_type="FEATURE_EXTRACTION", target_modules=["q_proj"]))
    model(input_values=torch.from_numpy(CLIP)[None], labels=torch.tensor([[[0, 0.5, 1.5]]])).loss.backward()
    assert any(parameter.grad.any() for name, parameter in model.named_parameters() if "lora_B" in name)


@pytest.mark.parametrize("encoder", SMALL)
def test_gradient_checkpointing_keeps_the_gradients(encoder):
    gradients = []
    for is_on in (False, True):
        model = tiny_model(encoder=encoder, encoder_options=SMALL[encoder], window_length=None).train()
        if is_on:
            model.activation_checkpointing_enable()
        np.random.seed(0)
        model(torch.from_numpy(CLIP)[None], labels=torch.tensor([[[0, 0.5, 1.5]]])).loss.backward()
        gradients.append(model.encoder.layer_groups()[0][0].grad)
    torch.testing.assert_close(*gradients)


@pytest.mark.parametrize("options", [{}, {"threshold": 0.01, "labels": ["beep"]}, {"decoder": "csebb"}])
def test_events_are_those_of_the_pipeline(trained, detect, options):
    audio = [row["audio"] for row in corpus(8, seed=1)]
    model = AutoModel.from_pretrained(trained)
    outputs = model(**AutoProcessor.from_pretrained(trained)(audio, return_tensors="pt"))
    expected = detect(audio, **options)
    assert any(expected)
    for found, events in zip(model.events(outputs, **options), expected, strict=True):
        assert_same_events(found, events, score=1e-4)


def test_the_feature_extractor_takes_the_usual_arguments():
    extract = hf_bsed.BsedFeatureExtractor()
    batch = extract([CLIP, CLIP[:100]], padding="max_length", max_length=1000, truncation=True)
    assert batch["attention_mask"].sum(1).tolist() == [1000, 100]
    assert batch["input_values"].dtype == np.float32
    assert np.array_equal(batch["input_values"][0], CLIP[:1000])
    assert list(extract(CLIP, return_attention_mask=False)) == ["input_values"]
    assert extract((8000, CLIP[:100]), pad_to_multiple_of=64)["input_values"].shape == (1, 256)


def test_the_pipeline_takes_pairs_and_needs_no_chunks(detect, caplog):
    expected = detect(CLIP)
    assert detect((RATE, CLIP)) == detect((CLIP, RATE)) == detect(CLIP, chunk_length_s=30) == expected != []
    assert "chunk_length_s is not needed" in caplog.text
    assert detect((CLIP, CLIP)) == detect([(RATE, CLIP)] * 2) == [expected] * 2
    assert detect((RATE, CLIP), frequencies=True)[0]["low"] < 600


def test_the_columns_of_a_dataset_need_no_torchcodec(detect, tmp_path):
    import datasets

    files = sorted(map(str, write_corpus(tmp_path, 3).glob("*.wav")))
    data = datasets.Dataset.from_dict({"audio": files}).cast_column("audio", datasets.Audio())
    expected = detect(files)
    assert list(detect(data["audio"])) == list(detect(KeyDataset(data, "audio"))) == expected
    mapped = data.cast_column("audio", datasets.Audio(decode=False)).map(lambda row: {"found": detect(row["audio"])})
    assert list(mapped["found"]) == [detect(file) for file in files]
