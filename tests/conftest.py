import logging
import os
import sys

import numpy as np
import pytest
from hypothesis import settings
from support import TINY, corpus
from tiny_classifiers import onnx_classifier

import hf_bsed
from hf_bsed.classifiers.onnx import OnnxClassifier

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
os.environ["OMP_NUM_THREADS"] = "1"  # the workers share the cores
os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # some tests import onnxruntime themselves


def pytest_collection_modifyitems(config, items):
    """Hundreds of megabytes are downloaded only for those who ask."""
    for item in items:
        if item.get_closest_marker("network") and config.option.markexpr != "network":
            item.add_marker(pytest.mark.skip(reason="downloads published models; run with -m network"))


@pytest.fixture(scope="session", autouse=True)
def cache_apart(tmp_path_factory):
    """No test writes to the user's cache."""
    os.environ["HF_BSED_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The folder of a tiny model that has learned the generated sounds."""
    folder = tmp_path_factory.mktemp("trained")
    rows, rng = corpus(120), np.random.default_rng(0)
    for row in rows[2::3]:  # the tests try it in noise too
        row["audio"]["array"] += rng.normal(0, rng.uniform(0.01, 0.2), len(row["audio"]["array"]))
    hf_bsed.train(rows, folder, **TINY, steps=300, evaluations=2, learning_rate=1e-2, tune_decoders=True)
    return folder


@pytest.fixture(scope="session")
def detect(trained):
    return hf_bsed.load(trained)


@pytest.fixture
def cli(capsys):
    """Run a command in this process; returns its status, standard output and standard error."""
    from hf_bsed.cli import main

    logger = logging.getLogger("hf_bsed")

    def run(*arguments):
        capsys.readouterr()
        sys.stderr.reconfigure(errors="backslashreplace")  # as Python's own is
        try:
            return main(list(map(str, arguments))), *capsys.readouterr()
        finally:
            logger.handlers, logger.propagate = [], True
            logger.setLevel(logging.NOTSET)

    return run


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty one."""
    monkeypatch.setenv("HF_BSED_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def classifier(tmp_path, cache):
    return onnx_classifier(tmp_path / "secret" / "pipers.onnx")


@pytest.fixture
def windows(monkeypatch):
    """Grows by one for each window with sound in it that an ONNX classifier is given."""
    lengths = []
    run = OnnxClassifier.run

    def counted(self, batch):
        lengths.extend(len(window) for window in batch if window.any())
        return run(self, batch)

    monkeypatch.setattr(OnnxClassifier, "run", counted)
    return lengths
