"""Messages that may not have reached their reader, and how a checkpoint holds them."""

from base64 import b64decode, b64encode
from collections.abc import Iterable
from typing import Any

from .base import Sink

Message = tuple[list[bytes], int]
"""Its frames, and the number of rows in them."""


def rows_in(messages: Iterable[Message]) -> int:
    return sum(rows for _, rows in messages)


def rows_owed(position: Any) -> int:
    """How many rows the position of a sink holds that its reader may not have had."""
    return rows_in(position.get("owed", ())) if isinstance(position, dict) else 0


class Backlog:
    """The messages of a sink that may not have been delivered.

    It keeps its sink's counts: rows that were sent are written, and those held are dropped.
    """

    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self.sent: list[Message] = []  # and perhaps still on their way
        self.size = 0  # bytes of those
        self.held: list[Message] = []  # for the next run to send
        self.forgotten = 0  # rows that were neither delivered nor held

    @property
    def undelivered(self) -> int:
        return rows_in(self.held) + self.forgotten

    def add(self, messages: list[Message]) -> None:
        """Note messages that have been sent."""
        self.sent += messages
        for frames, rows in messages:
            self.size += len(frames[-1])
            self._sink.written += rows

    def trim(self, count: int = 0, size: int = 0) -> None:
        """Keep only the last `count` messages that were sent, and `size` bytes before those."""
        start = max(len(self.sent) - count, 0)
        while start and size > 0:
            start -= 1
            size -= len(self.sent[start][0][-1])
        del self.sent[:start]
        self.size = sum(len(frames[-1]) for frames, _ in self.sent)

    def hold(self, messages: list[Message]) -> None:
        """Note messages that could not be sent."""
        if self._sink.keeps_undelivered:
            self.held += messages
            self._sink.dropped += rows_in(messages)
        else:
            self.forget(rows_in(messages))

    def forget(self, rows: int) -> None:
        """Note rows that could not be sent, and that only the source can give again."""
        self.forgotten += rows
        self._sink.dropped += rows

    def recall(self) -> None:
        """Take the messages that were on their way as never sent."""
        recalled, later = self.sent, self.held
        self.sent, self.size, self.held = [], 0, []
        self._sink.written -= rows_in(recalled)
        self.hold(recalled)
        self.held += later

    def release(self) -> list[Message]:
        """Give up the messages that are held, to be sent."""
        released, self.held = self.held, []
        self._sink.dropped -= rows_in(released)
        return released

    def snapshot(self) -> dict[str, Any] | None:
        if not self.sent and not self.held:
            return None
        return {
            "owed": [
                [[b64encode(frame).decode() for frame in frames], rows]
                for frames, rows in self.sent + self.held
            ],
            "on_their_way": rows_in(self.sent),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Hold all that was owed. The sink has its counts from the checkpoint already."""
        self.held = [(list(map(b64decode, frames)), int(rows)) for frames, rows in saved["owed"]]
        self._sink.written -= int(saved["on_their_way"])
        self._sink.dropped += int(saved["on_their_way"])
