"""A ROS 2 bag's folder: its files, one after another, as one log."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from ..errors import DataError
from .base import Limits, Log, Message, Topic, merged
from .kinds import METADATA, splits_of

_MOST_METADATA_BYTES = 2**24
_LISTED = re.compile(r"relative_file_paths:\s*(\[[^\]]*|(?:-[ \t].*\s*)*)")


class Folder(Log):
    """A ROS 2 bag's folder, read as one log.

    The files describe themselves, so the metadata serves only to show whether one is gone.
    """

    def __init__(self, path: Path, limits: Limits, open_file: Callable[[Path], Log]) -> None:
        super().__init__(str(path))
        splits = splits_of(path)
        self._files: list[Log] = []
        self._unread: dict[str, str] = {}  # files, and why
        for file in splits.values():
            try:
                self._files.append(open_file(file))
            except DataError as error:
                limits.check_stop()
                self._unread[file.name] = str(error)
        if not self._files:
            problems = (f"{name}: {why}" for name, why in self._unread.items())
            raise DataError(next(problems, "it holds no bag"))
        self.topics = merged(topic for file in self._files for topic in file.topics)
        count = f" of {len(splits):,} files" if len(splits) > 1 else ""
        self.format = f"ROS 2 bag{count}, in {self._files[0].format.removeprefix('ROS 2 ')}"
        listed = _listed(path / METADATA)
        self._is_described = bool(listed)
        present = {file.name.removesuffix(".zstd") for file in splits.values()}
        self._gone = [name for name in listed if name.removesuffix(".zstd") not in present]
        if not listed:
            numbers = range(min(splits), max(splits))
            self._gone = [f"file number {number}" for number in numbers if number not in splits]

    def messages(self, topic: Topic) -> Iterator[Message]:
        for file in self._files:
            yield from file.messages(topic)

    def doubts(self) -> Iterator[tuple[str, str, str]]:
        if not self._is_described:
            yield (
                "no_metadata",
                self.name,
                f"{self.name} has no readable {METADATA}, as when a recorder is killed. Its files "
                "are read in order of number, and its last messages may be missing.",
            )
        gap = "Rows may be missing there, and the figures run across any gap."
        if self._gone:
            others = f" and {len(self._gone) - 1:,} more" if len(self._gone) > 1 else ""
            yield "missing_file", self.name, f"{self.name} lacks {self._gone[0]}{others}. {gap}"
        for name, why in self._unread.items():
            yield "missing_file", name, f"{self.name}/{name} is left out: {why}. {gap}"
        for file in self._files:
            yield from file.doubts()


def _listed(metadata: Path) -> list[str]:
    """The names of the files that the recorder says it wrote."""
    try:
        with metadata.open(errors="replace") as file:
            found = _LISTED.search(file.read(_MOST_METADATA_BYTES))
    except OSError:
        return []
    items = re.split(r"(?m)^\s*-[ \t]|^\[|,", found[1]) if found else []
    names = (Path(item.strip(" \t\r\n'\"")).name for item in items)
    return [name for name in names if name.endswith((".db3", ".mcap", ".zstd"))]
