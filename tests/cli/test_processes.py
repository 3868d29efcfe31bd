"""Commands in several processes."""

import json
import sys

import pytest
from support import TINY_FLAGS, two_processes, write_corpus


@pytest.mark.slow
def test_two_processes_give_the_one_report_of_one(trained, tmp_path, cli):
    arguments = ["evaluate", write_corpus(tmp_path / "data", 69), "--model", trained, "--json", "--errors"]
    shared = json.loads(two_processes("-m", "hf_bsed", *arguments, tmp_path / "shared.tsv"))
    alone = json.loads(cli(*arguments, tmp_path / "alone.tsv")[1])
    assert shared["settings"] == alone["settings"]
    assert shared["error_counts"] == alone["error_counts"]
    for name in ("psds1", "collar_f1", "average_precision"):
        assert shared[name] == pytest.approx(alone[name], abs=1e-4)
    assert len({(tmp_path / name).read_text().count("\n") for name in ("shared.tsv", "alone.tsv")}) == 1


LIST_THREADS = """
import sys
from pathlib import Path
from hf_bsed.cli import main

assert not main()
print("Threads:", [name.read_text().strip() for name in Path("/proc/self/task").glob("*/comm")])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the threads' names from /proc")
@pytest.mark.parametrize("command", ["detect", "evaluate", "train"])
def test_no_thread_of_the_group_outlives_a_command(command, trained, tmp_path):
    """One that does may abort its process as Python shuts down, too rarely to test for."""
    options = {
        "detect": ["--model", trained, "--output", tmp_path / "events.tsv"],
        "evaluate": ["--model", trained],
        "train": ["--output", tmp_path / "model", *TINY_FLAGS, "--steps=2", "--set=evaluations=1"],
    }
    script = tmp_path / "list_threads.py"
    script.write_text(LIST_THREADS)
    output = two_processes(script, command, write_corpus(tmp_path / "data", 12), *options[command])
    assert output.count("Threads:") == 2
    assert "gloo_" not in output
