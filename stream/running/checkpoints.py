"""A run's folder of checkpoints. It keeps the last two, so that a damaged one is not the end."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...connectors.disk import claim
from ...connectors.errors import Mismatch
from .. import archive
from ..errors import CheckpointError
from .stage import Saved, Stage

_KEPT = 2
_PARTS = ("ledger", "alerts", "order")  # which the file holds as a list


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            lock = claim(folder)
        except OSError as error:
            raise CheckpointError(
                f"cannot use {folder} for checkpoints: {error.strerror}"
            ) from None
        if lock is None:
            raise CheckpointError(f"another run is using {folder}; each needs a folder of its own")
        self._lock = lock
        self._files = sorted(folder.glob(f"{'[0-9]' * 12}.checkpoint"))

    @property
    def latest(self) -> Path | None:
        return self._files[-1] if self._files else None

    def write(self, tree: dict[str, Any]) -> None:
        number = int(self._files[-1].stem) + 1 if self._files else 1
        archive.write(path := self.folder / f"{number:012}.checkpoint", tree)
        self._files.append(path)
        while len(self._files) > _KEPT:
            self._files.pop(0).unlink(missing_ok=True)

    def close(self) -> None:
        self._lock.close()


class Checkpoints(Store):
    """Saves the stages of a run every so many seconds, and puts them back."""

    def __init__(self, folder: Path, every: float, stages: Sequence[Stage]) -> None:
        super().__init__(folder)
        self._every, self._stages, self._saved_at = every, stages, time.monotonic()

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at >= self._every

    def save(self, saved: Saved | None = None) -> None:
        """Outputs reach the disk first, so a checkpoint never claims more than they hold."""
        run = dict(saved or (entry for stage in self._stages for entry in stage.snapshot().items()))
        run["parts"] = [run.pop(part) for part in _PARTS]
        self.write({"graph": run.pop("graph"), "run": run})
        self._saved_at = time.monotonic()

    @contextlib.contextmanager
    def resuming(self) -> Iterator[dict[str, Any]]:
        """Restore the latest checkpoint. Sources and sinks are to be opened within the block."""
        path, afresh = self._files[-1], f"To start afresh, delete {self.folder} or choose another"
        try:
            with archive.reading(path) as tree:
                if "run" not in tree:
                    raise Mismatch("it was saved from Python, and has no place in any source")
                saved = {"graph": tree["graph"], **tree["run"]}
                saved |= zip(_PARTS, saved.pop("parts"), strict=True)
                for stage in self._stages:
                    stage.restore(saved)
        except CheckpointError as error:
            then = f"carry on from {self._files[-2].name}" if self._files[1:] else "start afresh"
            raise CheckpointError(f"{error}. Delete it to {then}.") from None
        except Mismatch as error:
            problem = f"{path} does not fit this config: {error}"
            raise CheckpointError(f"{problem}. {afresh} folder.") from None
        try:
            yield saved
        except Mismatch as error:
            raise CheckpointError(
                f"cannot carry on from {path}: {error}. {afresh} folder."
            ) from None
