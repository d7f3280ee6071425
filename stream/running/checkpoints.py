"""A run's folder of checkpoints. It keeps the last two, so that a damaged one is not the end."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...connectors.disk import claim
from ...connectors.errors import Mismatch, OptionError
from ...kernels.native.source import StepError
from .. import archive
from ..errors import CheckpointError, ConfigError
from . import layout
from .stage import Saved, Stage

_KEPT = 2
_BEGINNING = "beginning"  # the file that stands in for a first checkpoint
_PARTS = ("ledger", "alerts", "order")  # which the file holds as a list


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if folder.is_file():
            raise CheckpointError(
                f"{folder} is a file, and a run keeps its checkpoints in a folder. A saved graph "
                "or a device's state carries on in Python, by Graph.load or load_state"
            )
        try:
            lock = claim(folder)
        except OSError as error:
            raise CheckpointError(
                f"cannot use {folder} for checkpoints: {error.strerror}"
            ) from None
        if lock is None:
            raise CheckpointError(f"another run is using {folder}; each needs a folder of its own")
        self._lock = lock
        self._files = archive.numbered(folder)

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
        """Save a checkpoint.

        Outputs reach the disk first, so a checkpoint never claims more than they hold.
        """
        run = dict(saved or (entry for stage in self._stages for entry in stage.snapshot().items()))
        run["parts"] = [run.pop(part) for part in _PARTS]
        self.write({"graph": run.pop("graph"), "run": run})
        (self.folder / _BEGINNING).unlink(missing_ok=True)
        self.postpone()

    def postpone(self) -> None:
        """Let the whole interval pass before the next checkpoint is due."""
        self._saved_at = time.monotonic()

    def note_beginning(self, position: Any) -> None:
        """Keep where the recording stood, for a crash that comes before the first checkpoint."""
        archive.write(self.folder / _BEGINNING, {"recorder": position})

    @contextlib.contextmanager
    def beginning(self) -> Iterator[Any]:
        """What an earlier run noted so, or None. Sources and sinks are opened within the block."""
        if not (path := self.folder / _BEGINNING).exists():
            yield None
            return
        with self._restoring(path) as tree:
            position = tree["recorder"]
        with self._opening(path):
            yield position

    @contextlib.contextmanager
    def resuming(self) -> Iterator[dict[str, Any]]:
        """Restore the latest checkpoint. Sources and sinks are to be opened within the block."""
        path = self._files[-1]
        with self._restoring(path) as tree:
            if "run" not in tree:
                raise Mismatch("it was saved from Python, and has no place in any source")
            saved = {"graph": tree["graph"], **tree["run"]}
            saved |= zip(_PARTS, saved.pop("parts"), strict=True)
            layout.check(saved)
            for stage in self._stages:
                stage.restore(saved)
        with self._opening(path):
            yield saved

    @contextlib.contextmanager
    def _restoring(self, path: Path) -> Iterator[dict[str, Any]]:
        try:
            with archive.reading(path) as tree:
                yield tree
        except CheckpointError as error:
            raise CheckpointError(f"{error}. {self._after_damage}") from None
        except Mismatch as error:
            problem = f"{path} does not fit this config: {error}"
            raise CheckpointError(f"{problem}. {self._after_mismatch}") from None

    @contextlib.contextmanager
    def _opening(self, path: Path) -> Iterator[None]:
        """Sources and sinks look into their saved positions only as they open."""
        try:
            yield
        except Mismatch as error:
            problem = f"cannot carry on from {path}: {error}"
            raise CheckpointError(f"{problem}. {self._after_mismatch}") from None
        except (ConfigError, OptionError, CheckpointError, StepError):
            raise
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            problem = f"{path} does not hold what a checkpoint should: {error!r}"
            raise CheckpointError(f"{problem}. {self._after_damage}") from None

    @property
    def _after_damage(self) -> str:
        then = f"carry on from {self._files[-2].name}" if self._files[1:] else "start afresh"
        return f"Delete it to {then}."

    @property
    def _after_mismatch(self) -> str:
        return f"To start afresh, delete {self.folder} or choose another folder."
