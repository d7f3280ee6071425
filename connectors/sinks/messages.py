"""Rows to messages: what the ZeroMQ and MQTT sinks share."""

import json
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from ..batch import Batch, Labels
from ..errors import OptionError
from ..formats import dtypes, encoding
from ..formats.messages import END
from .backlog import Backlog, Message
from .base import Sink

_PACKED_ROWS = 256
_MESSAGES = 512  # encoded at a time, so that a stop is noticed within a large batch
_KEY_TOPIC = "{key}"


class Sender(Protocol):
    """Sends messages, and keeps in a backlog those that may not have arrived."""

    has_given_up: bool

    def await_peers(self) -> None: ...

    def send(self, messages: list[Message]) -> None: ...

    def settle(self) -> bool: ...

    def finish(self, ends: list[list[bytes]]) -> None: ...


class MessageSink(Sink):
    _sender: Sender
    _is_open = _has_finished = False

    def _prepare(self, position: Any, topic: str) -> None:
        options, self._topic = self.options, topic
        self._format = options.format.replace("auto", "binary" if options.dtype else "json")
        if self._format == "parquet":
            raise OptionError(f"{self.name}: parquet is a format of files, not of messages")
        self._row = dtypes.row_type(options.dtype) if options.dtype else None
        self._size = options.rows or (_PACKED_ROWS if self._format in ("binary", "numpy") else 1)
        self._is_by_key, self._has_started = _KEY_TOPIC in topic, False
        self._backlog = Backlog(self)
        if isinstance(position, dict):
            self._backlog.restore(position)
            position = position["counts"]
        # The rows numbered so far, by topic.
        self._counts = {str(name): int(count) for name, count in position or []}

    def write(self, batch: Batch) -> None:
        if not self._has_started:
            self._settle_layout(batch)
            self._start()
        if self._is_by_key:
            for topic, rows in self._by_topic(batch):
                self._send(topic, rows)
        else:
            self._send(self._topic, batch)

    def finish(self, is_complete: bool) -> None:
        if not self._is_open or self._has_finished:
            return
        self._has_finished = True
        if is_complete and self._backlog.held and not self._has_started:
            self._start()
        ends = []
        if self.options.end and is_complete:
            for topic, count in (self._counts or {self._topic: 0}).items():
                total = f',"rows":{count}' if self.options.seq and not self._is_by_key else ""
                ends.append([*_heading(topic), END + f"{total}}}".encode()])
        self._sender.finish(ends)

    def settle(self) -> bool:
        return self.options.when_slow == "drop" or self._sender.settle()

    def commit(self) -> Any:
        counts = list(self._counts.items())
        if self.options.when_slow != "drop" and (backlog := self._backlog.snapshot()):
            return {"counts": counts, **backlog}
        return counts

    def close(self, is_complete: bool) -> None:
        if self._is_open:
            self.finish(is_complete)
            if self.options.when_slow != "drop":
                self._doubt_delivery(self._backlog.undelivered)

    @property
    def _seq(self) -> str:
        return "key_seq" if self._is_by_key else "seq"

    def _settle_layout(self, batch: Batch) -> None:
        if self._is_by_key and "key" not in batch.columns:
            raise OptionError(f"{self.name}: the topic has {_KEY_TOPIC}, but the rows have no key")
        if self._format == "binary" and self._row is None:
            numbered = {self._seq: np.empty(0, np.int64)} if self.options.seq else {}
            self._row = encoding.natural_type(Batch({**batch.columns, **numbered}), plain=True)
            self.control.tell(f"read it with format=binary&dtype={encoding.spell(self._row)}")

    def _start(self) -> None:
        """Wait for the peers, and send them what the last run could not."""
        self._has_started = True
        self._sender.await_peers()
        self._sender.send(self._backlog.release())

    def _send(self, topic: str, rows: Batch) -> None:
        if not (count := len(rows)):
            return
        first, step = self._counts.get(topic, 0), _MESSAGES * self._size
        self._counts[topic] = first + count
        if self.options.seq:  # dropped rows use up numbers too, so the receiver sees the gap
            rows = Batch({**rows.columns, self._seq: first + np.arange(count)}, rows.present)
        for start in range(0, count, step):
            if self._sender.has_given_up and not self.keeps_undelivered:
                self._backlog.forget(count - start)
                return
            messages = self._encode(rows if count <= step else rows[start : start + step])
            if topic:
                messages = [(_heading(topic) + frames, held) for frames, held in messages]
            self._sender.send(messages)

    def _by_topic(self, batch: Batch) -> Iterator[tuple[str, Batch]]:
        """Runs of rows with the same key, in their order, and the topic of each."""
        keys: Labels = batch.columns["key"]
        starts = np.flatnonzero(np.diff(keys.codes.astype(np.int64), prepend=-1)).tolist()
        for start, stop in pairwise([*starts, len(batch)]):
            key = str(keys.names[keys.codes[start]])
            yield self._topic.replace(_KEY_TOPIC, self._in_topic(key)), batch[start:stop]

    def _in_topic(self, key: str) -> str:
        """A key as a topic may hold it."""
        return key

    def _encode(self, batch: Batch) -> list[Message]:
        unit, size = self.options.time_unit, self._size
        if self._format in ("json", "msgpack"):
            encode = (encoding.JSON if self._format == "json" else encoding.MSGPACK).encode
            records = encoding.records(batch, unit, self._format == "json")
            if size == 1:
                return [([encode(record)], 1) for record in records]
            return [([encode(some)], len(some)) for some in _groups(records, size)]
        if self._format == "csv":
            text = encoding.delimited(batch, unit, self.options.separator or ",", header=False)
            return [([b"\n".join(some)], len(some)) for some in _groups(text.splitlines(), size)]
        row = self._row if self._row is not None else encoding.natural_type(batch, plain=False)
        messages: list[Message] = []
        for some in _groups(encoding.pack(batch, row), size):
            about = {"dtype": row.descr, "shape": some.shape}
            header = [json.dumps(about).encode()] if self._format == "numpy" else []
            messages.append(([*header, some.tobytes()], len(some)))
        return messages


def _groups(rows: Any, size: int) -> list[Any]:
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def _heading(topic: str) -> list[bytes]:
    """The frames that come before the payload."""
    return [topic.encode()] if topic else []
