"""A run that times another program's detections."""

import logging

from ..core.errors import BsedError
from ..detection.detections import DetectionTable
from .listing import Source

logger = logging.getLogger(__name__)


def with_detections(path: str, files: dict[str, Source]) -> tuple[DetectionTable, dict[str, Source], int]:
    """The table at `path` for these recordings, those of them that it speaks for, and the number of its faults."""
    table, matched = DetectionTable(path).among(files)
    for fault in matched.faults:
        logger.error("%s", fault)
    known = matched.with_silent
    if not known:
        raise BsedError(f"{path}: none of the recordings has a table that can be read.")
    return table, {name: file for name, file in files.items() if name in known}, len(matched.faults)
