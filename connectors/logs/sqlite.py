"""ROS 2's SQLite files."""

import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from typing import Any

from ..errors import DataError
from . import pages
from .base import LogFile, Message, Topic, text
from .walking import window_on

_NOTATIONS = ("ros2msg", "ros2idl", "unknown")
_FAILURES = (sqlite3.Error, UnicodeError, MemoryError)  # the last for a length that is damaged


class Database(LogFile):
    """Read by SQLite for as long as that can, and then from the pages that are left."""

    format = "ROS 2 SQLite"
    _leaves: list[int] | None = None

    def _survey(self) -> dict[int, Topic]:
        journal = self.path.with_name(f"{self.path.name}-wal")
        self._has_journal = journal.is_file() and journal.stat().st_size > 0
        with window_on(self.path) as window:
            if pages.is_cut(window) and not self._has_journal:
                self.damage.ending = "it lacks its last pages"
        if not self.damage.ending:
            with suppress(*_FAILURES), closing(self._connect()) as database:
                return self._ask(database)
        topics, definitions, counts = [], [], Counter[Any]()
        for number, cells in self._rows():
            match cells:
                case [None, int(channel), int(), bytes()]:
                    counts[channel] += 1
                case [None, str(kind), str(notation), str(definition), *_] if (
                    notation in _NOTATIONS
                ):
                    definitions.append((kind, definition))
                case [None, str(name), str(kind), str(encoding), *_]:
                    topics.append((number, name, kind, encoding))
        return _topics(topics, definitions, counts)

    def _ask(self, database: sqlite3.Connection) -> dict[int, Topic]:
        # Only tables are read, since a view is a query that the file has chosen.
        tables = dict(database.execute("SELECT name, type FROM sqlite_master WHERE rootpage > 0"))
        if not tables.get("topics") == tables.get("messages") == "table":
            raise DataError("it is a SQLite database without the tables of a ROS 2 bag")
        definitions = []
        if tables.get("message_definitions") == "table":
            definitions = database.execute(
                "SELECT topic_type, encoded_message_definition FROM message_definitions"
            ).fetchall()
        topics = database.execute("SELECT id, name, type, serialization_format FROM topics")
        counts = Counter(
            channel for (channel,) in database.execute("SELECT topic_id FROM messages")
        )
        channels = _topics(topics, definitions, counts)
        if not counts.keys() <= channels.keys():  # SQLite reads a row of NULs without complaint
            raise sqlite3.DatabaseError
        return channels

    def _read(self, channels: set[int]) -> Iterator[Message]:
        last = -1
        if self._leaves is None:
            query = "SELECT rowid, timestamp, data FROM messages WHERE topic_id IN ({}) ORDER BY 1"
            with suppress(*_FAILURES), closing(self._connect()) as database:
                found = database.execute(query.format(",".join("?" * len(channels))), [*channels])
                for last, recorded, data in found:  # noqa: B007, since the pages go on from there
                    if isinstance(recorded, int) and isinstance(data, bytes):
                        yield recorded, data
                return
        for number, cells in self._rows():
            match cells:
                case [None, int(channel), int(recorded), bytes(data)] if channel in channels:
                    if number > last:
                        yield recorded, data

    def _connect(self) -> sqlite3.Connection:
        """Open the database.

        A file with a journal beside it is a copy of our own, to which SQLite may write.
        """
        mode = "mode=rw" if self._has_journal else "immutable=1"
        address = f"{self.path.resolve().as_uri()}?{mode}"
        database = sqlite3.connect(address, uri=True, check_same_thread=False)
        database.text_factory = text
        database.execute("PRAGMA trusted_schema = OFF")
        database.execute("PRAGMA cell_size_check = ON")
        return database

    def _rows(self) -> Iterator[tuple[int, list[pages.Cell]]]:
        with window_on(self.path) as window:
            if self._leaves is None:
                self._leaves = pages.leaves(window, self.limits)
                self.damage.is_unplaced = not self.damage.ending
            yield from pages.rows(window, self._leaves, self.damage)


def _topics(
    topics: Iterable[tuple[Any, ...]], definitions: list[tuple[Any, Any]], counts: Counter[Any]
) -> dict[int, Topic]:
    known = dict(definitions)
    return {
        number: Topic(str(name), str(kind), str(encoding), str(known.get(kind, "")), counts[number])
        for number, name, kind, encoding in topics
    }
