import logging
import os

import pytest
from hypothesis import settings
from support import TINY, corpus

import hf_bsed

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
os.environ["OMP_NUM_THREADS"] = "1"  # the workers share the cores


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The folder of a tiny model that has learned the generated sounds."""
    folder = tmp_path_factory.mktemp("trained")
    hf_bsed.train(corpus(120), folder, **TINY, steps=300, evaluations=2, learning_rate=1e-2, tune_decoders=True)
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
        try:
            return main(list(map(str, arguments))), *capsys.readouterr()
        finally:
            logger.handlers, logger.propagate = [], True
            logger.setLevel(logging.NOTSET)

    return run
