"""Placing decoded audio at the times that a player shows."""

import itertools
from collections.abc import Iterator

import av

from .packets import DecodedPiece

#: Seconds by which the timestamps of intact files stray: through rounding, and at the start through codec delays.
_JITTER = 0.1
_START_JITTER = 0.25
_EXACT = 0.005
#: Seconds of silence that may be added beyond the length of the audio itself.
_MAX_SILENCE = 3600.0
#: In broadcast streams a longer step is a change of clock, as where two are joined.
_MAX_BROADCAST_GAP = 60.0


class Timeline:
    """Follows one track. Samples are never dropped: where time runs backwards, as in joined files, they follow on."""

    def __init__(self, format_name: str, origin: float | None) -> None:
        """`origin` is the timestamp at which playing starts, or None if it starts with the first audio."""
        self._origin = origin
        self._jitter = _EXACT if format_name == "flac" else _JITTER
        self._max_gap = _MAX_BROADCAST_GAP if format_name in ("mpegts", "mpeg") else float("inf")
        self.length = self._silence = 0.0
        self.damaged_at: float | None = None
        self.joined = self.has_audio = False
        self._gap_at: float | None = None
        self._leap_at: float | None = None
        self._missing = 0.0

    def place(self, pieces: Iterator[DecodedPiece]) -> Iterator[av.AudioFrame | float]:
        """Yield frames and, between them, seconds of silence."""
        suspect = False
        for piece, following in itertools.pairwise(itertools.chain(pieces, [None])):
            assert piece is not None
            if piece.after_loss and self._origin is None:
                self._origin = 0.0
            if piece.frame is None:
                if piece.damaged and self.damaged_at is None:
                    self.damaged_at = self.length
                if not piece.damaged:
                    self.joined = True
                suspect = True
                gap = piece.duration if self._affords(piece.duration) else 0.0
                if piece.damaged:
                    self._missing += gap
            else:
                suspect, gap = False, self._gap_before(piece, following, suspect or piece.after_loss)
            if gap:
                self.length = self.length + gap
                self._silence = self._silence + gap
                yield gap
            if piece.frame is not None:
                self.length = self.length + piece.duration
                self.has_audio = True
                yield piece.frame

    def _affords(self, gap: float) -> bool:
        return gap <= self._max_gap and self._silence + gap <= _MAX_SILENCE + self.length - self._silence

    def _gap_before(self, piece: DecodedPiece, following: DecodedPiece | None, suspect: bool) -> float:
        if piece.time is None:
            return 0.0
        if self._origin is None or (piece.restarts and self.length):
            self._origin = piece.time - self.length
        step = piece.time - self._origin - self.length
        starting = self.length < _START_JITTER and self._jitter > _EXACT
        jitter = _START_JITTER if starting else self._jitter
        if abs(step) <= (_EXACT if suspect else jitter):
            if starting and not suspect:
                self._origin += step
            return 0.0
        next_step = 0.0 if following is None or following.time is None else following.time - piece.time - piece.duration
        if next_step * step < 0 and abs(next_step) > abs(step) / 2:
            return 0.0  # one stray timestamp
        if step > 0 and self._affords(step):
            if self.length >= _START_JITTER or suspect or not starting:  # a track that starts late has no fault
                self._missing += step
                self._gap_at = self.length if self._gap_at is None else self._gap_at
            return step
        if step > 0 and self._leap_at is None:
            self._leap_at = self.length
        self._origin += step
        return 0.0

    def faults(self, has_timestamps: bool) -> Iterator[str]:
        """What was wrong with the track, once all is placed."""
        if places := [time for time in (self.damaged_at, self._gap_at) if time is not None]:
            kind = "missing" if self.damaged_at is None and self._jitter > _EXACT else "damaged"
            silence = f"; {self._missing:.2f} s in all were read as silence" if self._missing else ""
            doubt = "" if has_timestamps else " The format has no timestamps, so later times may be off."
            yield f"audio is {kind}, first at {min(places):.2f} s{silence}.{doubt}"
        if self._leap_at is not None:
            yield f"the timestamps leap at {self._leap_at:.2f} s, too far to be believed. The gap was left out."
