"""Sharing independent jobs among the cores."""

import logging
import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import torch


def log_progress() -> None:
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("corpus").setLevel(logging.INFO)


def _begin() -> None:
    torch.set_num_threads(1)
    log_progress()


def in_processes(job: Callable[[Any], None], items: Sequence[Any]) -> None:
    """Does `job` for each item, in as many processes as torch has threads. The first failure is raised at the end."""
    with ProcessPoolExecutor(torch.get_num_threads(), multiprocessing.get_context("spawn"), _begin) as pool:
        futures = [pool.submit(job, item) for item in items]
    for future in futures:
        future.result()
