"""Generated calls, and classifiers that know them by their pitch."""

import json

import numpy as np
import onnx
import pytest
from support import event

RATE = 32_000
LOW = "Avis bassa_Low Piper"
HIGH = "Avis alta_High Piper"
PITCHES = {LOW: 2000, "middle": 3200, HIGH: 5000}
CLASSIFIER_RATE = 16_000
_FRAME = 80

_angles = 2 * np.pi * np.outer(list(PITCHES.values()), np.arange(_FRAME)) / CLASSIFIER_RATE
_BASIS = (np.vstack([np.cos(_angles), np.sin(_angles)]) * np.hanning(_FRAME) / 2).astype(np.float32)
_HEAD = np.array([[8, 0, 0, 8, 0, 0], [0, 0, 8, 0, 0, 8]], np.float32)
_BIAS = np.array([-6, -6], np.float32)


def song(events, seconds, seed=0, rate=RATE):
    """Whistles in faint noise."""
    time = np.arange(round(seconds * rate)) / rate
    samples = np.random.default_rng(seed).normal(0, 0.004, len(time))
    for e in events:
        envelope = (np.minimum(time - e["start"], e["end"] - time) / 0.01).clip(0, 1)
        samples += 0.2 * envelope * np.sin(2 * np.pi * PITCHES[e["label"]] * time + 3 * np.sin(60 * time))
    return {"array": samples.astype(np.float32), "sampling_rate": rate}


def calls(count, seed=0, labels=tuple(PITCHES)):
    """Rows of 6 s, each with four calls."""
    rng = np.random.default_rng(seed)
    rows = []
    for index in range(count):
        starts = 1.4 * np.arange(4) + rng.uniform(0.2, 0.5, 4)
        kinds = rng.choice(labels, 2).repeat(2)
        events = [event(str(k), s, s + rng.uniform(0.1, 0.2)) for k, s in zip(kinds, starts, strict=True)]
        rows.append({"audio": song(events, 6, seed=1000 * seed + index), "filename": f"{index}.wav", "events": events})
    return rows


def _describe(path, **changes):
    facts = {"sampling_rate": CLASSIFIER_RATE, "labels": [LOW, HIGH], "embedding": "levels", **changes}
    path.with_suffix(".json").write_text(json.dumps(facts))
    return path


def onnx_classifier(path, gain=1.0, last=None, **facts):
    """`last` is an operator that the logits pass through."""
    node = onnx.helper.make_node
    weights = {"shape": np.array([1, -1, _FRAME]), "basis": gain * _BASIS.T, "head": _HEAD.T, "bias": _BIAS}
    nodes = [
        node("Reshape", ["audio", "shape"], ["frames"]),
        node("MatMul", ["frames", "basis"], ["waves"]),
        node("Tanh", ["waves"], ["bounded"]),
        node("ReduceMax", ["bounded"], ["levels"], axes=[1], keepdims=0),
        node("Gemm", ["levels", "head", "bias"], ["raw" if last else "logits"]),
        *([node(last, ["raw"], ["logits"])] if last else []),
    ]
    audio, *outputs = (
        onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1, size])
        for name, size in (("audio", CLASSIFIER_RATE), ("levels", 6), ("logits", 2))
    )
    constants = [onnx.numpy_helper.from_array(array, name) for name, array in weights.items()]
    graph = onnx.helper.make_graph(nodes, "pitches", [audio], outputs, constants)
    path.parent.mkdir(exist_ok=True)
    onnx.save(onnx.helper.make_model(graph, opset_imports=[onnx.helper.make_opsetid("", 17)], ir_version=8), path)
    return _describe(path, **facts)


def tflite_bytes(size=CLASSIFIER_RATE, embedding="levels"):
    """The same network. Its embedding is an inner tensor, as BirdNET's is."""
    schema = pytest.importorskip("ai_edge_litert.schema_py_generated")
    rows = size // _FRAME
    shapes = {"audio": [1, size], "waves": [rows, 6], "bounded": [rows, 6], embedding: [6], "logits": [1, 2]}
    constants = {"basis": _BASIS, "axis": np.array([0], np.int32), "head": _HEAD, "bias": _BIAS}
    tensors = [schema.TensorT(shape=shape, name=name) for name, shape in shapes.items()]
    buffers = [schema.BufferT()]
    for name, array in constants.items():
        kind = schema.TensorType.INT32 if name == "axis" else schema.TensorType.FLOAT32
        tensors.append(schema.TensorT(shape=list(array.shape), type=kind, buffer=len(buffers), name=name))
        buffers.append(schema.BufferT(data=np.frombuffer(array.tobytes(), np.uint8)))
    codes = [getattr(schema.BuiltinOperator, name) for name in ("FULLY_CONNECTED", "TANH", "REDUCE_MAX")]
    steps = [(0, [0, 5, -1], 1), (1, [1], 2), (2, [2, 6], 3), (0, [3, 7, 8], 4)]
    operators = [schema.OperatorT(opcodeIndex=code, inputs=inputs, outputs=[out]) for code, inputs, out in steps]
    model = schema.ModelT(
        version=3,
        operatorCodes=[schema.OperatorCodeT(deprecatedBuiltinCode=code, builtinCode=code) for code in codes],
        subgraphs=[schema.SubGraphT(tensors=tensors, inputs=[0], outputs=[4], operators=operators)],
        buffers=buffers,
    )
    return packed(model)


def unpacked(data):
    return pytest.importorskip("ai_edge_litert.schema_py_generated").ModelT.InitFromPackedBuf(data, 0)


def packed(model):
    builder = pytest.importorskip("flatbuffers").Builder(sum(len(b.data) for b in model.buffers if b.data is not None))
    builder.Finish(model.Pack(builder), b"TFL3")
    return bytes(builder.Output())


def tflite_classifier(path):
    path.write_bytes(tflite_bytes())
    return _describe(path)


def _range_model():
    """The low piper lives north of the equator, and the high one comes after week 24."""
    schema = pytest.importorskip("ai_edge_litert.schema_py_generated")
    constants = np.array([[1, 0, 0], [0, 0, 1], [0, 0, 0]], np.float32), np.array([0, -24, 0], np.float32)
    tensors = [schema.TensorT(shape=[1, 3], name=name) for name in ("place", "presence")]
    tensors += [schema.TensorT(shape=list(c.shape), buffer=n, name=str(n)) for n, c in enumerate(constants, 1)]
    buffers = [schema.BufferT(), *(schema.BufferT(data=np.frombuffer(c.tobytes(), np.uint8)) for c in constants)]
    code = schema.BuiltinOperator.FULLY_CONNECTED
    operators = [schema.OperatorT(inputs=[0, 2, 3], outputs=[1])]
    graph = schema.SubGraphT(tensors=tensors, inputs=[0], outputs=[1], operators=operators)
    codes = [schema.OperatorCodeT(deprecatedBuiltinCode=code, builtinCode=code)]
    return packed(schema.ModelT(version=3, operatorCodes=codes, subgraphs=[graph], buffers=buffers))


def with_range_model(classifier):
    classifier.with_name("meta-model.tflite").write_bytes(_range_model())
    classifier.with_name(f"{classifier.stem}_Labels.txt").write_text(f"{LOW}\n{HIGH}\nDog_Dog\n")
    return classifier
