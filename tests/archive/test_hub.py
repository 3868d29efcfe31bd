"""Results and detectors among the Hub's libraries."""

import base64
import json
import re
from pathlib import Path

import numpy as np
import pytest
from support import DETECT, ROOT, STAND_IN, write_wav

import hf_bsed
from hf_bsed.core.bundled import DEFAULT_MODEL, EXAMPLE

datasets = pytest.importorskip("datasets")


@pytest.mark.parametrize("way", ["plain", pytest.param("processes", marks=pytest.mark.slow), "streamed"])
def test_map_works_when_the_first_rows_have_no_events(season, way):
    paths = [str(write_wav(Path("quiet.wav"), np.zeros(16_000)))] * 2 + sorted(map(str, season.rglob("*.wav")))
    dataset = datasets.Dataset.from_dict({"audio": paths})
    features = datasets.Features({**dataset.features, "events": hf_bsed.EVENT_FEATURES})
    detect = hf_bsed.Detector(STAND_IN, frequencies=way == "plain")
    options = {"writer_batch_size": 1, "num_proc": 2 if way == "processes" else None}
    if way == "streamed":
        dataset, options = dataset.to_iterable_dataset(), {}
    mapped = dataset.map(lambda row: {"events": detect(row["audio"])}, features=features, **options)
    found = [[{key: value for key, value in e.items() if value is not None} for e in row["events"]] for row in mapped]
    assert found == list(map(detect, paths))
    assert found[0] == [] != found[2]


def test_a_parquet_table_opens_with_datasets_and_the_commands(season, cli, tmp_path):
    for table in ("e.parquet", "e.tsv"):
        cli(*DETECT, season, "--clock", "--output", table)
    rows = datasets.load_dataset("parquet", data_files="e.parquet", split="train", cache_dir=tmp_path / "cache")
    header, *lines = Path("e.tsv").read_text().splitlines()
    assert (rows.column_names, len(rows)) == (header.split("\t"), len(lines))
    assert cli("summary", "e.parquet")[1] == cli("summary", "e.tsv")[1] != ""
    assert cli("measure", "e.parquet", "--audio-dir", season, "--output=m.parquet")[0] == 0
    assert all("snr" in e for found in hf_bsed.read_labels("m.parquet", further=True).values() for e in found)
    for reference, predictions in (("e.tsv", "e.parquet"), ("e.parquet", "e.tsv")):
        report = cli(
            "evaluate", reference, "--predictions", predictions, "--audio-dir", season, "--json", "--bootstrap=0"
        )
        assert json.loads(report[1])["collar_f1"] == 1


def test_parquet_keeps_quiet_recordings_and_a_cut_file_is_named(tmp_path):
    labels = {"a.wav": [{"label": "=wren", "start": 1.0, "end": 2.0}], "quiet.wav": []}
    hf_bsed.write_labels(labels, path := tmp_path / "t.parquet")
    assert hf_bsed.read_labels(path) == labels
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(hf_bsed.BsedError, match="t.parquet: it is no whole Parquet file"):
        hf_bsed.read_labels(path)


def test_the_manuals_handler_answers_an_endpoints_requests():
    (code,) = re.findall(
        r"```python\n(# handler.py\n.*?)```", (ROOT / "docs/archives.md").read_text("utf-8"), re.DOTALL
    )
    exec(code, names := {})
    handler, audio = names["EndpointHandler"](str(DEFAULT_MODEL)), EXAMPLE.read_bytes()
    assert json.loads(json.dumps(handler({"inputs": audio}))) == hf_bsed.Detector()(audio) != []
    request = {"inputs": base64.b64encode(audio).decode(), "parameters": {"labels": ["Siren"], "classifier": "x/y"}}
    assert {event["label"] for event in handler(request)} == {"Siren"}
    with pytest.raises(ValueError):
        handler({"inputs": str(EXAMPLE)})
