"""Reading and running `.tflite` files."""

import struct
import threading
from typing import Any

import numpy as np

from ..core.extras import require
from ..core.runtimes import num_threads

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
        self.schema = schema
        self._model = model = schema.Model.GetRootAs(data, 0)
        self._graph = graph = model.Subgraphs(0)
        self._names = [(graph.Tensors(number).Name() or b"").decode() for number in range(graph.TensorsLength())]
        signatures = [model.SignatureDefs(number) for number in range(model.SignatureDefsLength())]
        ports = [s.Outputs(number) for s in signatures if not s.SubgraphIndex() for number in range(s.OutputsLength())]
        self.tensors = {port.Name().decode(): port.TensorIndex() for port in ports}
        self.tensors |= {name: number for number, name in enumerate(self._names)}
        self.outputs = [self._names[number] for number in graph.OutputsAsNumpy()]
        known = {code: kind for kind, code in vars(schema.BuiltinOperator).items() if kind.isupper()}
        codes = map(model.OperatorCodes, range(model.OperatorCodesLength()))
        #: By an operator's `opcodeIndex`, its kind, such as `MEAN`.
        self.kinds = [known.get(max(code.BuiltinCode(), code.DeprecatedBuiltinCode()), "") for code in codes]
        self.file_size = len(data)
        self.input_size = self._last_size(graph.Inputs(0))
        self.output_size = self._last_size(graph.Outputs(0))

    def _last_size(self, number: int) -> int:
        tensor = self._graph.Tensors(number)
        return tensor.Shape(tensor.ShapeLength() - 1) if tensor.ShapeLength() else 1

    def width(self, name: str) -> int:
        return self._last_size(self.tensors[name])

    def holds(self, tensor_type: str) -> bool:
        code = getattr(self.schema.TensorType, tensor_type)
        return any(self._graph.Tensors(number).Type() == code for number in range(len(self._names)))

    def results(self) -> list[tuple[str, str]]:
        """For each operator in turn, the name of the tensor that it computes, and its kind."""
        operators = map(self._graph.Operators, range(self._graph.OperatorsLength()))
        return [(self._names[op.Outputs(0)], self.kinds[op.OpcodeIndex()]) for op in operators if op.OutputsLength()]

    def with_outputs(self, names: list[str]) -> bytes:
        """The file with other outputs. The interpreter's own way to give inner tensors turns its optimisations off."""
        table = self._graph._tab
        field = table.Pos + table.Offset(_OUTPUTS_FIELD)
        padding = bytes(-self.file_size % 4)
        offset = struct.pack("<I", self.file_size + len(padding) - field)
        outputs = struct.pack(f"<I{len(names)}i", len(names), *(self.tensors[name] for name in names))
        data = memoryview(self._data)
        return b"".join([data[:field], offset, data[field + len(offset) :], padding, outputs])

    def unpack(self) -> Any:
        """The model as the schema's objects, which can be changed."""
        return self.schema.ModelT.InitFromObj(self._model)

    def pack(self, model: Any) -> bytes:
        import flatbuffers

        builder = flatbuffers.Builder(self.file_size)
        builder.Finish(model.Pack(builder), b"TFL3")
        return bytes(memoryview(builder.Bytes)[builder.Head() :])


class Network:
    """An interpreter that takes its input in any shape, from one thread at a time."""

    def __init__(self, data: bytes) -> None:
        from ai_edge_litert.interpreter import Interpreter

        self._interpreter = Interpreter(model_content=data, num_threads=num_threads())
        port = self._interpreter.get_input_details()[0]
        self._input = port["index"]
        self.num_axes = len(port["shape"])
        self._outputs = self._interpreter.get_output_details()
        self._shape: tuple[int, ...] | None = None
        self._lock = threading.Lock()

    def __call__(self, values: np.ndarray) -> list[np.ndarray]:
        with self._lock:
            if values.shape != self._shape:
                self._interpreter.resize_tensor_input(self._input, values.shape)
                self._interpreter.allocate_tensors()
                self._shape = values.shape
            self._interpreter.set_tensor(self._input, values)
            self._interpreter.invoke()
            return [self._read(output) for output in self._outputs]

    def _read(self, output: dict[str, Any]) -> np.ndarray:
        values = self._interpreter.get_tensor(output["index"]).astype(np.float32)
        step, zero = output["quantization"]
        return (values - zero) * step if step else values
