"""A recording: a folder of Parquet files that grows, and that a resumed run looks back into."""

import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import msgspec

from .. import journal, recording
from ..batch import Batch, Delivery
from ..control import Control
from ..disk import claim
from ..errors import DataError
from ..formats import encoding
from ..journal import Journal
from ..options import SinkOptions
from ..parsing.dial import Dial
from ..recording import About, Note
from .base import Sink, writing
from .unsaved import Place, Repeats, Unsaved

_MOST_NOTE_BYTES = 2**20  # in the footer of one file


class Recorder(Sink):
    """Rows as they arrive. A file is published, whole, every so many seconds, and never changed.

    So it may hold rows beyond the checkpoint that a run resumes from. Those of a live source are
    given back by `replay`, and those of a file, which come again, are not recorded again.
    """

    _journal: Journal | None = None
    _lock: BinaryIO | None = None
    _schema: Any = None

    def __init__(self, folder: Path, every: float, control: Control) -> None:
        super().__init__(SinkOptions(uri=str(folder)), control)
        self._folder, self._every, self._due = folder, every, 0.0
        self.clock: Dial | None = None
        """Of the source. Set it before the first row."""
        self.units: dict[str, str] = {}
        """Likewise."""
        self.is_resumable = False
        """Whether deliveries come with the state after them, so that a run can go on from here."""
        self.has_replay = False
        self.is_new = True
        """Whether the position that it was opened at says nothing of this folder."""
        self._note = Note(0, 0)  # for the next batch
        self._notes = self._note_bytes = 0  # in the current file
        self._state: bytes | None = None  # that was noted last
        self._repeats: Repeats | None = None

    def open(self, position: Any) -> None:
        with writing(self.name):
            self._lock = claim(self._folder)
            if self._lock is None:
                raise DataError(f"another run is recording to {self.name}")
            for left in self._folder.glob("_[0-9]*.parquet.journal"):
                journal.seal(journal.target_of(left))
            files = {int(f.stem): f for f in self._folder.glob("*.parquet") if f.stem.isdecimal()}
        self._number = max(files, default=0)
        self._place = Place(uuid.uuid4().hex, self._number + 1)
        if position is not None:
            self._place = msgspec.convert(position, Place)
        self.unsaved = Unsaved(files, self._place)
        self.has_replay = self.is_resumable and self.unsaved.are_live
        if self.unsaved.files and not self.has_replay:
            self._repeats = Repeats(self.unsaved, self._place)
        self.is_new = position is None or self._place.file > self._number + 1

    @property
    def last_state(self) -> bytes | None:
        """The sources' state after the rows that `replay` gives, if it was noted."""
        return self.unsaved.state if self.has_replay else None

    def replay(self) -> Iterator[Delivery]:
        """What a live source brought after the checkpoint."""
        if self.has_replay:
            for delivery in self.unsaved.deliveries():
                self.written += len(delivery.batch)
                yield delivery
            self.has_replay = False

    def record(self, delivery: Delivery, state: bytes | None = None) -> None:
        """Record a read, and publish a file that is due. So call it even when there are no rows.

        `state` is that of the sources after the delivery, in a run that `is_resumable`.
        """
        batch, lost, note = delivery.batch, delivery.lost, self._note
        self.written += len(batch)
        if self._repeats is not None:
            batch, lost = self._repeats.remove(batch, lost)
        note.lost += lost
        note.releases += delivery.releases
        if state is not None:
            note.filtered += delivery.filtered
            note.rejects += [
                (_valid(r.place), _valid(r.cause), _valid(r.text)) for r in delivery.rejects
            ]
            if state != self._state:
                note.after = self._state = state
        with writing(self.name):
            if time.monotonic() >= self._due or self._note_bytes > _MOST_NOTE_BYTES:
                self._publish()
            if len(batch):
                self._append(encoding.frame(batch).to_arrow())
            elif note.has_news and self._schema is not None:
                self._append(self._schema.empty_table())

    def write(self, batch: Batch) -> None:
        self.record(Delivery(batch))

    def commit(self) -> Any:
        place = Place(self._place.run, self._number + 1)
        if self.has_replay:
            place = self._place
        elif self._repeats is not None and not self._repeats.are_over:
            place = self._repeats.place
        elif self._journal is not None:
            with writing(self.name):
                self._journal.sync()
            place = Place(place.run, self._number, self._journal.rows, self._notes)
        self._note = Note(0, 0, self._note.lost)  # a checkpoint has the rest
        self._state = None
        return msgspec.to_builtins(place)

    def close(self, is_complete: bool) -> None:
        try:
            with writing(self.name):
                self._publish()
        finally:
            if self._lock is not None:
                self._lock.close()

    def _append(self, table: Any) -> None:
        if table.schema != self._schema:  # as when only later files have trade ids
            self._publish()
        self._journal = self._journal or self._begin(table.schema)
        note, self._note = self._note, Note(0, 0)
        if note == self._note:
            self._journal.append(table)
            return
        self._notes += 1
        note.number, note.row = self._notes, self._journal.rows + len(table)
        text = msgspec.json.encode([note])
        self._journal.append_noted(table, text)
        if note.has_news:
            self._note_bytes += len(text) - len(note.after or b"") * 4 // 3  # in base 64

    def _begin(self, schema: Any) -> Journal:
        self._number, self._due = self._number + 1, time.monotonic() + self._every
        self._schema, self._notes = schema, 0
        run, is_live = self._place.run, self.is_resumable
        about = About(recording.FORMAT, uuid.uuid4().hex, self.clock, run, is_live, self.units)
        target = self._folder / f"{self._number:09}.parquet"
        return Journal(target, schema.with_metadata({recording.ABOUT: msgspec.json.encode(about)}))

    def _publish(self) -> None:
        finished, self._journal, self._note_bytes = self._journal, None, 0
        if finished is not None:
            finished.close()


def _valid(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
