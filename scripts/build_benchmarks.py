"""Builds the birds, coughs, lungs and finch benchmarks from clones of their public repositories.

It needs git and `pip install soundfile`. Each benchmark becomes a folder with `audio/`, `train.tsv` and `test.tsv`,
which appears only once it is whole. Birds and coughs also get `train_tags.tsv`, and birds `examples.tsv`.
A folder that already holds files is refused.
"""

import argparse
import csv
import io
import itertools
import json
import random
import subprocess
import zipfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import soundfile
from corpus.inputs import Clone

from hf_bsed.storage.atomic import atomic_path

SPLITS = ("train", "test")
COLUMNS = ("filename", "onset", "offset", "event_label")

BIRDS_TABLES = [f"mod_data_lists/mod_all_classes_{part}_files.csv" for part in SPLITS]
BIRDS_AUDIO = "NIPS4B_BIRD_CHALLENGE_TRAIN_TEST_WAV/train"
BIRDS_LABELS = 20
#: Training recordings without coughs that our figures were measured without.
COUGHS_LEFT_OUT = ("29241394", "3efae714", "94cefab8", "98d7734d", "acafeba1")
EXAMPLES_OF_A_LABEL = 5

#: Each split's word in file names, label folder and audio folder. The inter-patient test shares no training patient.
LUNGS_PARTS = {
    "train": ("train", "SPRSound/train_json", "SPRSound/train_wav"),
    "test": ("inter", "SPRSound/test_json/inter_test_json", "SPRSound/test_wav"),
}
LUNGS_LABELS = {
    "Normal": "Normal",
    "Fine Crackle": "Crackle",
    "Coarse Crackle": "Crackle",
    "Wheeze": "Wheeze",
    "Wheeze+Crackle": "Wheeze",
    "Rhonchi": "Wheeze",
    "Stridor": "Wheeze",
}
LUNGS_PEAK = 0.7
#: Patients are numbered in the order of their ids, without these numbers.
UNUSED_PATIENT_NUMBERS = (78, 137, 235, 249)

FINCH_FOLDER = "tests/data_for_tests/birdsongrec/Bird0"
FINCH_SONGS = {"train": range(85), "test": range(85, 135, 2)}
#: Labelled sequences at most this far apart (1 ms) share a file.
FINCH_GAP_SAMPLES = 32


#: Onset and offset in seconds, and the label.
Event = tuple[float, float, str]
Row = tuple[object, ...]


class Recording(NamedTuple):
    """One file of a benchmark, with its contents as they are written."""

    split: str
    filename: str
    audio: bytes
    events: list[Event]
    group: str | None = None


def birds(labels: Clone, audio: Clone) -> Iterator[Recording]:
    """NIPS4Bplus with its commonest labels. Of the files that share their rarest label, every fourth is for testing."""
    events: dict[str, list[Event]] = defaultdict(list)
    for table in BIRDS_TABLES:  # these split the events, so one recording can be in both
        for row in csv.DictReader(labels.read(table).decode().splitlines()):
            onset = float(row["start"])
            events[row["file"]].append((onset, onset + float(row["length"]), row["class_name"]))
    counts = Counter(sorted(label for of_file in events.values() for *_, label in of_file))
    ranks = {label: rank for rank, (label, _) in enumerate(counts.most_common(BIRDS_LABELS))}
    filenames = sorted(events)
    random.Random(0).shuffle(filenames)
    dealt: Counter[int] = Counter()
    for filename in filenames:
        kept = [event for event in events[filename] if event[2] in ranks]
        rarest = max((ranks[label] for *_, label in kept), default=-1)
        split = "test" if dealt[rarest] % 4 == 1 else "train"
        dealt[rarest] += 1
        yield Recording(split, filename, audio.read(f"{BIRDS_AUDIO}/{filename}"), kept)


def coughs(clone: Clone) -> Iterator[Recording]:
    """Sharan's recordings, split as in his datasheet."""
    for name, has_coughs, is_test in _sheet_rows(clone.read("Datasheet.xlsx"))[1:]:
        if name.startswith(COUGHS_LEFT_OUT):
            continue
        times = list(map(float, clone.read(f"Data/{name}.txt").split())) if has_coughs == "1" else []
        events = [(onset, offset, "Cough") for onset, offset in zip(times[::2], times[1::2], strict=True)]
        yield Recording("test" if is_test == "1" else "train", f"{name}.wav", clone.read(f"Data/{name}.wav"), events)


