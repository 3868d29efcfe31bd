"""BirdNET 2.4 at twice its speed, and any classifier that is made from it.

The interpreter spends over half of its time on the file's two spectrograms, and the operators that work out shapes keep
XNNPACK from taking the network whole. So numpy makes the spectrograms, from the file's own constants, and the rest of
the graph runs with fixed shapes, on several windows at once.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..audio.samples import Samples
from .litert import Graph, Network

_HOPS = {2048: 278, 1024: 280}  # samples between frames, by their length
#: The operators of a spectrogram that have a constant of real numbers, in their order.
_STEPS = ["ADD", "SUB", "MUL", "MUL", "FULLY_CONNECTED", "POW", "MUL", "ADD"]
_BATCH_SIZE = 4  # more windows, or more frames, no longer fit the processor's cache
_FRAMES_AT_ONCE = 64
_TOLERANCE = 1e-3


class Spectrogram(NamedTuple):
    """`filters` is `(num_bands, num_bins)`, with the highest band first and without the bins that no band uses."""

    least_range: np.ndarray
    centre: np.ndarray
    gain: np.ndarray
    taper: np.ndarray
    filters: np.ndarray
    exponent: np.ndarray
    scale: np.ndarray
    shift: np.ndarray

    def __call__(self, window: Samples) -> np.ndarray:
        """`(num_bands, num_frames)`. As in the interpreter, only the Fourier transform has double precision."""
        raised = window - window.min()
        scaled = (raised / (raised.max() + self.least_range) - self.centre) * self.gain
        frames = sliding_window_view(scaled, len(self.taper))[:: _HOPS[len(self.taper)]]
        bins = np.empty((len(frames), self.filters.shape[1]), np.float32)
        for first in range(0, len(frames), _FRAMES_AT_ONCE):
            some = slice(first, first + _FRAMES_AT_ONCE)
            bins[some] = np.fft.rfft((frames[some] * self.taper).astype(np.float64))[:, : bins.shape[1]].real
        return np.square(self.filters @ bins.T) ** self.exponent * self.scale + self.shift


class QuickBirdnet:
    def __init__(self, spectrograms: list[Spectrogram], network: Network) -> None:
        self._spectrograms = spectrograms
        self._network = network

    def __call__(self, windows: Samples) -> list[tuple[np.ndarray, ...]]:
        """The outputs for each window."""
        outputs: list[tuple[np.ndarray, ...]] = []
        for first in range(0, len(windows), _BATCH_SIZE):
            batch = windows[first : first + _BATCH_SIZE]
            channels = [[spectrogram(window) for window in batch] for spectrogram in self._spectrograms]
            outputs += zip(*self._network(np.stack(channels, axis=-1)), strict=True)
        return outputs


def quicken(graph: Graph, names: list[str], plain: Network) -> QuickBirdnet | None:
    """For the tensors `names`. `None` unless the graph has BirdNET's form, and the outputs are those of `plain`."""
    if [kind for _, kind in graph.results()].count("RFFT2D") != len(_HOPS):
        return None
    windows = np.random.default_rng(0).normal(0, [[0.1], [1e-5]], (2, graph.input_size)).astype(np.float32)
    try:
        quick = _Surgery(graph).divide([graph.tensors[name] for name in names])
        for window, outputs in zip(windows, quick(windows), strict=True):
            for ours, expected in zip(outputs, plain(window[None]), strict=True):
                if not np.allclose(ours[None], expected, rtol=0, atol=_TOLERANCE):
                    return None
    except (ValueError, IndexError, RuntimeError):  # the form is another, or the interpreter refuses the divided graph
        return None
    return quick


class _Surgery:
    """A graph as objects that can be changed. Tensors are known by their numbers."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._model = graph.unpack()
        self._main = self._model.subgraphs[0]
        self._sources = {tensor: operator for operator in self._main.operators for tensor in operator.outputs}

    def divide(self, outputs: list[int]) -> QuickBirdnet:
        """Before the first convolution, which takes the spectrograms as the channels of one image."""
        main = self._main
        joins = [operator for operator in main.operators if self._kind(operator) == "CONCATENATION"]
        join, *_ = [operator for operator in joins if len(main.tensors[operator.outputs[0]].shape) == 4]
        convolution, *_ = [operator for operator in main.operators if self._kind(operator) == "CONV_2D"]
        image = convolution.inputs[0]
        branches = [self._needed_for([tensor]) for tensor in join.inputs]
        main.operators.remove(join)
        scaling = self._needed_for([image])
        spectrograms = [self._spectrogram(branch + scaling, channel) for channel, branch in enumerate(branches)]
        main.operators = [operator for operator in main.operators if image not in operator.outputs]
        for operator in self._needed_for(outputs):
            if self._kind(operator) == "RESHAPE" and operator.inputs[-1] in self._sources:
                self._fix_shape(operator)
        main.operators, main.inputs, main.outputs = self._needed_for(outputs), [image], outputs
        self._model.signatureDefs = None
        return QuickBirdnet(spectrograms, Network(self._graph.pack(self._model)))

    def _kind(self, operator: Any) -> str:
        return self._graph.kinds[operator.opcodeIndex]

    def _needed_for(self, tensors: list[int]) -> list[Any]:
        wanted, operators = set(tensors), []
        for operator in reversed(self._main.operators):
            if wanted.intersection(operator.outputs):
                wanted.update(operator.inputs)
                operators.append(operator)
        return operators[::-1]

    def _constant(self, tensor: int) -> np.ndarray | None:
        """Its values, if they are fixed real numbers. A file in half precision widens them with an operator."""
        if tensor in self._sources and self._kind(self._sources[tensor]) == "DEQUANTIZE":
            tensor = self._sources[tensor].inputs[0]
        facts, types = self._main.tensors[tensor], self._graph.schema.TensorType
        data = self._model.buffers[facts.buffer].data
        dtype = {types.FLOAT32: "<f4", types.FLOAT16: "<f2"}.get(facts.type)
        if tensor < 0 or data is None or dtype is None:
            return None
        return data.view(dtype).astype(np.float32).reshape(-1 if facts.shape is None else facts.shape)

    def _spectrogram(self, operators: list[Any], channel: int) -> Spectrogram:
        operators = [operator for operator in operators if self._kind(operator) != "DEQUANTIZE"]
        inputs = [(self._kind(step), self._constant(number)) for step in operators for number in step.inputs]
        constants = [(kind, values) for kind, values in inputs if values is not None]
        if [kind for kind, _ in constants] != _STEPS:
            raise ValueError("another spectrogram")
        least_range, centre, gain, taper, filters, exponent, *scaling = (values.squeeze() for _, values in constants)
        if taper.size not in _HOPS:
            raise ValueError("other frames")
        num_bins = np.flatnonzero(filters.any(0)).max() + 1
        filters = filters[::-1, :num_bins].copy()
        scale, shift = (values[channel] for values in scaling)
        return Spectrogram(least_range, centre, gain, taper, filters, exponent, scale, shift)

    def _fix_shape(self, reshape: Any) -> None:
        """Gives it the shape that the file notes for its result, for any number of windows."""
        schema, tensors, buffers = self._graph.schema, self._main.tensors, self._model.buffers
        shape = np.array([-1, *tensors[reshape.outputs[0]].shape[1:]], "<i4")
        reshape.inputs = [reshape.inputs[0], len(tensors)]
        tensors.append(schema.TensorT(shape=[len(shape)], type=schema.TensorType.INT32, buffer=len(buffers)))
        buffers.append(schema.BufferT(data=shape.view(np.uint8)))
