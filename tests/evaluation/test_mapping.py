from hf_bsed.evaluation.mapping import Renaming


def test_a_map_may_use_another_letter_case(tmp_path):
    (tmp_path / "map.csv").write_text("reference,system\nbuzz,BEEP\nA,b\n")
    renaming = Renaming(tmp_path / "map.csv", present=["Buzz", "a", "A"], known=["Beep", "b", "B"])
    assert [renaming.tags([label]) for label in ("Buzz", "A", "a")] == [["Beep"], ["b"], ["a"]]
