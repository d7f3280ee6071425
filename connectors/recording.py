"""What a recording holds besides its rows. It is all metadata, which other readers pass over."""

from collections.abc import Iterable
from typing import Any

import msgspec
from msgspec import Struct

from .errors import DataError
from .parsing.dial import Dial

FORMAT = 1
ABOUT = b"driftline.recording"
"""The key of a file's `About`, in the metadata of its schema."""
NOTES = b"driftline.notes"
"""The key of its list of `Note`: in the footer of Parquet, and on the batches of a journal."""


class About(Struct, omit_defaults=True):
    format: int
    id: Any
    clock: Dial | None = None
    run: str | None = None  # the same in all files of one run and its resumptions
    is_live: bool = False  # whether a resumed run takes these rows from here, not from its source
    units: dict[str, str] = {}  # by column, as the run knew them, and a log's topic and frame


class Note(Struct, omit_defaults=True):
    """What came with a batch of rows. After a checkpoint, only `lost` and `releases` matter."""

    number: int  # from 1 in each file
    row: int  # how many rows the file had after that batch
    lost: int = 0
    filtered: int = 0
    rejects: list[tuple[str, str, str]] = []  # place, cause and text
    after: bytes | None = None  # the state of the sources after it, if that has changed
    releases: int = 0

    @property
    def has_news(self) -> bool:
        return bool(self.lost or self.filtered or self.rejects or self.releases)


def read_about(metadata: bytes) -> About:
    try:
        version = msgspec.json.decode(metadata)["format"]
        if version <= FORMAT:
            return msgspec.json.decode(metadata, type=About)
    except (ValueError, LookupError, TypeError, RecursionError):
        raise DataError("its description as a recording is damaged") from None
    raise DataError(f"it is a recording of format {version}, which needs a newer Driftline")


def read_notes(metadata: bytes) -> list[Note]:
    try:
        return msgspec.json.decode(metadata, type=list[Note])
    except ValueError:
        raise DataError("its notes on lost rows are damaged") from None


def condensed(notes: Iterable[Note]) -> list[Note]:
    """Some notes, with only what a replay needs.

    Only the last state of the sources is of use, and notes with nothing else are left out.
    """
    kept, latest = [], None
    for note in notes:
        if note.after is not None:
            latest = note
        if note.has_news:
            kept.append(msgspec.structs.replace(note, after=None))
    if latest is None:
        return kept
    kept = [note for note in kept if note.number != latest.number]
    return sorted([*kept, latest], key=lambda note: note.number)
