"""Algorithm 1 of Schmid et al.: non-maximum suppression of the frames' proposals."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Label id, start, end, score.
Detection = tuple[int, float, float, float]


def most_active(presence: NDArray[Any], count: int | None) -> NDArray[np.intp]:
    """The ids, in order, of the `count` labels of the highest mean presence; all labels for `None`."""
    if count is None:
        return np.arange(presence.shape[1])
    return np.sort(np.argsort(-presence.mean(0), kind="stable")[:count])


def select_events(
    presence: Any,
    durations: Any,
    frame_length: float,
    max_events: int = 15,
    max_classes: int | None = None,
    length: float | None = None,
) -> list[Detection]:
    """Choose the events of one clip, as (label id, start, end, score), ordered by label and start.

    Args:
        presence: probabilities, as a tensor or array, `(num_frames, num_labels)`.
        durations: seconds from each frame's centre to onset and offset, `(num_frames, num_labels, 2)`.
        frame_length: seconds.
        max_events: the most events of one label (the paper's k).
        max_classes: consider only this many labels, those of the highest mean presence (the paper's m).
        length: the clip's length in seconds, if it ends inside its last frame.

    The score is the mean presence of the frames whose centres lie in the event. Ties go to the earlier frame.
    """
    presence, durations = (
        x.detach().float().cpu().numpy() if hasattr(x, "detach") else x for x in (presence, durations)
    )
    num_frames = len(presence)
    labels = most_active(presence, max_classes)
    length = num_frames * frame_length if length is None else length
    centres = (np.arange(num_frames) + 0.5) * frame_length
    rank = presence.T[labels]
    starts = np.maximum(centres - durations[..., 0].T[labels], 0.0)
    ends = np.minimum(centres + durations[..., 1].T[labels], length)
    running = np.zeros((len(labels), num_frames + 1))
    np.cumsum(rank, axis=1, dtype=np.float64, out=running[:, 1:])
    rank[~(starts < ends)] = -1

    rows = np.arange(len(labels))
    chosen = np.zeros(rank.shape, dtype=bool)
    for _ in range(max_events):
        best = rank.argmax(1)
        remains = rank[rows, best] >= 0
        if not remains.any():
            break
        chosen[rows[remains], best[remains]] = True
        rank[(starts < ends[rows, best, None]) & (ends > starts[rows, best, None])] = -1

    row, frame = chosen.nonzero()
    start = starts[row, frame]
    end = ends[row, frame]
    first = np.minimum(centres.searchsorted(start, "left"), frame)
    stop = np.maximum(centres.searchsorted(end, "right"), frame + 1)
    score = ((running[row, stop] - running[row, first]) / (stop - first)).clip(0, 1)
    return list(zip(labels[row].tolist(), start.tolist(), end.tolist(), score.tolist(), strict=True))
