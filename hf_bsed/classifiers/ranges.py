"""BirdNET's range model, which says what can be expected at a place in a week."""

import contextlib
import functools
import shutil
import struct
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core.errors import BsedError
from ..core.extras import require
from ..core.paths import stamp
from ..core.places import PlaceAndWeek
from ..storage.atomic import atomic_path, locked, write_text
from ..storage.downloads import Downloads
from . import birdnet
from .copies import copies, folder_of_copies
from .label_lists import read_label_list
from .litert import Graph, Network
from .names import is_kind_of_sound, names_of
from .published import RANGE_MODEL, fetch

#: As BirdNET-Analyzer and the makers' archives call it.
_FILES = ("BirdNET_GLOBAL_6K_V2.4_MData_Model_V2_FP16.tflite", RANGE_MODEL)
_EXPECTED = 0.03  # the makers' threshold
#: The first words of BirdNET's labels that are no birds. The range model gives them about 0 everywhere.
_NO_BIRDS = """
Acris Allonemobius Alouatta Amblycorypha Anaxipha Anaxyrus Apis Atlanticus Canis Conocephalus Cyrtoxipha Dog Dryophytes
Eleutherodactylus Engine Environmental Eunemobius Fireworks Gastrophryne Gryllus Gun Human Hyliola Incilius Lithobates
Microcentrum Miogryllus Neoconocephalus Neonemobius Noise Odocoileus Oecanthus Orchelimum Orocharis Phyllopalpus Power
Pseudacris Pterophylla Scaphiopus Sciurus Scudderia Siren Spea Tamias Tamiasciurus
"""


class RangeFilter:
    """Judges those of `labels` that the range model knows. It can be pickled."""

    def __init__(self, labels: Sequence[str], downloads: Downloads = Downloads()) -> None:
        self._file = _cached_file(downloads)
        known = read_label_list(self._file.with_suffix(".txt"))
        no_birds = set(_NO_BIRDS.split())
        numbers = {label: n for n, label in enumerate(known) if label.split("_")[0].split()[0] not in no_birds}
        meanings = {label: [label] if label in numbers else names_of(known).find(_species(label)) for label in labels}
        #: Each label that it knows, with the number of its output.
        self.judged = {label: numbers[found[0]] for label, found in meanings.items() if found and found[0] in numbers}

    def unexpected(self, place: PlaceAndWeek) -> frozenset[str]:
        inputs = np.array([[place.lat, place.lon, place.week or -1]], np.float32)
        is_rare = (_network(self._file, stamp(self._file))(inputs)[0][0] < _EXPECTED).tolist()
        return frozenset(label for label, number in self.judged.items() if is_rare[number])


def _species(label: str) -> str:
    """`Parus major_song` is found where `Parus major` is."""
    return label.rpartition("_")[0] if is_kind_of_sound(label) else label


@functools.lru_cache(maxsize=1)
def _network(file: Path, version: str) -> Network:
    return Network(file.read_bytes())


def _place_in(downloads: Downloads) -> Path:
    return folder_of_copies(downloads) / "birdnet-range.tflite"


def keep_range_model(classifier: Path, downloads: Downloads) -> None:
    """Copy the one that lies beside a classifier's file, if any does, to the cache."""
    found = next(filter(Path.is_file, (classifier.parent / name for name in _FILES)), None)
    kept = _place_in(downloads)
    if found is None or (kept.exists() and kept.stat().st_size == found.stat().st_size):
        return
    with contextlib.suppress(OSError, ValueError, struct.error):  # only a user who names a place needs it
        labels = birdnet.read_labels(classifier, Graph(found.read_bytes()).output_size)
        write_text(kept.with_suffix(".txt"), "\n".join(labels))
        with atomic_path(kept) as scratch:
            shutil.copyfile(found, scratch)


def _cached_file(downloads: Downloads) -> Path:
    """It is sought in the cache, then beside the classifiers that were given, and else downloaded."""
    require("birdnet")
    kept = _place_in(downloads)
    if found := next(filter(Path.exists, (kept, _place_in(Downloads()))), None):
        return found
    cache = kept.parent
    cache.mkdir(parents=True, exist_ok=True)
    with locked(cache / "birdnet.lock"), tempfile.TemporaryDirectory(dir=cache, prefix=".") as folder:
        for original in filter(None, (copy.original for copy in copies(downloads))):
            keep_range_model(original, downloads)
        if not kept.exists():
            try:
                keep_range_model(fetch("birdnet", cache, Path(folder), downloads), downloads)
            except BsedError as error:
                raise BsedError(
                    f"A place needs BirdNET's range model. {error} Or give BirdNET-Analyzer's model as --classifier, "
                    f"with {_FILES[0]} beside it."
                ) from error
    if not kept.exists():
        raise BsedError(f"BirdNET's archive lacks its range model, {RANGE_MODEL}.")
    return kept
