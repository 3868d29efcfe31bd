"""`evaluate` in several processes."""

import json

import pytest
from support import two_processes, write_corpus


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
