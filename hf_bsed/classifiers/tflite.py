"""A classifier in a `.tflite` file."""

import numpy as np

from ..audio.samples import Samples
from ..core.errors import check_names
from .litert import Graph, Network
from .protocol import Classifier, Description, wanted_outputs, window_samples
from .quick_birdnet import QuickBirdnet, quicken


class TfliteClassifier(Classifier):
    def __init__(self, data: bytes, description: Description, checksum: str) -> None:
        graph = Graph(data)
        num_samples = window_samples(description, graph.input_size)
        others = [name for name in graph.outputs if graph.tensors[name] != graph.tensors.get(description.embedding)]
        names = wanted_outputs(description, {name: graph.width(name) for name in others})
        check_names("tensor", names, graph.tensors)
        plain = Network(graph.with_outputs(names))
        self.network = (quicken(graph, names, plain) if num_samples == graph.input_size else None) or plain
        super().__init__(description, checksum, num_samples)

    def _outputs(self, windows: Samples) -> list[tuple[np.ndarray, np.ndarray]]:
        if isinstance(self.network, QuickBirdnet):
            return [(outputs[-1], outputs[0]) for outputs in self.network(windows)]
        shaped = windows.reshape([len(windows)] + [1] * (self.network.num_axes - 1) + [-1])
        return [(outputs[-1], outputs[0]) for outputs in map(self.network, shaped)]
