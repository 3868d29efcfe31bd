import numpy as np
import pytest
import soundfile

import hf_bsed

RATE = 32_000
NOISE = 0.002


def recording(path, sounds, seconds=6, noise=NOISE):
    """`sounds` has each tone's start, end, frequency and amplitude."""
    time = np.arange(seconds * RATE) / RATE
    samples = np.random.default_rng(0).normal(0, noise, len(time))
    for start, end, frequency, amplitude in sounds:
        samples += amplitude * np.sin(2 * np.pi * frequency * time) * ((start <= time) & (time < end))
    soundfile.write(path, samples, RATE, "FLOAT")


def measured(folder, rows, header="filename,onset,offset,label"):
    (folder / "table.csv").write_text("\n".join([header, *rows]))
    return hf_bsed.measure(folder / "table.csv")["a.wav"]


@pytest.mark.parametrize(("frequency", "amplitude", "level"), [(3000, 1, -3), (120, 0.1, -23), (11_234, 0.01, -43)])
def test_a_tone_has_its_known_peak_level_and_ratio(tmp_path, frequency, amplitude, level):
    recording(tmp_path / "a.wav", [(2, 2.6, frequency, amplitude)])
    (event,) = measured(tmp_path, ["a.wav,2,2.6,tone"])
    noise = NOISE**2 * (event["high"] - event["low"]) / (RATE / 2)
    assert event["low"] < frequency < event["high"] < event["low"] + 1000
    assert event["peak"] == pytest.approx(frequency, abs=5)
    assert event["level"] == pytest.approx(level, abs=0.2)
    assert event["snr"] == pytest.approx(10 * np.log10(amplitude**2 / 2 / noise), abs=1.5)


def test_a_drawn_box_is_kept_and_other_sounds_change_nothing(tmp_path):
    hum, neighbour = (0, 6, 300, 0.5), (1.2, 1.8, 4100, 0.3)
    recording(tmp_path / "a.wav", [(2, 2.5, 4000, 0.02), hum, neighbour])
    rows = ["a.wav,2,2.5,tone,3000,5000,mine", "a.wav,2,2.5,whole,0,15000,"]
    drawn, unbounded = measured(tmp_path, rows, "filename,onset,offset,label,low,high,note")
    assert (drawn["low"], drawn["high"], drawn["peak"], drawn["note"]) == (3000, 5000, 4000, "mine")
    assert drawn["level"] == pytest.approx(-37, abs=0.2)
    assert drawn["snr"] == pytest.approx(10 * np.log10(0.02**2 / 2 / (NOISE**2 / 8)), abs=0.7)
    assert 3000 < unbounded["low"] < 4000 < unbounded["high"] < 5000


def test_what_cannot_be_measured_stays_empty(tmp_path):
    recording(tmp_path / "a.wav", [(0, 6, 1000, 0.5)])
    whole, late = measured(tmp_path, ["a.wav,0,6,whole", "a.wav,7,8,late"])
    assert (whole["level"], whole["snr"], "level" in late) == (-9, None, False)


def test_the_command_names_a_missing_recording_and_spares_its_input(tmp_path, cli):
    recording(tmp_path / "a.wav", [(50, 51, 2000, 0.1)], seconds=60)
    table = tmp_path / "table.csv"
    table.write_text("filename,onset,offset,label\ngone.wav,1,2,x\na.wav,50,51,tone\n")
    status, out, errors = cli("measure", table, "--audio-dir", tmp_path)
    header, row = (line.split("\t") for line in out.splitlines())
    assert (status, header[4:], row[6:8]) == (1, ["low", "high", "peak", "level", "snr"], ["2000.0", "-23.0"])
    assert "gone.wav" in errors
    assert cli("measure", table, "--output", table)[0] == 1
    assert table.read_text().startswith("filename,onset,offset,label\ngone")
