"""Other people's datasets, saved, streamed or on the Hub."""

import hashlib
import io
import json
import re
import zipfile
from urllib.parse import parse_qs, unquote, urlsplit

import datasets
import hub_stand_in
import numpy as np
import pytest
from datasets import Audio, ClassLabel, Dataset, List, Value
from support import event, python, write_wav

from hf_bsed import BsedError, load_dataset
from hf_bsed.audio.wav import encode_wav
from hf_bsed.datasets.layouts import adapt

WAV = encode_wav(np.zeros(1600), 16_000)
NAMES = ClassLabel(names=["owl", "fox"])
EXPECTED = [[event("fox", 1, 2), event("owl", 3, 4)], []]


def dataset(columns, **features):
    count = len(next(iter(columns.values())))
    built = Dataset.from_dict({"audio": [{"bytes": WAV, "path": "a.wav"}] * count, **columns})
    return built.cast(datasets.Features({**built.features, **features})).cast_column("audio", Audio())


NUMBER = Value("float64")
LAYOUTS = {
    "ours": lambda: dataset({"events": EXPECTED}),
    "class labels": lambda: dataset(
        {"events": [[event(1, 1, 2), event(0, 3, 4)], []]},
        events=List({"label": NAMES, "start": NUMBER, "end": NUMBER}),
    ),
    "record of lists": lambda: dataset(
        {"segments": [{"onset": [1, 3], "offset": [2, 4], "class": [1, 0]}, {"onset": [], "offset": [], "class": []}]},
        segments={"onset": List(NUMBER), "offset": List(NUMBER), "class": List(NAMES)},
    ),
    "parallel lists": lambda: dataset(
        {"timestamps_start": [[1, 3], []], "timestamps_end": [[2, 4], []], "speakers": [["fox", "owl"], []]}
    ),
    "row per event": lambda: dataset(
        {"filepath": list("aab"), "start_time": [1, 3, None], "end_time": [2, 4, None], "ebird_code": [1, 0, None]}
        | {"call_type": ["song", "call", None]},
        ebird_code=NAMES,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_saved_or_streamed(tmp_path, layout):
    given = LAYOUTS[layout]()
    given.save_to_disk(tmp_path / "saved")
    given.to_parquet(path := str(tmp_path / "rows.parquet"))
    stream = datasets.IterableDataset.from_parquet(path, cache_dir=str(tmp_path))
    for found in (load_dataset(tmp_path / "saved"), adapt(adapt(given)), adapt(stream), adapt(adapt(stream))):
        assert [row["events"] for row in found] == EXPECTED
        assert all(row["audio"]["bytes"] == WAV for row in found)
    assert isinstance(adapt(stream), datasets.IterableDataset)


def test_scattered_rows_of_events_with_paths_only(tmp_path):
    path = write_wav(tmp_path / "a.wav", np.zeros(100))
    columns = {
        "filepath": ["a.wav", "b.wav", "a.wav"],
        "start": [1, 1, 3],
        "end": [2, 2, 4],
        "label": ["fox", "x", "owl"],
    }
    Dataset.from_dict(columns).save_to_disk(tmp_path / "saved")
    first, _ = load_dataset(tmp_path / "saved")
    assert (first["filename"], first["audio"]["path"], first["events"]) == ("a.wav", str(path), EXPECTED[0])
    with pytest.raises(BsedError, match="scattered"):
        list(adapt(Dataset.from_dict(columns).to_iterable_dataset()))


def test_tags_pass_and_other_layouts_are_refused():
    for given in (dataset({"tags": [["fox"], []]}), dataset({"tags": [[1], []]}, tags=List(NAMES))):
        assert list(adapt(given)["tags"]) == [["fox"], []]
        assert "events" not in adapt(given).column_names
    with pytest.raises(BsedError, match="needs the columns.*'sentence'"):
        adapt(dataset({"sentence": ["hello"]}))


def test_copies_of_audioset_have_the_classes_of_the_tables():
    names = ["Shatter", "Silence", "Field recording", "/m/0174k2", None]
    saved = {"mp3_bytes": [WAV], "events": [[{"event_label": name, "onset": 1, "offset": 2} for name in names]]}
    hosted = {"video_id": ["v"], "events": [[{"event_name": name, "start": 1, "end": 2} for name in names]]}
    for given in (Dataset.from_dict(saved), dataset(hosted)):
        assert adapt(given)[0]["events"] == [event("Glass shatter", 1, 2), event("Washing machine", 1, 2)]


class DatasetHub(hub_stand_in.Quiet):
    """`server.state` maps each repository to its files, and `server.fetched` lists those that were sent."""

    def do_GET(self):
        url, sha = urlsplit(self.path), "1" * 40
        match = re.fullmatch(r"(/api)?/datasets/([^/]+/[^/]+)(?:/([\w-]+)/[^/]+/?(.*))?", unquote(url.path))
        if not match or (files := self.server.state.get(match[2])) is None:
            return self.reply({}, 404, X_Error_Code="RepoNotFound")
        entries = {str(p): {"type": "directory"} for name in files if (p := name.rpartition("/")[0])}
        entries |= {name: {"type": "file", "size": len(data)} for name, data in files.items()}
        entries = [{"path": name, "oid": sha, **entry} for name, entry in entries.items()]
        if match[3] == "paths-info":
            body = self.rfile.read(int(self.headers["Content-Length"])).decode()
            wanted = json.loads(body)["paths"] if body.startswith("{") else parse_qs(body)["paths"]
            return self.reply([entry for entry in entries if entry["path"] in wanted])
        if match[3] == "tree":
            below = [e for e in entries if e["path"].startswith(match[4]) and e["path"] != match[4]]
            deep = "recursive=true" in url.query.lower()
            return self.reply([e for e in below if deep or e["path"].rpartition("/")[0] == match[4]])
        if match[1]:
            return self.reply({"id": match[2], "sha": sha, "siblings": [{"rfilename": name} for name in files]})
        if match[4] not in files:
            return self.reply({}, 404, X_Error_Code="EntryNotFound", X_Repo_Commit=sha)
        data = files[match[4]]
        if span := re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", "")):
            return self.reply(data[int(span[1]) : int(span[2] or len(data)) + 1], 206)
        self.server.fetched += [f"{match[2]}/{match[4]}"] * (self.command == "GET")
        self.reply(data, ETag=hashlib.sha1(data).hexdigest(), X_Repo_Commit=sha)

    do_HEAD = do_POST = do_GET


def parquet(rows):
    rows.to_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


LOAD = """
import datasets, hf_bsed, json, sys
datasets.config.USE_PARQUET_EXPORT = datasets.config.HF_UPDATE_DOWNLOAD_COUNTS = False  # these ask other hosts
from hf_bsed.audio.sources import measure
for name in sys.argv[1:]:
    try:
        print(json.dumps([row["events"] for row in hf_bsed.load_dataset(name, split="test") if measure(row["audio"])]))
    except hf_bsed.BsedError as error:
        print(json.dumps(str(error)))
"""


@pytest.mark.slow
def test_the_hub_sends_only_the_split_and_only_if_it_is_usable(tmp_path):
    lines = "".join(json.dumps({"file_name": f"{i}.wav", "events": own}) + "\n" for i, own in enumerate(EXPECTED))
    folder = {"0.wav": WAV, "1.wav": WAV, "metadata.jsonl": lines.encode()}
    rows, splits = parquet(LAYOUTS["class labels"]()), ("train", "test")
    with hub_stand_in.serve(DatasetHub) as server:
        server.fetched, server.state = (
            [],
            {
                "me/rows": {f"data/{split}-00000-of-00001.parquet": rows for split in splits},
                "me/folder": {f"{split}/{name}": data for split in splits for name, data in folder.items()},
                "me/zipped": {f"{split}.zip": zipped(folder) for split in splits},
                "me/speech": {"test.parquet": parquet(dataset({"sentence": ["hello"]}))},
                "me/unsplit": {"train.parquet": rows},
            },
        )
        env = {**hub_stand_in.environment(server, tmp_path), "HF_DATASETS_OFFLINE": "0"}
        output = python("-c", LOAD, *server.state, "me/none", env={**env, "HF_HUB_DISABLE_TELEMETRY": "1"})
    *usable, speech, unsplit, none = map(json.loads, output.splitlines())
    assert usable == [EXPECTED] * 3
    assert "needs the columns" in speech
    assert "no test split" in unsplit
    assert "neither a file" in none
    assert not [name for name in server.fetched if "train" in name or "speech" in name]
    offline = python(
        "-c", LOAD, *list(server.state)[:3], env={**env, "HF_HUB_OFFLINE": "1", "HF_DATASETS_OFFLINE": "1"}
    )
    assert list(map(json.loads, offline.splitlines())) == [EXPECTED] * 3


@pytest.mark.slow
def test_one_of_several_configurations_is_named_after_a_colon(tmp_path):
    rows = LAYOUTS["class labels"]()
    parts = [{"config_name": name, "data_files": [{"split": "test", "path": f"{name}.parquet"}]} for name in "ab"]
    files = {"a.parquet": parquet(rows), "b.parquet": parquet(rows.take(1))}
    with hub_stand_in.serve(DatasetHub) as server:
        server.fetched = []
        server.state = {"me/two": {**files, "README.md": f"---\nconfigs: {json.dumps(parts)}\n---\n".encode()}}
        env = {**hub_stand_in.environment(server, tmp_path), "HF_DATASETS_OFFLINE": "0"}
        output = python("-c", LOAD, "me/two", "me/two:b", env={**env, "HF_HUB_DISABLE_TELEMETRY": "1"})
    unnamed, named = map(json.loads, output.splitlines())
    assert "me/two:a" in unnamed
    assert named == EXPECTED[:1]


def test_a_broken_download_gets_a_message(monkeypatch, tmp_path):
    class TransportError(Exception):
        pass

    def fail(*arguments):
        raise TransportError("peer closed connection")

    monkeypatch.setenv("HF_BSED_CACHE", str(tmp_path))
    monkeypatch.setattr(datasets, "load_dataset_builder", fail)
    with pytest.raises(BsedError, match="me/rows.*peer closed connection"):
        load_dataset("me/rows")
