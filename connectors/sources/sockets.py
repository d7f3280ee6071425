"""A ZeroMQ SUB or PULL socket."""

import re
import time
from typing import Any

import numpy as np
import zmq

from ..batch import Delivery, Labels, Reject
from ..errors import OptionError, Unreadable
from ..formats.base import Decoder
from ..formats.delimited import too_long
from ..formats.messages import MOST_FRAMES, Framing, decoder_for
from ..formats.packed import Packed
from ..parsing import selection
from ..parsing.converter import Converter, Table
from ..zeromq import Link
from .base import UNBOUND_RECORDS, Position, Source
from .reader import naming, wanted_names

_MOST_MESSAGES = 2**14
_MOST_BYTES = 2**20
_WAITED_SECONDS = 2e-4
_SHOWN_BYTES = 2**16  # of a rejected message
_HOPELESS = 4  # times the limit on a message, beyond which it is not even received
_RECORD = re.compile(rb'\{"(?!driftline")').match
_IS_END = re.compile(rb'\{"driftline": ?"end"').match  # as we write it, or as `json.dumps` does
_ARRAY = re.compile(rb'"dtype"').search  # `in` takes twice as long
_AT_ONCE, _READABLE = int(zmq.NOBLOCK), int(zmq.POLLIN)  # as enumerations they are slow
_MORE, _EVENTS = zmq.RCVMORE, zmq.EVENTS


class SocketSource(Source):
    is_live = True
    _link: Link | None = None

    def open(self, position: Position | None) -> None:
        options = self.options
        with naming(self.name):
            if options.format == "parquet":
                raise OptionError("parquet is a format of files, not of messages")
            if options.format in ("binary", "gnuradio") or options.dtype:
                Packed(options.format, options)  # a wrong dtype shows now, not at the first message
        self._framing = Framing(options)
        self._decoder: Decoder | None = None
        self._topic_at: int | None = None  # the position of the topic among the columns
        self._saved = position  # until there is a decoder to take it
        self._filtered = 0  # messages that `where` left out before there was a converter
        self._unbound: list[OptionError] = []
        self._count, self._wait, self._has_ended, self._takes_records = 0, -1.0, False, False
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
        most = 1 if self._decoder is None else min(most, _MOST_MESSAGES)
        messages, are_plain = self._receive(most, wait)
        if not messages:
            return Delivery()
        first = self._count + 1
        self._count += len(messages)

        located: set[int] = set()

        def locate(index: int) -> tuple[str, bytes]:
            """A message's text goes with its first reject only, as it may have thousands."""
            frames = [] if index in located else _frames(messages[index])
            located.add(index)
            text = b" ".join(frame[:_SHOWN_BYTES] for frame in frames)
            return f"{self.name} message {first + index}", text[:_SHOWN_BYTES]

        if are_plain and self._decoder and self.converter:
            table = self._decoder.decode(messages, self.converter)
            return self.converter.convert(table, locate)
        topics, payloads, indices, faults = self._unwrap(list(map(_frames, messages)))
        if self._decoder is None or self.converter is None:
            rejects = [_reject(*locate(index), cause) for index, cause in faults]
            filtered, self._filtered = self._filtered, 0
            return Delivery(rejects=rejects, filtered=filtered)
        table = self._decoder.decode(payloads, self.converter)
        if isinstance(self._decoder, Packed):
            self._check_alignment(self._decoder)
        if self._topic_at in self.converter.positions:
            table.cells[self._topic_at] = Labels.of(topics)[np.asarray(table.origins, np.int64)]
        if len(payloads) < len(messages):
            faults += [(indices[record], cause) for record, cause in table.faults]
            table = Table(
                table.cells, [indices[record] for record in table.origins], faults, table.unfit
            )
        return self.converter.convert(table, locate)

    def position(self) -> Position | None:
        """Nothing can be read again, but GNU Radio's rows are numbered on."""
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
                if not (self._takes_records and _RECORD(message)) or _ARRAY(message):
                    message, are_plain = [message], False
                    while socket.get(_MORE):
                        if len(message) < MOST_FRAMES:
                            message.append(receive())
                        else:
                            message.append(self._discard_frames())
                        size += len(message[-1])
                messages.append(message)
                if size >= _MOST_BYTES or not (flags or self._has_more(asked_at)):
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

    def _unwrap(
        self, messages: list[list[bytes]]
    ) -> tuple[list[bytes | None], list[Any], list[int], list[tuple[int, str]]]:
        """Topic, payload and index of each message that is for us, and those at fault."""
        topics, payloads, indices, faults = [], [], [], []
        for index, frames in enumerate(messages):
            try:
                size = sum(map(len, frames))
                if size > self.options.max_record_bytes and len(frames) <= MOST_FRAMES:
                    raise Unreadable(too_long(self.options))
                topic, payload = self._framing.split(frames)
                if not self._framing.is_wanted(topic):
                    continue
                if _IS_END(frames[-1]):
                    self._end(frames[-1])
                    continue
                if self._decoder is None:
                    self._bind(topic, payload)
                    if self._decoder is None:
                        self._filtered += 1
                        continue
                elif isinstance(payload, tuple) and not isinstance(self._decoder, Packed):
                    raise Unreadable("it is a NumPy array, unlike the messages before it")
            except Unreadable as error:
                faults.append((index, str(error)))
                continue
            topics.append(topic)
            payloads.append(payload)
            indices.append(index)
        return topics, payloads, indices, faults

    def _bind(self, topic: bytes | None, payload: Any) -> None:
        """Learn the layout from one message, so that how many came at once does not matter.

        Nothing is learnt from one that `where` leaves out.
        """
        decoder = decoder_for(payload, self.options, wanted_names(self))
        if self._saved and isinstance(decoder, Packed) and decoder.items:
            decoder.items.restore(self._saved["items"])
        survey = decoder.survey([payload])
        at = len(survey.names) if topic is not None and "topic" not in survey.names else None
        if at is not None:
            survey = survey._replace(
                names=[*survey.names, "topic"], sample=[*survey.sample, [topic]]
            )
        try:
            with naming(self.name):
                if selection.leaves_out(survey, self.options):
                    return
                self.converter = Converter(survey, self.options, self.request, self.control.doubts)
        except OptionError as error:
            self._unbound.append(error)
            if len(self._unbound) == UNBOUND_RECORDS:
                raise
            raise Unreadable(str(error).removeprefix(f"{self.name}: ")) from None
        self._decoder, self._topic_at = decoder, at
        is_json = survey.facts["format"] == "json"
        self._takes_records = is_json and topic is None and not self._framing.topics

    def _check_alignment(self, decoder: Packed) -> None:
        if decoder.items and decoder.items.was_misaligned:
            self.control.doubts.add(
                "rows_misaligned",
                f"{self.name} was joined in the middle of a row, which showed only later, so its "
                "first rows had their values in the wrong columns. Give the GNU Radio sink a "
                "vector length of one row.",
                subject=self.name,
            )

    def _end(self, message: bytes) -> None:
        if self.options.stop_at_end:
            self._has_ended = True
            if rows := re.search(rb'"rows": ?(\d{1,18})', message):
                self.last_seq = int(rows[1]) - 1


def _frames(message: Any) -> list[bytes]:
    return message if isinstance(message, list) else [message]


def _reject(place: str, text: bytes, cause: str) -> Reject:
    return Reject(place, cause, text.decode(errors="backslashreplace"), 0)
