"""Builds the lungs and finch benchmarks from clones of their public repositories.

It needs git and `pip install soundfile`. Each benchmark becomes a folder with `audio/`, `train.tsv` and `test.tsv`,
which appears only once it is whole. A folder that already holds files is refused.
"""

import argparse
import csv
import io
import itertools
import json
import subprocess
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import soundfile
from corpus.inputs import Clone

from hf_bsed.storage.atomic import atomic_path

SPLITS = ("train", "test")
COLUMNS = ("filename", "onset", "offset", "event_label", "group")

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


class Recording(NamedTuple):
    """One file of a benchmark. Events are (onset, offset, label), in seconds from the start of `samples`."""

    split: str
    filename: str
    group: str
    samples: np.ndarray
    sampling_rate: int
    events: list[tuple[float, float, str]]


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
            yield Recording(split, f"{group}_{word}{index:04}.ogg", group, samples, rate, events)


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
                yield Recording(split, f"{group}_{index}.ogg", group, samples[start:end], rate, events)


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


def write_benchmark(recordings: Iterable[Recording], folder: Path, compression: float) -> None:
    """Write Ogg Vorbis files and both tables. `compression` runs from 0, the best quality, to 1."""
    rows: dict[str, list[tuple[object, ...]]] = {split: [] for split in SPLITS}
    with atomic_path(folder) as scratch:
        (scratch / "audio").mkdir(parents=True)
        for recording in recordings:
            path = scratch / "audio" / recording.filename
            soundfile.write(path, recording.samples, recording.sampling_rate, compression_level=compression)
            rows[recording.split] += [
                (recording.filename, round(onset, 4), round(offset, 4), label, recording.group)
                for onset, offset, label in sorted(recording.events)
            ]
        for split in SPLITS:
            with (scratch / f"{split}.tsv").open("w", newline="", encoding="utf-8") as file:
                csv.writer(file, delimiter="\t", lineterminator="\n").writerows([COLUMNS, *rows[split]])
    for split in SPLITS:
        print(f"{folder / split}.tsv: {len({row[0] for row in rows[split]})} recordings, {len(rows[split])} events")


#: Each benchmark's repository, reader and Vorbis compression.
BENCHMARKS = {
    "lungs": ("HUJH511/BioCAS-2023-Grand_Challenge@6d8851c7586d2331e7ad04d97ed030a580503e0c", lungs, 0.95),
    "finch": ("vocalpy/crowsetta@87c5a4a9eb0b49fd3ca9d789a79998d645bcc271", finch, 0.7),
}


def main(argv: list[str] | None = None) -> None:
    repositories = " and ".join(address.split("@")[0] for address, _, _ in BENCHMARKS.values())
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("clones", type=Path, help=f"a folder with clones of {repositories}")
    parser.add_argument("output", type=Path, help="where each benchmark's folder goes")
    parser.add_argument("names", nargs="*", metavar="name", help="lungs or finch (default: both)")
    args = parser.parse_args(argv)
    names = list(dict.fromkeys(args.names or BENCHMARKS))
    for name in names:
        if name not in BENCHMARKS:
            parser.error(f"there is no benchmark {name!r}. Choose from {', '.join(BENCHMARKS)}.")
        folder = args.output / name
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            parser.error(f"{folder} exists and is not an empty folder. Move it, or choose another output.")
    try:
        clones = {name: Clone(args.clones, BENCHMARKS[name][0]) for name in names}
        for name, clone in clones.items():
            _, read, compression = BENCHMARKS[name]
            write_benchmark(read(clone), args.output / name, compression)
    except subprocess.CalledProcessError:
        parser.error(f"git cannot read commit {clone.commit} in {clone.folder}. Is it a full clone?")
    except OSError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
