"""Messages to rows: what the ZeroMQ, WebSocket and MQTT sources share."""

import re
from typing import Any

import numpy as np

from ..batch import Delivery, Labels, Reject
from ..errors import OptionError, Unreadable
from ..formats.base import Decoder
from ..formats.delimited import too_long
from ..formats.messages import MOST_FRAMES, Framing, decoder_for
from ..formats.packed import Packed
from ..parsing import selection
from ..parsing.converter import Converter, Survey, Table
from .base import UNBOUND_RECORDS, Source
from .reader import naming, wanted_names

MOST_MESSAGES, MOST_BYTES = 2**14, 2**20
"""Of one read."""
is_end = re.compile(rb'\{"driftline": ?"end"').match  # as we write it, or as `json.dumps` does
_SHOWN_BYTES = 2**16  # of a rejected message


class MessageSource(Source):
    """A live source whose rows come in messages.

    A message is bytes, or a list of frames: perhaps a topic, and then the payload.
    """

    is_live = True

    def _prepare(self, framing: Framing) -> None:
        options = self.options
        with naming(self.name):
            if options.format == "parquet":
                raise OptionError("parquet is a format of files, not of messages")
            if options.format in ("binary", "gnuradio") or options.dtype:
                Packed(options.format, options)  # a wrong dtype shows now, not at the first message
        self._framing = framing
        self._decoder: Decoder | None = None
        self._topic_at: int | None = None  # the position of the topic among the columns
        self._filtered = 0  # messages that `where` left out before there was a converter
        self._unbound: list[OptionError] = []
        self._count, self._has_ended = 0, False
        self._takes_records = False  # whether messages are JSON with no topic

    def _convert(self, messages: list[Any], are_plain: bool = False) -> Delivery:
        """Give one message at a time until there is a decoder. `are_plain` skips the framing."""
        first = self._count + 1
        self._count += len(messages)

        located: set[int] = set()

        def locate(index: int) -> tuple[str, bytes]:
            """Name the place of each reject.

            A message's text goes with its first reject only, as it may have thousands.
            """
            frames = [] if index in located else _frames(messages[index])
            located.add(index)
            text = b" ".join(frame[:_SHOWN_BYTES] for frame in frames)
            return f"{self.name} message {first + index}", text[:_SHOWN_BYTES]

        if are_plain and self._decoder and self.converter:
            table = self._decoder.decode(messages, self.converter)
            return self.converter.convert(table, locate)
        topics, payloads, indices, faults = self._unwrap(list(map(_frames, messages)))
        if self._decoder is None or self.converter is None:
            faults = self._sift(Table({}, [], faults), messages).faults
            rejects = [_reject(*locate(index), cause) for index, cause in faults]
            filtered, self._filtered = self._filtered, 0
            return Delivery(rejects=rejects, filtered=filtered)
        table = self._decoder.decode(payloads, self.converter)
        if self._topic_at in self.converter.positions:
            table.cells[self._topic_at] = Labels.of(topics)[np.asarray(table.origins, np.int64)]
        if len(payloads) < len(messages):
            faults += [(indices[record], cause) for record, cause in table.faults]
            table = Table(
                table.cells, [indices[record] for record in table.origins], faults, table.unfit
            )
        return self.converter.convert(self._sift(table, messages), locate)

    def _sift(self, table: Table, messages: list[Any]) -> Table:
        """The table without the rows and faults of messages that were not meant as rows."""
        return table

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
                if is_end(frames[-1]):
                    self._end(frames[-1])
                    continue
                if self._decoder is None:
                    self._bind(topic, payload)
                    if self._decoder is None:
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
        decoder = self._decoder_for(payload)
        survey, at = surveyed(decoder, topic, payload)
        try:
            with naming(self.name):
                if selection.leaves_out(survey, self.options):
                    self._filtered += 1
                    return
                self.converter = self._converter_for(survey)
        except OptionError as error:
            self._note_misfit(error, survey)
            return
        self._decoder, self._topic_at = decoder, at
        is_json = survey.facts["format"] == "json"
        self._takes_records = is_json and topic is None and not self._framing.topics

    def _decoder_for(self, payload: Any) -> Decoder:
        return decoder_for(payload, self.options, wanted_names(self))

    def _converter_for(self, survey: Survey) -> Converter:
        return Converter(survey, self.options, self.request, self.control.doubts)

    def _note_misfit(self, error: OptionError, survey: Survey) -> None:
        """Reject a first message that lacks the columns. After many, the options are at fault."""
        self._unbound.append(error)
        if len(self._unbound) == UNBOUND_RECORDS:
            raise error
        raise Unreadable(str(error).removeprefix(f"{self.name}: "))

    def _end(self, message: bytes) -> None:
        if self.options.stop_at_end:
            self._has_ended = True
            if rows := re.search(rb'"rows": ?(\d{1,18})', message):
                self.last_seq = int(rows[1]) - 1


def surveyed(decoder: Decoder, topic: bytes | None, payload: Any) -> tuple[Survey, int | None]:
    """What one message holds, and the position at which its topic was added as a column."""
    survey = decoder.survey([payload])
    if topic is None or "topic" in survey.names:
        return survey, None
    longer = survey._replace(names=[*survey.names, "topic"], sample=[*survey.sample, [topic]])
    return longer, len(survey.names)


def _frames(message: Any) -> list[bytes]:
    return message if isinstance(message, list) else [message]


def _reject(place: str, text: bytes, cause: str) -> Reject:
    return Reject(place, cause, text.decode(errors="backslashreplace"), 0)
