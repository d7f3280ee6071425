"""Opening a robot's log, whatever its kind and however it is packed."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from ..errors import DataError
from ..logs import kinds
from ..logs.base import Limits, Log
from ..logs.folder import Folder
from ..logs.mcap import Mcap
from ..logs.ros1 import Bag
from ..logs.sqlite import Database
from ..logs.ulog import ULog
from .base import Source
from .compression import Unpacker

_KINDS: dict[bytes, Callable[[Path, str, Limits], Log]] = {
    kinds.BAG: Bag,
    kinds.MCAP: Mcap,
    kinds.SQLITE: Database,
    kinds.ULOG: ULog,
}
_STOP_SECONDS = 2.0


class LogOpener:
    """Opens robots' logs. It holds the copies that some logs need, until it is closed."""

    def __init__(self, source: Source) -> None:
        self._options = source.options
        self._limits = Limits(
            source.options.max_block_bytes, lambda: source.control.is_stopping(_STOP_SECONDS)
        )
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def open(self, path: Path, name: str) -> Log:
        if path.is_dir():
            return Folder(path, self._limits, lambda file: self.open(file, str(file)))
        was_cut = False
        if not _start(path).startswith(kinds.MAGIC):
            path, was_cut = self._unpacked(path)
        start = _start(path)
        if start.startswith(kinds.ENCRYPTED_ULOG):
            raise DataError("it is an encrypted ULog. Decrypt it first")
        kind = next((kind for magic, kind in _KINDS.items() if start.startswith(magic)), None)
        if kind is None:
            raise DataError(_no_log(start))
        log = kind(self._with_journal(path) if kind is Database else path, name, self._limits)
        if was_cut:
            log.damage.ending = "its compressed data does not end"
        return log

    def close(self) -> None:
        if self._folder is not None:
            self._folder.cleanup()

    def _unpacked(self, path: Path) -> tuple[Path, bool]:
        """A plain copy of a compressed file, and whether its end was lost."""
        with path.open("rb") as packed:
            if (unpacker := Unpacker(packed)).is_plain:
                return path, False
            copy, limit = self._new_file(), self._options.max_zip_bytes
            with copy.open("wb") as file:
                while piece := unpacker.read():
                    self._limits.check_stop()
                    if file.tell() + len(piece) > limit:
                        raise DataError(f"it unpacks to more than source.max_zip_bytes ({limit:,})")
                    file.write(piece)
        return copy, unpacker.was_cut

    def _with_journal(self, path: Path) -> Path:
        """A recorder that was killed leaves its last rows in a journal. SQLite takes that in by
        writing to both files, so it is given copies."""
        journal = path.with_name(f"{path.name}-wal")
        if not journal.is_file() or not journal.stat().st_size:
            return path
        copy = self._new_file()
        shutil.copyfile(path, copy)
        shutil.copyfile(journal, copy.with_name(f"{copy.name}-wal"))
        return copy

    def _new_file(self) -> Path:
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="driftline-")
        return Path(tempfile.mkdtemp(dir=self._folder.name)) / "log"


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(64)


def _no_log(start: bytes) -> str:
    if not start:
        return "it is empty"
    if any(magic.startswith(start) for magic in kinds.MAGIC):
        return "it is cut short before its first message"
    if start.startswith(b"version https://git-lfs"):
        return "it is only a pointer to a file in Git LFS. Fetch that with git lfs pull"
    return (
        "it is named like a robot's log, but does not start as a ROS bag, MCAP, SQLite or ULog "
        "file does. If it is text, set source.format"
    )
