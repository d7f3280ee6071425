"""What every kind of log offers: its topics, the messages of one, and what is wrong with it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..errors import DataError

Message = tuple[int, bytes]
"""When it was recorded, in nanoseconds or else 0, and its bytes."""
_MOST_PLACES = 10_000
_LATEST = 2**63 - 1


@dataclass(frozen=True)
class Topic:
    name: str
    type: str
    encoding: str  # "ros1", "cdr" or "ulog", if it can be read
    definition: str = field(default="", compare=False)
    count: int = field(default=0, compare=False)


@dataclass
class Damage:
    """What has been found wrong with a file so far. Reading a place twice counts it once."""

    ending: str = ""  # how it shows that it was cut short
    places: set[int] = field(default_factory=set)  # in bytes from its start
    is_unplaced: bool = False  # whether it is damaged, though nothing shows where

    def note(self, place: int) -> None:
        if len(self.places) < _MOST_PLACES:
            self.places.add(place)

    def doubts(self, name: str) -> Iterator[tuple[str, str, str]]:
        """The kind, subject and text of each."""
        if self.ending:
            text = f"{name} was cut short: {self.ending}. Its whole messages are read."
            yield "cut_short", name, f"{text} Any that came later are missing."
        if self.places or self.is_unplaced:
            where = f"at byte {min(self.places):,}" if self.places else "in some of its pages"
            if len(self.places) > 1:
                where = f"in {len(self.places):,} places, the first {where}"
            yield (
                "damaged_log",
                name,
                f"{name} is damaged {where}. Messages there are left out, and the figures run "
                "across any gap. A value that was changed elsewhere might not show.",
            )


@dataclass(frozen=True)
class Limits:
    block_bytes: int  # what a chunk may unpack to
    is_stopping: Callable[[], bool]

    def check_stop(self) -> None:
        if self.is_stopping():
            raise DataError("stopped while looking through its topics")


class Log(ABC):
    format: str
    remark = ""  # for the line that says how it was read

    def __init__(self, name: str) -> None:
        self.name, self.damage = name, Damage()
        self.topics: list[Topic] = []

    @abstractmethod
    def messages(self, topic: Topic) -> Iterator[Message]:
        """A topic's messages, in the order of writing. Several topics may be read at once."""

    def doubts(self) -> Iterator[tuple[str, str, str]]:
        """The kind, subject and text of each doubt about what has been read so far."""
        return self.damage.doubts(self.name)


class LogFile(Log):
    """One file, in which messages name their topic by the number of a channel."""

    def __init__(self, path: Path, name: str, limits: Limits) -> None:
        super().__init__(name)
        self.path, self.limits = path, limits
        self._channels = self._survey()
        self.topics = merged(self._channels.values())

    def messages(self, topic: Topic) -> Iterator[Message]:
        if channels := {number for number, own in self._channels.items() if own == topic}:
            for recorded, data in self._read(channels):
                yield min(max(recorded, 0), _LATEST), data

    @abstractmethod
    def _survey(self) -> dict[int, Topic]:
        """Each channel's topic, with the count of that channel's messages."""

    @abstractmethod
    def _read(self, channels: set[int]) -> Iterator[Message]: ...


def merged(topics: Iterable[Topic]) -> list[Topic]:
    """Each topic that has messages, once, however many publishers or files it has."""
    found: dict[Topic, Topic] = {}
    for topic in topics:
        known = found.get(topic, replace(topic, count=0))
        definition = known.definition or topic.definition
        found[topic] = replace(known, definition=definition, count=known.count + topic.count)
    return sorted((topic for topic in found.values() if topic.count), key=lambda one: one.name)


def text(data: bytes) -> str:
    return data.decode(errors="replace")
