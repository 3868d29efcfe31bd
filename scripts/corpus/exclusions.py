"""Keeps test recordings, and audio under other licences, out of the corpus."""

import re
from collections.abc import Iterable
from pathlib import PurePosixPath

from .clip import Clip
from .inputs import Clone, Inputs, read_table
from .licences import allowed_licence

_FREESOUND_ID = re.compile(r"freesound\.org/(?:s|people/[^/]+/sounds)/(\d+)|samplesViewSingle\.php\?id=(\d+)")


def freesound_groups(text: str) -> list[str]:
    """The group of each Freesound recording whose address is in `text`."""
    return [f"fs{new or old}" for new, old in _FREESOUND_ID.findall(text)]


def groups_of(rows: Iterable[dict[str, str]]) -> set[str]:
    """The groups of a table of credits, and the Freesound recordings that it credits under other names."""
    return {group for row in rows for group in (row["group"], *freesound_groups(row["credit"]))}


def _fold_ten_groups(inputs: Inputs) -> set[str]:
    """The source recordings of UrbanSound8K's test fold, from its file names alone."""
    paths = Clone(inputs.clones, "Alejandro-131004/AC-II@8f8b8f279a").paths("UrbanSound8K/audio/fold10/")
    return {"fs" + PurePosixPath(path).stem.split("-")[0] for path in paths if path.endswith(".wav")}


def held_out_groups(inputs: Inputs) -> set[str]:
    """The source recordings of the test scenes (so of ESC-50 fold 5), UrbanSound8K fold 10 and the cough test."""
    coughs = {row["filename"].rsplit(".", 1)[0] for row in read_table(inputs.coughs / "test.tsv")}
    return groups_of(read_table(inputs.scenes / "credits.tsv")) | _fold_ten_groups(inputs) | coughs


def refusal(clip: Clip, held_out: set[str]) -> str | None:
    """Why a clip may not be in the corpus, if it may not."""
    if held_out.intersection([clip.origin.group, *freesound_groups(clip.origin.credit)]):
        return "held out"
    if allowed_licence(clip.origin.licence) is None:
        return f"licence {clip.origin.licence or 'not stated'}"
    return None
