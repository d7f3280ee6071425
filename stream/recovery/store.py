"""A run's folder of checkpoints. It keeps the last two, so that a damaged one is not the end."""

from pathlib import Path
from typing import Any

from ...connectors.disk import claim
from ..errors import CheckpointError
from . import archive

_KEPT = 2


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

    @property
    def remedy(self) -> str:
        """What to do about a latest checkpoint that is damaged."""
        if len(self._files) > 1:
            return f"Delete it to carry on from {self._files[-2].name}."
        return "Delete it to start afresh."

    def save(self, tree: dict[str, Any]) -> None:
        number = int(self._files[-1].stem) + 1 if self._files else 1
        archive.write(path := self.folder / f"{number:012}.checkpoint", tree)
        self._files.append(path)
        while len(self._files) > _KEPT:
            self._files.pop(0).unlink(missing_ok=True)

    def close(self) -> None:
        self._lock.close()
