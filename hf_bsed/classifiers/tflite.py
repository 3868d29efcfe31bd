"""A classifier in a `.tflite` file."""

import struct
import threading
from typing import Any

import numpy as np

from ..audio.samples import Samples
from ..core.errors import check_names
from ..core.extras import require
from ..core.runtimes import num_threads
from .protocol import Classifier, Description, wanted_outputs, window_samples

_OUTPUTS_FIELD = 8  # of a subgraph's table, in TFLite's schema


class Graph:
    """What can be told of a file without running it.

    `tensors` gives each one's number by its name, and an output's also by its name in the file's signature.
    """

    def __init__(self, data: bytes) -> None:
        require("birdnet")
        from ai_edge_litert import schema_py_generated as schema

        if data[4:8] != b"TFL3":
            raise ValueError("it is no TFLite file.")
        self._data = data
        self._schema = schema
        self._model = model = schema.Model.GetRootAs(data, 0)
        self._graph = graph = model.Subgraphs(0)
        self._names = [(graph.Tensors(number).Name() or b"").decode() for number in range(graph.TensorsLength())]
        signatures = [model.SignatureDefs(number) for number in range(model.SignatureDefsLength())]
        ports = [s.Outputs(number) for s in signatures if not s.SubgraphIndex() for number in range(s.OutputsLength())]
        self.tensors = {port.Name().decode(): port.TensorIndex() for port in ports}
        self.tensors |= {name: number for number, name in enumerate(self._names)}
        self.outputs = [self._names[number] for number in graph.OutputsAsNumpy()]
        self.file_size = len(data)
        self.input_size = self._last_size(graph.Inputs(0))
        self.output_size = self._last_size(graph.Outputs(0))

    def _last_size(self, number: int) -> int:
        tensor = self._graph.Tensors(number)
        return tensor.Shape(tensor.ShapeLength() - 1) if tensor.ShapeLength() else 1

    def width(self, name: str) -> int:
        return self._last_size(self.tensors[name])

    def holds(self, tensor_type: str) -> bool:
        code = getattr(self._schema.TensorType, tensor_type)
        return any(self._graph.Tensors(number).Type() == code for number in range(len(self._names)))

    def results(self) -> list[tuple[str, str]]:
        """For each operator in turn, the name of the tensor that it computes, and its kind, such as `MEAN`."""
        known = {code: kind for kind, code in vars(self._schema.BuiltinOperator).items() if kind.isupper()}
        codes = map(self._model.OperatorCodes, range(self._model.OperatorCodesLength()))
        kinds = [known.get(max(code.BuiltinCode(), code.DeprecatedBuiltinCode()), "") for code in codes]
        operators = map(self._graph.Operators, range(self._graph.OperatorsLength()))
        return [(self._names[step.Outputs(0)], kinds[step.OpcodeIndex()]) for step in operators if step.OutputsLength()]

    def with_outputs(self, names: list[str]) -> bytes:
        """The file with other outputs. The interpreter's own way to give inner tensors turns its optimisations off."""
        table = self._graph._tab
        field = table.Pos + table.Offset(_OUTPUTS_FIELD)
        data = bytearray(self._data) + bytes(-len(self._data) % 4)
        struct.pack_into("<I", data, field, len(data) - field)
        return bytes(data + struct.pack(f"<I{len(names)}i", len(names), *(self.tensors[name] for name in names)))


class TfliteClassifier(Classifier):
    def __init__(self, data: bytes, description: Description, checksum: str) -> None:
        graph = Graph(data)
        from ai_edge_litert.interpreter import Interpreter

        num_samples = window_samples(description, graph.input_size)
        others = [name for name in graph.outputs if graph.tensors[name] != graph.tensors.get(description.embedding)]
        names = wanted_outputs(description, {name: graph.width(name) for name in others})
        check_names("tensor", names, graph.tensors)
        self._interpreter = Interpreter(model_content=graph.with_outputs(names), num_threads=num_threads())
        self._input = self._interpreter.get_input_details()[0]
        self._shape = [1] * (len(self._input["shape"]) - 1) + [num_samples]
        if num_samples != graph.input_size:
            self._interpreter.resize_tensor_input(self._input["index"], self._shape)
        self._interpreter.allocate_tensors()
        self._ports = self._interpreter.get_output_details()
        self._lock = threading.Lock()
        super().__init__(description, checksum, num_samples)

    def _outputs(self, window: Samples) -> tuple[np.ndarray, np.ndarray]:
        with self._lock:
            self._interpreter.set_tensor(self._input["index"], window.reshape(self._shape))
            self._interpreter.invoke()
            outputs = [self._read(port) for port in self._ports]
        return outputs[-1], outputs[0]

    def _read(self, output: dict[str, Any]) -> np.ndarray:
        values = self._interpreter.get_tensor(output["index"]).astype(np.float32)
        step, zero = output["quantization"]
        return (values - zero) * step if step else values
