"""Dropping the faint events that a model proposes in the short gaps of a series, such as between quick barks."""

from .selection import Detection

_SHORT_GAP = 12  # frames
_FAINT = 0.5  # of the score of both neighbours


def without_fillers(found: list[Detection], frame_length: float) -> list[Detection]:
    """`found` is ordered by label and start."""
    longest_gap = _SHORT_GAP * frame_length
    return [event for index, event in enumerate(found) if not _is_filler(found, index, longest_gap)]


def _is_filler(found: list[Detection], index: int, longest_gap: float) -> bool:
    if not 0 < index < len(found) - 1:
        return False
    label_before, _, gap_start, score_before = found[index - 1]
    label_after, gap_end, _, score_after = found[index + 1]
    if label_before != label_after or gap_end - gap_start > longest_gap:
        return False
    return found[index][3] < _FAINT * min(score_before, score_after)
