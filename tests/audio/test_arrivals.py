"""Clock times of live audio."""

import datetime as dt
import io
import json
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import RATE, STAND_IN, event, render

from hf_bsed.audio.arrivals import Arrivals

NOON = dt.datetime(2025, 6, 1, 12, tzinfo=dt.UTC).timestamp()


@given(st.integers(0, 999), st.floats(0, 600), st.floats(-2e-4, 2e-4))
def test_times_hold_through_jitter_drift_and_a_gap(seed, gap, drift):
    def true_time(position):
        return NOON + position * (1 + drift) + (gap if position > 50 else 0)

    rng, arrivals, now = np.random.default_rng(seed), Arrivals(dt.UTC), 0
    for second in range(1, 101):
        now = max(now, true_time(second) + rng.uniform(0, -second % 10))
        arrivals.add(1, now)
    for position in (0.0, 20.3, 44.5, 51.5, 99.9):
        assert arrivals.time_of(position).timestamp() == pytest.approx(true_time(position), abs=0.06)


def test_listen_gives_clock_times(cli, monkeypatch):
    class Camera(io.RawIOBase):
        """Delivers its samples in real time, by a clock of its own."""

        data = io.BytesIO((render([event("beep", 3, 4)], 6) * 32767).astype("<i2").tobytes())

        def readable(self):
            return True

        def readinto(self, buffer):
            return self.data.readinto(memoryview(buffer)[:3200])

    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(Camera())))
    monkeypatch.setattr("hf_bsed.cli.listen.time", lambda: NOON + Camera.data.tell() / 2 / RATE)
    status, output, _ = cli("listen", "-", "--model", STAND_IN, "--timezone", "Europe/Paris")
    ended = json.loads(output.splitlines()[-1])
    assert (status, ended["state"], ended["time"][:16], ended["time"][-6:]) == (
        0,
        "ended",
        "2025-06-01T14:00",
        "+02:00",
    )
    assert dt.datetime.fromisoformat(ended["time"]).timestamp() == pytest.approx(NOON + ended["start"], abs=0.02)


def test_a_recording_gets_no_clock_times_in_silence(cli, monkeypatch, caplog):
    arrivals = Arrivals()
    for second in range(100):
        arrivals.add(1, NOON + second / 50)
    assert caplog.text.count("not live") == 1
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(bytes(100))))
    status, _, errors = cli("listen", "-", "--model", STAND_IN, "--clock")
    assert (status, "detect --clock" in errors) == (1, True)
