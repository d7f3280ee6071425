"""A WebSocket as a source."""

import re
from typing import Any

import numpy as np

from ..batch import Delivery
from ..errors import DataError, OptionError, quote
from ..feeds import chatter
from ..feeds.line import Down, Event, Message
from ..feeds.settings import WebSocketSettings
from ..parsing.cells import take
from ..parsing.converter import Converter, Survey, Table
from ..parsing.selection import text_of
from ..wording import amount
from .base import UNBOUND_RECORDS, Position
from .connected import ConnectedSource
from .messages import is_end
from .reader import naming, wanted_names

_TOLD = 3  # kinds of message that hold no row
_SHOWN = 200  # characters of one
_NOTABLE = 0.01  # as a share of the rows
_NORMAL = 1000
_FORBIDDING = (1008, 3000, 3003, 4001, 4003, 4004, 4401, 4403)  # codes for "not allowed"


class WebSocketSource(ConnectedSource):
    _has_doubted = False

    def open(self, position: Position | None) -> None:
        with naming(self.name):
            settings = WebSocketSettings(self.options)
        from ..feeds.websocket import WebSocketLine

        self._asides, self._kinds = 0, set[bytes]()
        self._unread = 0  # those of the asides that look like data
        self._numbered_asides = int((position or {}).get("numbered_asides", 0))
        line = WebSocketLine(settings)
        line.reconnects = not self.options.stop_at_close
        self._begin(settings, line, position)

    def position(self) -> Position | None:
        return {**(super().position() or {}), "numbered_asides": self._numbered_asides}

    def close(self) -> None:
        if self._line is not None and self._asides:
            messages = amount(self._asides, "message")
            self.control.tell(f"{self.name}: {messages} held no row")
        super().close()

    def _note(self, event: Event) -> None:
        if isinstance(event, Down) and event.code == _NORMAL and self.options.stop_at_close:
            self._has_ended = True
        elif isinstance(event, Down) and event.code in _FORBIDDING and not self.converter:
            raise DataError(f"cannot read {self.name}: before any row, {event.reason}")
        else:
            super()._note(event)

    def _admit(self, message: Message) -> list[bytes] | None:
        return [message.payload]

    def _is_repeat(self, message: Message, mark: bytes, is_known: bool) -> bool | None:
        return None if is_known and self._earlier[mark] > 0 else False

    def _are_repeats(self, delivery: Delivery) -> bool:
        """Whether rows are repeats: they come before this connection's new rows, or are old."""
        if self._is_ambiguous:
            return False
        return not self._has_moved_on or not len(delivery.batch) or self._is_old(delivery)

    @property
    def _is_ambiguous(self) -> bool:
        """Whether honest messages are so often alike that a repeat cannot be told from one."""
        bound = self.converter.bound if self.converter else {}
        return self._history.has_twins and not bound.keys() & {"time", "seq", "key_seq"}

    def _consequence(self) -> str:
        text = "Rows of that time are missing, unless the server sent them afterwards."
        if self.converter and self._is_ambiguous:
            text += " Any that it sent twice count twice, since rows have no time to tell them by."
        return text

    def _vet(self, trial: Converter) -> None:
        if not chatter.is_row(trial, wanted_names(self)):
            found = ", ".join(quote(trial.names[at]) for at in chatter.values_of(trial).values())
            raise OptionError(f"{found or 'it'} holds no measurement. Choose one with --column.")

    def _note_misfit(self, error: OptionError, survey: Survey) -> None:
        self._remember_misfit(error, survey)

    def _sift(self, table: Table, messages: list[Any]) -> Table:
        table.faults = [
            (index, cause)
            for index, cause in table.faults
            if len(payload := messages[index][-1]) > self.options.max_record_bytes
            or not chatter.is_aside(payload, cause, self._takes_records)
        ]
        if self.converter is not None:
            table = self._without_strangers(table, self.converter, messages)
        super()._sift(table, messages)
        if len(self._fruitful) < len(messages) and not self._filtered:
            accounted = {*self._fruitful, *(index for index, _ in table.faults)}
            for index, frames in enumerate(messages):
                if index not in accounted and not is_end(frames[-1]):
                    self._pass_over(frames[-1])
        return table

    def _without_strangers(self, table: Table, converter: Converter, messages: list[Any]) -> Table:
        """Take out the records that have none of the measurements."""
        strangers, rows = set(table.unfit), range(len(table.origins))
        if not chatter.values_of(converter):  # every column is read, and they lack most
            columns = [cells for cells in table.cells.values() if isinstance(cells, list)]
            absent = (sum(cells[row] is None for cells in columns) for row in rows)
            strangers = {row for row, count in enumerate(absent) if 2 * count > len(table.cells)}
        if converter.survey.facts["format"] == "csv":  # JSON among lines of text
            is_talk = [chatter.is_document(frames[-1]) for frames in messages]
            strangers |= {row for row in rows if is_talk[table.origins[row]]}
        if "seq" in converter.bound and (strangers or self._numbered_asides):
            at = converter.bound["seq"][0]
            table.cells[at] = self._renumbered(list(table.cells[at]), strangers)
        if not strangers:
            return table
        kept: Any = np.array([row for row in rows if row not in strangers], np.int64)
        cells = {at: take(column, kept) for at, column in table.cells.items()}
        return Table(cells, take(table.origins, kept), table.faults)

    def _renumbered(self, cells: list[Any], strangers: set[int]) -> list[Any]:
        """Close up the sequence numbers that heartbeats used, which are not rows lost."""
        for row, cell in enumerate(cells):
            if (text := text_of(cell)).isdecimal() and len(text) < 20:
                self._numbered_asides += row in strangers
                cells[row] = int(text) - self._numbered_asides
        return cells

    def _doubt_unread(self) -> None:
        is_many = self._unread >= max(UNBOUND_RECORDS, _NOTABLE * self._rows)
        if (self.converter or not self._misfit) and (is_many or self._has_doubted):
            self._has_doubted = True
            self.control.doubts.add(
                "other_messages",
                f"{self._unread:,} messages of {self.name} hold numbers, but not the columns, and "
                "were passed over. If they are rows, check --column and source.records; if not, "
                "say which messages are with source.where.",
                subject=str(self.name),
            )

    def _pass_over(self, payload: bytes) -> None:
        self._asides += 1
        if not self.options.where and chatter.has_measurement(payload):
            self._unread += 1
            self._doubt_unread()
        is_complaint = chatter.is_complaint(payload)
        if not is_complaint and len(self._kinds) >= _TOLD:
            return
        shown = quote(self._secrets.scrub(payload[: 2**16].decode(errors="replace")), _SHOWN)
        if is_complaint:
            text = f"{self.name} reported an error, so rows may be missing: {shown}"
            self.control.doubts.add("server_error", text, subject=str(self.name))
        elif (kind := re.sub(rb"[\d.]+", b"", payload[:40])) not in self._kinds:
            self._kinds.add(kind)
            self.control.tell(f"passing over messages that hold no row, such as {shown}")
