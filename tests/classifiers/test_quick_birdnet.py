"""The real BirdNET, and files made from it, against the plain interpreter."""

import os
from pathlib import Path

import numpy as np
import pytest
from tiny_classifiers import packed, unpacked

from hf_bsed.audio.sources import read_audio
from hf_bsed.classifiers.protocol import Description
from hf_bsed.classifiers.quick_birdnet import QuickBirdnet
from hf_bsed.classifiers.tflite import TfliteClassifier
from hf_bsed.core.bundled import EXAMPLE

pytestmark = pytest.mark.skipif("BIRDNET_FILE" not in os.environ, reason="needs BirdNET's file, named by BIRDNET_FILE")
schema = pytest.importorskip("ai_edge_litert.schema_py_generated")


def add_operator(model, kind, inputs, output):
    code = getattr(schema.BuiltinOperator, kind)
    model.operatorCodes.append(schema.OperatorCodeT(deprecatedBuiltinCode=code, builtinCode=code))
    return schema.OperatorT(opcodeIndex=len(model.operatorCodes) - 1, inputs=inputs, outputs=[output])


def add_tensor(model, shape, values=None, kind=schema.TensorType.FLOAT32):
    tensors = model.subgraphs[0].tensors
    model.buffers.append(schema.BufferT(data=None if values is None else np.frombuffer(values.tobytes(), np.uint8)))
    tensors.append(schema.TensorT(shape=shape, type=kind, buffer=len(model.buffers) - 1, name=f"new{len(tensors)}"))
    return len(tensors) - 1


def first_of(model, kind):
    code = getattr(schema.BuiltinOperator, kind)
    return next(op for op in model.subgraphs[0].operators if model.operatorCodes[op.opcodeIndex].builtinCode == code)


def as_published(model):
    pass


def with_a_hidden_layer_appended(model):
    graph, rng = model.subgraphs[0], np.random.default_rng(0)
    source = graph.operators[-1].inputs[0]
    for shape, kind in (([16, 1024], "FULLY_CONNECTED"), ([16], "RELU"), ([3, 16], "FULLY_CONNECTED")):
        weights = [] if kind == "RELU" else [add_tensor(model, shape, rng.normal(0, 0.1, shape).astype("<f4")), -1]
        graph.operators.append(
            add_operator(model, kind, [source, *weights], source := add_tensor(model, [1, shape[0]]))
        )
    join = add_operator(model, "CONCATENATION", [graph.outputs[0], source], add_tensor(model, [1, 6525]))
    join.builtinOptionsType = schema.BuiltinOptions.ConcatenationOptions
    join.builtinOptions = schema.ConcatenationOptionsT(axis=-1)
    graph.operators.append(join)
    graph.outputs = join.outputs


def in_half_precision(model):
    graph = model.subgraphs[0]
    for number, tensor in enumerate(list(graph.tensors)):
        buffer = model.buffers[tensor.buffer]
        if tensor.type == schema.TensorType.FLOAT32 and buffer.data is not None:
            half = add_tensor(model, tensor.shape, buffer.data.view("<f4").astype("<f2"), schema.TensorType.FLOAT16)
            graph.operators.insert(0, add_operator(model, "DEQUANTIZE", [half], number))
            buffer.data, tensor.buffer = None, 0


def with_another_exponent(model):
    power = first_of(model, "POW")
    power.inputs = [power.inputs[0], add_tensor(model, [], np.float32(0.3))]


def with_bands_in_another_order(model):
    reverse = first_of(model, "REVERSE_V2")
    reverse.inputs = [reverse.inputs[0], add_tensor(model, [1], np.zeros(1, "<i4"), schema.TensorType.INT32)]


@pytest.mark.parametrize(
    "change",
    [as_published, with_a_hidden_layer_appended, in_half_precision, with_another_exponent, with_bands_in_another_order],
)
def test_it_gives_the_logits_of_the_plain_interpreter(change):
    from ai_edge_litert.interpreter import Interpreter

    change(model := unpacked(Path(os.environ["BIRDNET_FILE"]).read_bytes()))
    plain = Interpreter(model_content=(data := packed(model)), num_threads=1)
    plain.allocate_tensors()
    port = plain.get_output_details()[0]
    labels = list(map(str, range(port["shape"][-1])))
    description = Description(sampling_rate=48_000, labels=labels, embedding="model/GLOBAL_AVG_POOL/Mean")
    classifier = TfliteClassifier(data, description, "")
    assert isinstance(classifier.network, QuickBirdnet) == (change is not with_bands_in_another_order)

    street = read_audio(EXAMPLE, 48_000)[: 2 * 144_000].reshape(2, -1)
    tone = np.sin(np.arange(144_000) / 2)
    windows = np.array([*street, tone, 0 * tone, street[0] * (np.arange(144_000) < 9000)], np.float32)
    probabilities = classifier.run(windows).probabilities.astype(np.float64)
    for window, ours in zip(windows, probabilities, strict=True):
        plain.set_tensor(0, window[None])
        plain.invoke()
        np.testing.assert_allclose(np.log(ours / (1 - ours)), plain.get_tensor(port["index"])[0], rtol=0, atol=1e-3)
    np.testing.assert_allclose(classifier.run(windows[1:2]).probabilities[0], probabilities[1], rtol=1e-4)