def _sheet_rows(workbook: bytes) -> list[list[str]]:
    """The cells of a workbook's first sheet, which has no empty ones."""
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        texts = ["".join(item.itertext()) for item in ElementTree.fromstring(archive.read("xl/sharedStrings.xml"))]
        sheet = ElementTree.fromstring(archive.read("xl/worksheets/sheet1.xml"))

    def text(cell: ElementTree.Element) -> str:
        value = cell.findtext("{*}v", "")
        return texts[int(value)] if cell.get("t") == "s" else value

    return [list(map(text, row)) for row in sheet.iterfind(".//{*}row")]


def _vorbis(samples: np.ndarray, sampling_rate: int, compression: float) -> bytes:
    """`compression` runs from 0, the best quality, to 1."""
    soundfile.write(file := io.BytesIO(), samples, sampling_rate, format="OGG", compression_level=compression)
    return file.getvalue()


def lungs(clone: Clone) -> Iterator[Recording]:
    """SPRSound 2022's training and inter-patient test recordings, except those marked poor."""
    usable: dict[str, dict[str, list[dict[str, str]]]] = {split: {} for split in SPLITS}
    for split, (_, label_folder, _) in LUNGS_PARTS.items():
        for path in sorted(clone.paths(label_folder)):
            labels = json.loads(clone.read(path))
            if labels["record_annotation"] != "Poor Quality":
                usable[split][Path(path).stem] = labels["event_annotation"]
    patients = sorted({stem.split("_")[0] for stems in usable.values() for stem in stems})
    numbers = (number for number in itertools.count() if number not in UNUSED_PATIENT_NUMBERS)
    groups = {patient: f"p{next(numbers):03}" for patient in patients}
    for split, (word, _, audio_folder) in LUNGS_PARTS.items():
        for index, (stem, breaths) in enumerate(usable[split].items()):
            samples, rate = soundfile.read(io.BytesIO(clone.read(f"{audio_folder}/{stem}.wav")))
            samples = samples / (np.abs(samples).max() or 1) * LUNGS_PEAK
            events = [(int(b["start"]) / 1000, int(b["end"]) / 1000, LUNGS_LABELS[b["type"]]) for b in breaths]
            group = groups[stem.split("_")[0]]
            yield Recording(split, f"{group}_{word}{index:04}.ogg", _vorbis(samples, rate, 0.95), events, group)


def finch(clone: Clone) -> Iterator[Recording]:
    """Bird0's songs, as one file for each run of labelled sequences that adjoin or overlap."""
    sequences = defaultdict(list)
    for sequence in ElementTree.fromstring(clone.read(f"{FINCH_FOLDER}/Annotation.xml")).iter("Sequence"):
        sequences[sequence.findtext("WaveFileName")].append(sequence)
    for split, songs in FINCH_SONGS.items():
        for song in songs:
            if f"{song}.wav" not in sequences:
                continue
            samples, rate = soundfile.read(io.BytesIO(clone.read(f"{FINCH_FOLDER}/Wave/{song}.wav")))
            group = f"song{song:03}"
            for index, (start, end, notes) in enumerate(_regions(sequences[f"{song}.wav"])):
                events = [((onset - start) / rate, (offset - start) / rate, label) for onset, offset, label in notes]
                yield Recording(split, f"{group}_{index}.ogg", _vorbis(samples[start:end], rate, 0.7), events, group)


def _regions(sequences: list[ElementTree.Element]) -> list[tuple[int, int, list[tuple[int, int, str]]]]:
    """The start, end and syllables of each labelled region, in samples from the start of the song."""
    regions: list[tuple[int, int, list[tuple[int, int, str]]]] = []
    for sequence in sorted(sequences, key=_span):
        start, end = _span(sequence)
        notes = [(*_span(note, start), f"syllable_{note.findtext('Label')}") for note in sequence.iter("Note")]
        if regions and start <= regions[-1][1] + FINCH_GAP_SAMPLES:
            start, earlier_end, earlier_notes = regions.pop()
            end, notes = max(end, earlier_end), earlier_notes + notes
        regions.append((start, end, notes))
    return regions


def _span(element: ElementTree.Element, origin: int = 0) -> tuple[int, int]:
    start = origin + int(element.findtext("Position", ""))
    return start, start + int(element.findtext("Length", ""))


class Benchmark(NamedTuple):
    """`read` takes a clone of each repository. Times are written in `time_format`."""

    repositories: tuple[str, ...]
    read: Callable[..., Iterable[Recording]]
    time_format: Callable[[float], object]
    has_tags: bool = False
    has_examples: bool = False


def _rounded(seconds: float) -> float:
    return round(seconds, 4)


