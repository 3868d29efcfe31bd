"""Tables of frame scores."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hf_bsed import BsedError
from hf_bsed.labels.scores import FrameScores, format_scores, read_scores


@given(arrays(np.float32, st.tuples(st.integers(1, 40), st.just(5)), elements=st.floats(0, 1, width=32)))
def test_scores_round_trip_exactly(tmp_path_factory, scores):
    frames = FrameScores(scores, np.arange(len(scores) + 1) * 0.04, ["=x", "Chirp, tweet", 'a "b"', "7", "Clip"])
    path = tmp_path_factory.getbasetemp() / "scores.tsv"
    path.write_text("".join(format_scores(frames)))
    found = read_scores(path)
    assert np.array_equal(found.scores, scores)
    assert np.allclose(found.edges, frames.edges)
    assert found.labels == frames.labels
    assert "\t'=x\t" in path.read_text()


@pytest.mark.parametrize(
    "content",
    [
        "onset\toffset\tdog\tcat\n0\t0.5\t0.1\t0\n0.5\t1\t0.3\t1\n",
        "Run 3\n\ndog;End;cat;Start;\n0,1;0,5;0;0;\n;;;;\n0,3;1;1;0,5;\n",
        ",filename,onset,offset,dog,cat,take\n0,a.wav,0,0.5,0.1,0,3\n1,a.wav,0.5,1,0.3,1,3\n",
        'index,start_ms,duration_ms,dog,cat\n1,500,500,"0,3",1\n0,0,500,"0,1",0\n',
        "onset offset dog cat\n0  0.5 0.1 0\n0.5 1 0.3 1",
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    (tmp_path / "a.csv").write_text(content.replace("\n", "\r\n"), "utf-16")
    scores, edges, labels = read_scores(tmp_path / "a.csv")
    assert (scores.tolist(), edges.tolist(), labels) == ([[0.1, 0], [0.3, 1]], [0, 0.5, 1], ["dog", "cat"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("onset,offset,dog\n", "expected rows"),
        ("onset,offset,label\n0,1,dog\n", "a column of scores"),
        ("onset,offset,dog\n#DIV/0!,1,0.5\n1,2,0.5\n", "line 2: expected a number under 'onset'"),
        ("onset,offset,dog,dog\n0,1,0,0\n", "two columns"),
        ("onset,offset,dog\n0,1,0.5\n1,2,nan\n", "line 3: expected a number under 'dog'"),
        ("onset,offset,dog\n0,1,0.5\n1,2,0,5\n", "line 3: 4 cells"),
        ("onset,offset,dog\n0,1,0.5\n2,3,0.5\n", "line 2: each frame"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, content, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(BsedError, match=rf"a\.csv.*{message}"):
        read_scores(tmp_path / "a.csv")
