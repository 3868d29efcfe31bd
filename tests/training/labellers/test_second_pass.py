import numpy as np
import pytest
from support import RATE, machines

from hf_bsed.datasets.recordings import recordings_of
from hf_bsed.labels.scores import FrameScores
from hf_bsed.training.labelled import Labelled
from hf_bsed.training.labellers import second_pass
from hf_bsed.training.store import AudioStore


@pytest.mark.parametrize("hum_length", [(3, 5), (10, 10)])
def test_a_tag_that_the_model_spreads_over_a_recording_gets_the_times_of_its_hum(hum_length, monkeypatch):
    truth = machines(24, 0, hum_length)
    rows = [{**row, "events": None, "tags": [e["label"] for e in row["events"]]} for row in truth]
    store = AudioStore(recordings_of(rows), RATE)
    everywhere = FrameScores(np.ones((250, 1)), np.linspace(0, 10, 251), ["machine"])
    monkeypatch.setattr(second_pass, "model_scores", lambda _, __, recordings: [everywhere] * len(recordings))
    timed = second_pass.with_timed_tags([Labelled(recording) for recording in store.recordings], None, store, [])
    for item, row in zip(timed, truth, strict=True):
        found, true = (
            [e[edge] for e in events for edge in ("start", "end")] for events in (item.guesses, row["events"])
        )
        assert found == pytest.approx(true, abs=0.6)
