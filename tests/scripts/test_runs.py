import pytest

from scripts.runs import claim


def test_a_folder_of_runs_is_resumed_only_with_the_same_settings_and_labels(tmp_path):
    (labels := tmp_path / "labels.tsv").write_text("a")
    for _ in range(2):
        claim(tmp_path / "runs", "finch", {"steps": 5}, labels)
    with pytest.raises(SystemExit, match="other steps"):
        claim(tmp_path / "runs", "finch", {"steps": 6}, labels)
    labels.write_text("b")
    with pytest.raises(SystemExit, match="other data"):
        claim(tmp_path / "runs", "finch", {"steps": 5}, labels)
