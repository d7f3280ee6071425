"""A ZeroMQ PUB or PUSH socket."""

import json
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import zmq

from ..batch import Batch, Labels
from ..errors import OptionError
from ..formats import encoding, packed
from ..formats.messages import END
from ..zeromq import Link
from .base import Sink

_PACKED_ROWS = 256
_WAIT_MILLISECONDS = 100
_GRACE_SECONDS = 0.7  # that a stopping run gives a slow peer
_KEY_TOPIC = "{key}"
_AT_ONCE = int(zmq.NOBLOCK)
_ATTEND_SECONDS = 0.05


class SocketSink(Sink):
    _link: Link | None = None
    _attended_at = 0.0

    def open(self, position: Any) -> None:
        options = self.options
        self._format = options.format.replace("auto", "binary" if options.dtype else "json")
        if self._format == "parquet":
            raise OptionError(f"{self.name}: parquet is a format of files, not of messages")
        self._row = packed.row_type(options.dtype) if options.dtype else None
        self._is_publisher, self._is_by_key = options.socket == "pub", _KEY_TOPIC in options.topic
        self._counts: dict[str, int] = dict(position or [])  # rows numbered so far, by topic
        self._subscriptions, self._has_started, self._has_complained = 0, False, False
        # IMMEDIATE queues only for peers that are there, so that closing never waits for nobody.
        settings: dict[int, Any] = {zmq.SNDTIMEO: _WAIT_MILLISECONDS, zmq.IMMEDIATE: 1}
        if self._is_publisher:  # a plain PUB would drop messages without saying so
            settings |= {zmq.XPUB_NODROP: 1, zmq.XPUB_VERBOSE: 1}
        kind = zmq.XPUB if self._is_publisher else zmq.PUSH
        self._link = Link(options, kind, options.bind is not False, settings, self.control.tell)
        waits = f", waiting for {options.wait} to connect" * bool(options.wait)
        self.name = self._link.address
        self.control.tell(f"sending on {self.name} ({options.socket}){waits}")

    def write(self, batch: Batch) -> None:
        if not self._has_started:
            self._start(batch)
        flags = _AT_ONCE if self.options.when_slow == "drop" else 0
        for topic, rows in self._by_topic(batch):
            first = self._counts.get(topic, 0)
            self._counts[topic] = first + len(rows)
            if self.options.seq:  # dropped rows use up numbers too, so the receiver sees the gap
                rows = Batch(
                    {**rows.columns, self._seq: first + np.arange(len(rows))}, rows.present
                )
            for frames, count in self._encode(rows):
                if self._send([topic.encode()] * bool(topic) + frames, flags):
                    self.written += count
                else:
                    self.drop(count)
        if time.monotonic() > self._attended_at + _ATTEND_SECONDS:
            self._attend()

    def commit(self) -> Any:
        return list(self._counts.items())

    def close(self, is_complete: bool) -> None:
        if self._link is None:
            return
        self._attend()
        if self.options.end and is_complete:
            for topic, count in (self._counts or {self.options.topic: 0}).items():
                total = f',"rows":{count}' * (self.options.seq and not self._is_by_key)
                self._send([topic.encode()] * bool(topic) + [END + f"{total}}}".encode()], 0, False)
        if not self._link.close(lambda: not self.control.is_stopping(_GRACE_SECONDS + 0.3)):
            self.control.tell(f"{self.name}: stopped before a slow peer had taken all its messages")

    @property
    def _seq(self) -> str:
        return "key_seq" if self._is_by_key else "seq"

    def _start(self, batch: Batch) -> None:
        assert self._link
        if self._is_by_key and "key" not in batch.columns:
            raise OptionError(f"{self.name}: the topic has {_KEY_TOPIC}, but the rows have no key")
        if self._format == "binary" and self._row is None:
            numbered = {self._seq: np.empty(0, np.int64)} if self.options.seq else {}
            self._row = encoding.natural_type(Batch({**batch.columns, **numbered}), plain=True)
            self.control.tell(f"read it with format=binary&dtype={encoding.spell(self._row)}")
        while not self.control.is_stopping():
            self._attend()
            joined = (
                min(self._link.peers, self._subscriptions)
                if self._is_publisher
                else self._link.peers
            )
            if joined >= self.options.wait:
                break
            time.sleep(0.01)
        self._has_started = True

    def _attend(self) -> None:
        assert self._link
        self._link.attend()
        self._attended_at = time.monotonic()
        while self._is_publisher and self._link.socket.poll(0):
            self._subscriptions += self._link.socket.recv().startswith(b"\x01")

    def _by_topic(self, batch: Batch) -> Iterator[tuple[str, Batch]]:
        """Runs of rows with the same topic, in their order."""
        if len(batch) and not self._is_by_key:
            yield self.options.topic, batch
        elif len(batch):
            keys: Labels = batch.columns["key"]
            starts = np.flatnonzero(np.diff(keys.codes.astype(np.int64), prepend=-1)).tolist()
            for start, stop in zip(starts, [*starts[1:], len(batch)], strict=True):
                key = str(keys.names[keys.codes[start]])
                yield self.options.topic.replace(_KEY_TOPIC, key), batch[start:stop]

    def _encode(self, batch: Batch) -> Iterator[tuple[list[bytes], int]]:
        """The frames of each message, and its number of rows."""
        unit, size = self.options.time_unit, self.options.rows
        if self._format in ("json", "msgpack"):
            encoder = encoding.JSON if self._format == "json" else encoding.MSGPACK
            records = encoding.records(batch, unit, exact=self._format == "json")
            for start in range(0, len(records), size or 1):
                group = records[start : start + (size or 1)]
                yield [encoder.encode(group[0] if (size or 1) == 1 else group)], len(group)
        elif self._format == "csv":
            text = encoding.delimited(batch, unit, self.options.separator or ",", header=False)
            lines = text.splitlines()
            for start in range(0, len(lines), size or 1):
                yield [b"\n".join(part := lines[start : start + (size or 1)])], len(part)
        else:
            row = self._row if self._row is not None else encoding.natural_type(batch, plain=False)
            rows = encoding.pack(batch, row)
            for start in range(0, len(rows), size or _PACKED_ROWS):
                some = rows[start : start + (size or _PACKED_ROWS)]
                about = {"dtype": row.descr, "shape": some.shape}
                header = [json.dumps(about).encode()] if self._format == "numpy" else []
                yield [*header, some.tobytes()], len(some)

    def _send(self, frames: list[bytes], flags: int, awaits_peer: bool = True) -> bool:
        assert self._link
        while True:
            is_over = self.control.is_stopping(_GRACE_SECONDS)
            try:
                if len(frames) == 1:  # several times as quick
                    self._link.socket.send(frames[0], _AT_ONCE if is_over else flags)
                else:
                    self._link.socket.send_multipart(frames, _AT_ONCE if is_over else flags)
                return True
            except zmq.Again:
                if flags or is_over:
                    return False
            self._attend()
            if not self._link.peers and not awaits_peer:
                return False
            if not self._link.peers and not self._has_complained:
                self._has_complained = True
                self.control.tell(f"{self.name}: waiting for a peer")
