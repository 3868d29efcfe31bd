"""One run of `hf-bsed train` as a child process, watched from a thread."""

import contextlib
import json
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..core.errors import BsedError

logger = logging.getLogger(__name__)

_GRACE = 5.0  # seconds between asking the child to end and killing it
#: Fewer steps than this leave a network about as it began.
_ENOUGH_STEPS = 50
_RESUMING = ", and can be stopped and resumed"  # not here, where a stopped run is deleted


def command(checks: Path, folder: Path, minutes: float, output: Path, flags: list[str]) -> list[str]:
    usual = ["--audio-dir", folder, "--unlabelled", folder, "--minutes", f"{minutes:g}", "--output", output]
    return [sys.executable, "-m", "hf_bsed", "train", *map(str, [checks, *usual, *flags])]


class Retraining:
    """Trains on `table` into the new, empty folder `output`, and then calls `finish`.

    `state` goes from `training` to `done`, to `too short` if it took too few `steps`, or to `cancelled` or `failed`.
    """

    def __init__(
        self, table: str, folder: Path, minutes: float, output: Path, flags: list[str], finish: Callable[[], None]
    ) -> None:
        self.state = "training"
        self.steps: int | None = None
        self.minutes = minutes
        self.output = output
        self._began = time.monotonic()
        self._is_cancelled = False
        self._log: deque[str] = deque(maxlen=40)
        self._scratch = tempfile.TemporaryDirectory(prefix="hf-bsed-")
        checks = Path(self._scratch.name, "checks.tsv")
        checks.write_text(table, encoding="utf-8")
        self._child = subprocess.Popen(
            command(checks, folder, minutes, output, flags),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            env={**os.environ, "PYTHONIOENCODING": "utf-8", "TQDM_DISABLE": "1"},
        )
        self._thread = threading.Thread(target=self._watch, args=[finish], daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return self.state == "training"

    def status(self) -> dict[str, Any]:
        seconds = time.monotonic() - self._began if self.is_running else None
        shown = {"state": self.state, "seconds": seconds, "budget": 60 * self.minutes, "output": str(self.output)}
        return {**shown, "steps": self.steps, "log": list(self._log.copy())}

    def cancel(self) -> None:
        """End the child, and return when it has gone."""
        self._is_cancelled = True
        self._child.terminate()
        try:
            self._child.wait(_GRACE)
        except subprocess.TimeoutExpired:
            self._child.kill()
        self._thread.join(_GRACE)

    def _watch(self, finish: Callable[[], None]) -> None:
        with self._scratch, self._child as child:
            for line in child.stdout or ():
                if line.strip():
                    self._log.append(line.rstrip().replace(_RESUMING, "")[:500])
        if child.returncode:
            shutil.rmtree(self.output, ignore_errors=True)
            with contextlib.suppress(OSError):
                self.output.parent.rmdir()
            self.state = "cancelled" if self._is_cancelled else "failed"
            return
        try:
            card = json.loads((self.output / "config.json").read_bytes()).get("card") or {}
            self.steps = card.get("settings", {}).get("steps")
            finish()
            self.state = "too short" if self.steps is not None and self.steps < _ENOUGH_STEPS else "done"
            logger.info("The new model is in %s.", self.output)
        except Exception as error:  # the page must not wait for ever
            self._log.append(f"error: {error if isinstance(error, BsedError) else repr(error)}")
            self.state = "failed"