BENCHMARKS = {
    "birds": Benchmark(
        (
            "fbravosanchez/NIPS4Bplus@e3f0f33f58b3d72d1e67e59a53e6ef27140e0b11",
            "jasontran600/multibird_species_classification@ba6c2cd4c1a5eb71578a9e00296016e3d11fa087",
        ),
        birds,
        "{:.3f}".format,
        has_tags=True,
        has_examples=True,
    ),
    "coughs": Benchmark(
        ("roneelsharan/CoughSegmentation@7dfd8f2caece1e1de0b4855707f3d9fd7f7de056",),
        coughs,
        "{:.3f}".format,
        has_tags=True,
    ),
    "lungs": Benchmark(
        ("HUJH511/BioCAS-2023-Grand_Challenge@6d8851c7586d2331e7ad04d97ed030a580503e0c",), lungs, _rounded
    ),
    "finch": Benchmark(("vocalpy/crowsetta@87c5a4a9eb0b49fd3ca9d789a79998d645bcc271",), finch, _rounded),
}


def _event_table(recordings: list[Recording], time_format: Callable[[float], object]) -> list[Row]:
    """Recordings without events come last, each with an empty row."""
    has_groups = any(recording.group for recording in recordings)
    rows: list[Row] = [(*COLUMNS, "group")]
    for recording in recordings:
        for onset, offset, label in sorted(recording.events):
            rows.append((recording.filename, time_format(onset), time_format(offset), label, recording.group))
    rows += [(recording.filename, "", "", "", recording.group) for recording in recordings if not recording.events]
    return rows if has_groups else [row[:-1] for row in rows]


def _tag_table(recordings: list[Recording]) -> list[Row]:
    rows: list[Row] = [("filename", "event_label")]
    for recording in recordings:
        rows += [(recording.filename, tag) for tag in sorted({label for *_, label in recording.events}) or [""]]
    return rows


def _examples(recordings: list[Recording]) -> list[Recording]:
    """The recordings that hold a few events drawn of each label, with only those."""
    by_label = defaultdict(list)
    for recording in recordings:
        for event in sorted(recording.events):
            by_label[event[2]].append((recording.filename, event))
    drawn = defaultdict(list)
    for events in by_label.values():
        for filename, event in random.Random(0).sample(events, min(EXAMPLES_OF_A_LABEL, len(events))):
            drawn[filename].append(event)
    return [
        recording._replace(events=drawn[recording.filename]) for recording in recordings if recording.filename in drawn
    ]


def write_benchmark(benchmark: Benchmark, clones: list[Clone], folder: Path) -> None:
    recordings = sorted(benchmark.read(*clones), key=lambda recording: recording.filename)
    splits = {split: [recording for recording in recordings if recording.split == split] for split in SPLITS}
    tables = {split: _event_table(part, benchmark.time_format) for split, part in splits.items()}
    if benchmark.has_tags:
        tables["train_tags"] = _tag_table(splits["train"])
    if benchmark.has_examples:
        tables["examples"] = _event_table(_examples(splits["train"]), benchmark.time_format)
    with atomic_path(folder) as scratch:
        (scratch / "audio").mkdir(parents=True)
        for recording in recordings:
            (scratch / "audio" / recording.filename).write_bytes(recording.audio)
        for name, rows in tables.items():
            with (scratch / f"{name}.tsv").open("w", newline="", encoding="utf-8") as file:
                csv.writer(file, delimiter="\t", lineterminator="\n").writerows(rows)
    for split, part in splits.items():
        print(
            f"{folder / split}.tsv: {len(part)} recordings, {sum(len(recording.events) for recording in part)} events"
        )


def main(argv: list[str] | None = None) -> None:
    addresses = (address for benchmark in BENCHMARKS.values() for address in benchmark.repositories)
    repositories = ", ".join(address.split("@")[0] for address in addresses)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("clones", type=Path, help=f"a folder with clones of {repositories}")
    parser.add_argument("output", type=Path, help="where each benchmark's folder goes")
    parser.add_argument("names", nargs="*", metavar="name", help=f"{', '.join(BENCHMARKS)} (default: all)")
    args = parser.parse_args(argv)
    names = list(dict.fromkeys(args.names or BENCHMARKS))
    for name in names:
        if name not in BENCHMARKS:
            parser.error(f"there is no benchmark {name!r}. Choose from {', '.join(BENCHMARKS)}.")
        folder = args.output / name
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            parser.error(f"{folder} exists and is not an empty folder. Move it, or choose another output.")
    try:
        clones = {name: [Clone(args.clones, address) for address in BENCHMARKS[name].repositories] for name in names}
        for name in names:
            write_benchmark(BENCHMARKS[name], clones[name], args.output / name)
    except subprocess.CalledProcessError as error:
        parser.error(f"`{' '.join(error.cmd)}` failed. Is it a full clone?")
    except OSError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
