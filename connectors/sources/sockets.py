"""A ZeroMQ SUB or PULL socket."""

import re
import time
from typing import Any

import zmq

from ..batch import Delivery
from ..formats.base import Decoder
from ..formats.messages import MOST_FRAMES, Framing
from ..formats.packed import Packed
from ..zeromq import Link
from .base import Position
from .messages import MOST_BYTES, MOST_MESSAGES, MessageSource

_WAITED_SECONDS = 2e-4
_HOPELESS = 4  # times the limit on a message, beyond which it is not even received
# How a record starts, and a word from a Driftline sink; and the first bytes that sort after each.
_RECORD, _PAST_RECORD, _OURS, _PAST_OURS = b'{"', b"{#", b'{"driftline"', b'{"driftline#'
_ARRAY = re.compile(rb'"dtype"').search  # `in` takes twice as long
_AT_ONCE, _READABLE = int(zmq.NOBLOCK), int(zmq.POLLIN)  # as enumerations they are slow
_MORE, _EVENTS = zmq.RCVMORE, zmq.EVENTS


class SocketSource(MessageSource):
    _link: Link | None = None

    def open(self, position: Position | None) -> None:
        options = self.options
        self._prepare(Framing(options))
        self._saved = position  # until there is a decoder to take it
        self._wait = -1.0
        kind = zmq.SUB if options.socket == "sub" else zmq.PULL
        settings: dict[int, Any] = {
            zmq.MAXMSGSIZE: min(_HOPELESS * options.max_record_bytes + 1024, 2**62)
        }
        self._link = Link(options, kind, bool(options.bind), settings, self.control.tell)
        for topic in (self._framing.topics or [b""]) if kind == zmq.SUB else ():
            self._link.socket.subscribe(topic)
        verb = "listening on" if options.bind else "reading from"
        self.control.tell(f"{verb} {self._link.address} ({options.socket})")

    def read(self, most: int, wait: float) -> Delivery | None:
        if self._has_ended:
            if self.converter is None and self._unbound:
                raise self._unbound[-1]
            return None
        most = 1 if self._decoder is None else min(most, MOST_MESSAGES)
        messages, are_plain = self._receive(most, wait)
        if not messages:
            return Delivery()
        delivery = self._convert(messages, are_plain)
        if isinstance(self._decoder, Packed):
            self._check_alignment(self._decoder)
        return delivery

    def position(self) -> Position | None:
        """What a resumed run needs to go on numbering GNU Radio's rows."""
        if isinstance(self._decoder, Packed) and self._decoder.items and self._decoder.items.size:
            return {"items": self._decoder.items.snapshot()}
        return self._saved

    def close(self) -> None:
        if self._link is not None:
            self._link.close()

    def _receive(self, most: int, wait: float) -> tuple[list[Any], bool]:
        """What has arrived, as frames or lists of them, and whether all are lone JSON records."""
        assert self._link
        socket, messages, size = self._link.socket, [], 0
        if wait != self._wait:
            socket.rcvtimeo, self._wait = round(wait * 1000), wait
        receive, flags, are_plain = socket.recv, 0, self._takes_records
        asked_at = time.monotonic()
        try:
            for _ in range(most):
                message: Any = receive(flags)
                size += len(message)
                # Asking for more frames costs more than a record does, and none follows one.
                # Comparing takes a third as long as a pattern would.
                is_record = _PAST_OURS <= message < _PAST_RECORD or _RECORD <= message < _OURS
                if not (is_record and self._takes_records) or _ARRAY(message):
                    message, are_plain = [message], False
                    while socket.get(_MORE):
                        if len(message) < MOST_FRAMES:
                            message.append(receive())
                        else:
                            message.append(self._discard_frames())
                        size += len(message[-1])
                messages.append(message)
                if size >= MOST_BYTES or not (flags or self._has_more(asked_at)):
                    break
                flags = _AT_ONCE
        except zmq.Again:
            if not messages:
                self._link.attend()
        return messages, are_plain and size <= self.options.max_record_bytes

    def _discard_frames(self) -> bytes:
        """Pass over the rest of a message without copying it. One empty frame stands for it."""
        assert self._link
        while self._link.socket.recv(copy=False).more:
            pass
        return b""

    def _has_more(self, asked_at: float) -> bool:
        """A message that had to be waited for goes on at once, since even asking takes time."""
        assert self._link
        was_queued = time.monotonic() - asked_at < _WAITED_SECONDS
        return was_queued and bool(int(self._link.socket.get(_EVENTS)) & _READABLE)

    def _decoder_for(self, payload: Any) -> Decoder:
        decoder = super()._decoder_for(payload)
        if self._saved and isinstance(decoder, Packed) and decoder.items:
            decoder.items.restore(self._saved["items"])
        return decoder

    def _check_alignment(self, decoder: Packed) -> None:
        if decoder.items and decoder.items.was_misaligned:
            self.control.doubts.add(
                "rows_misaligned",
                f"{self.name} was joined in the middle of a row, which showed only later, so its "
                "first rows had their values in the wrong columns. Give the GNU Radio sink a "
                "vector length of one row.",
                subject=self.name,
            )
