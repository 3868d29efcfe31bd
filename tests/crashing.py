"""An assignment whose worker dies: always on a file named `fatal`, and once on one named `unlucky`."""

import os
from pathlib import Path

from hf_bsed.archive.workers import Assignment


class Crashing(Assignment):
    def __call__(self, path):
        mark = Path(path).with_suffix(".died")
        if "fatal" in mark.name or ("unlucky" in mark.name and not mark.exists()):
            mark.touch()
            os._exit(9)
        return super().__call__(path)
