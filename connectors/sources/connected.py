"""What the WebSocket and MQTT sources share: a line that may drop, and then repeat itself."""

import time
from abc import abstractmethod
from collections import Counter, deque
from typing import Any

from msgspec import convert, structs

from ..batch import Delivery, Reject
from ..doubts import Doubts
from ..errors import MissingColumn, OptionError, Unreadable, quote
from ..feeds import chatter
from ..feeds.gaps import Gaps
from ..feeds.history import History, digest
from ..feeds.line import Event, Line, Message, Opened
from ..feeds.settings import Settings
from ..formats.messages import Framing, decoder_for
from ..parsing.converter import Converter, Survey, Table
from ..wording import amount
from .base import UNBOUND_RECORDS, Position
from .messages import MOST_BYTES, MOST_MESSAGES, MessageSource, is_end, surveyed
from .reader import wanted_names

_BUSY_SECONDS = 0.2  # for which one read goes on through messages that give no rows
_MOST_LAYOUTS = 1000


class ConnectedSource(MessageSource):
    _line: Line | None = None

    def _begin(self, settings: Settings, line: Line, position: Position | None) -> None:
        self._prepare(Framing(structs.replace(self.options, topic="")))
        self._secrets = settings.secrets
        self._gaps = Gaps(self.name, self.control, f"reading from {self.name}")
        self._taken: deque[Message] = deque()  # from the line, and not yet read
        self._history = History()  # of the messages that gave rows
        self._earlier: Counter[bytes] = Counter()  # those that came before this connection
        self._fruitful: list[int] = []  # which of the messages last converted gave rows
        self._latest: float | None = None  # the greatest stamp so far
        self._has_moved_on = False  # whether this connection has given a row that is not old
        self._rows = self._repeated = 0
        self._lacking: dict[int, tuple[str, str]] = {}
        self._misfit: OptionError | None = None
        self._misfits, self._misfit_at, self._has_warned = 0, 0.0, False
        if position and "gaps" in position:
            self._gaps.restore(position["gaps"])
            self._history.restore(position["history"])
            self._repeated = int(position["repeated"])
            self._latest = convert(position["latest"], int | float | None)
        if settings.exposure:
            self.control.tell(settings.exposure)
        self._line = line
        line.start()

    def read(self, most: int, wait: float) -> Delivery | None:
        before = self._repeated
        delivery = self._next_delivery(most, wait)
        if self._repeated > before:
            self._raise_doubts()
        return delivery

    def _next_delivery(self, most: int, wait: float) -> Delivery | None:
        assert self._line
        began_at = time.monotonic()
        while not self._has_ended:
            if not self._taken:
                left = began_at + wait - time.monotonic()
                found = self._line.inbox.take(min(most, MOST_MESSAGES), MOST_BYTES, left)
                if not isinstance(found, list):
                    self._note(found)
                    continue
                if not found:
                    break
                self._taken += found
            delivery = self._read_taken(most)
            if len(delivery.batch) or delivery.rejects or delivery.filtered:
                return delivery
            if time.monotonic() > began_at + _BUSY_SECONDS:
                break
        self._judge_misfits()
        return None if self._has_ended else Delivery()

    def position(self) -> Position | None:
        """What a resumed run needs to know the messages that come again."""
        return {
            "gaps": self._gaps.snapshot(),
            "history": self._history.snapshot(),
            "repeated": self._repeated,
            "latest": self._latest,
        }

    def close(self) -> None:
        if self._line is not None:
            self._line.close()
            self._raise_doubts()
            self._line = None

    @abstractmethod
    def _admit(self, message: Message) -> list[bytes] | None:
        """The frames of a message, or None if it is to be ignored."""

    @abstractmethod
    def _is_repeat(self, message: Message, mark: bytes, is_known: bool) -> bool | None:
        """Whether a message has been had already.

        None if its rows must decide. `is_known` says that the same bytes have come before.
        """

    @abstractmethod
    def _are_repeats(self, delivery: Delivery) -> bool:
        """Judge such a message by the rows that it gave."""

    @abstractmethod
    def _consequence(self) -> str:
        """What the gaps mean for the rows."""

    def _note(self, event: Event) -> None:
        self._gaps.note(event)
        if isinstance(event, Opened):
            self._earlier, self._has_moved_on = self._history.counted(), False
            self._raise_doubts()

    def _raise_doubts(self) -> None:
        self._gaps.doubt(self._consequence())
        if self._repeated:
            rows = amount(self._repeated, "row")
            text = f"{self.name} sent {rows} again, byte for byte. Each is counted once."
            self.control.doubts.add("sent_again", text, subject=str(self.name))

    def _read_taken(self, most: int) -> Delivery:
        """Convert messages up to one that may be a repeat, which is converted by itself."""
        batch: list[list[bytes]] = []
        marks: list[bytes] = []
        met: set[bytes] = set()
        is_repeat: bool | None = False
        while self._taken and len(batch) < (most if self._decoder else 1) and is_repeat is False:
            message = self._taken[0]
            mark = digest(message.topic + b"\0" + message.payload)
            verdict = self._is_repeat(message, mark, mark in met or mark in self._history)
            if batch and verdict is not False:
                break
            is_repeat = verdict
            if (frames := self._admit(self._taken.popleft())) is None:
                continue
            is_last = is_end(frames[-1])
            batch.append(
                frames if is_last else [*frames[:-1], self._secrets.scrub_data(frames[-1])]
            )
            marks.append(mark)
            met.add(mark)
            if is_last:
                break
        if not batch:
            return Delivery()
        delivery = self._convert(batch)
        if is_repeat or (is_repeat is None and self._are_repeats(delivery)):
            self._earlier[marks[0]] -= 1
            self._repeated += len(delivery.batch)
            return Delivery()
        for index in self._fruitful:
            self._history.add(marks[index])
        self._note_rows(delivery)
        if self._secrets:
            scrub = self._secrets.scrub
            delivery.rejects = [
                Reject(one.place, scrub(one.cause), scrub(one.text), one.row)
                for one in delivery.rejects
            ]
        return delivery

    def _note_rows(self, delivery: Delivery) -> None:
        if len(delivery.batch) and self._line:
            self._rows += len(delivery.batch)
            self._line.note_progress()
            if not self._is_old(delivery):
                self._latest, self._has_moved_on = _stamp(delivery), True

    def _is_old(self, delivery: Delivery) -> bool:
        """Whether rows are stamped before one that has been read."""
        stamp = _stamp(delivery)
        return stamp is not None and self._latest is not None and stamp < self._latest

    def _sift(self, table: Table, messages: list[Any]) -> Table:
        self._fruitful = list(dict.fromkeys(table.origins))
        return table

    def _bind(self, topic: bytes | None, payload: Any) -> None:
        """Find the columns in a first message.

        If the columns are in a list of records, each of those is a row.
        """
        given = self.options
        if not given.records and (path := self._list_of_rows(topic, payload)):
            self.options = structs.replace(given, records=path)
        super()._bind(topic, payload)
        if self.converter is None:
            self.options = given
        elif self.options is not given:
            self.control.tell(f"{self.name}: each entry of {quote(self.options.records)} is a row")

    def _list_of_rows(self, topic: bytes | None, payload: Any) -> str | None:
        """The path of a list in a message whose records have the columns.

        Else only a list's first record would be read, under a name such as data.0.price.
        """
        if any(step.isdigit() for name in wanted_names(self) for step in name.split(".")):
            return None
        for path in chatter.lists_of_records(payload)[:8]:
            options = structs.replace(self.options, records=path)
            try:
                survey, _ = surveyed(decoder_for(payload, options, ()), topic, payload)
                trial = self._trial(survey)
                whole = decoder_for(payload, self.options, ()).survey([payload]).names
            except (OptionError, Unreadable):
                continue
            values = [survey.names[at] for at in chatter.values_of(trial).values()]
            if values and not any(name in whole for name in values):
                return path
        return None

    def _trial(self, survey: Survey) -> Converter:
        """A converter that raises no doubts. Names that lack a column are searched only once."""
        names = hash(tuple(survey.names))
        if names in self._lacking:
            raise MissingColumn(*self._lacking[names])
        try:
            return Converter(survey, self.options, self.request, Doubts(lambda _: None))
        except MissingColumn as error:
            if len(self._lacking) < _MOST_LAYOUTS:
                self._lacking[names] = error.column, str(error)
            raise

    def _converter_for(self, survey: Survey) -> Converter:
        self._vet(self._trial(survey))
        return super()._converter_for(survey)

    def _vet(self, trial: Converter) -> None:
        """Raise OptionError if a first message has the columns, but is not a row."""

    def _remember_misfit(self, error: OptionError, survey: Survey) -> None:
        """Note a message that lacks the columns, before any has had them."""
        error.args = (self._secrets.scrub(str(error)),)
        if (is_data := chatter.looks_like_data(survey)) or not self._misfits:
            self._misfit = error
        if self._misfit_at == 0 or (is_data and not self._misfits):
            self._misfit_at = time.monotonic()
        self._misfits += is_data

    def _judge_misfits(self) -> None:
        """Stop the run if messages keep coming without the columns.

        Greetings may go on for ever, but data without the columns means a wrong option.
        """
        if self._misfit is None or self.converter is not None:
            return
        is_overdue = time.monotonic() > self._misfit_at + self.options.quiet_after
        is_plenty = self._misfits >= UNBOUND_RECORDS
        is_over = self._has_ended or (self._misfits and self.control.is_stopping())
        if is_over or (is_plenty and is_overdue):
            raise self._misfit
        if (is_plenty or is_overdue) and not self._has_warned:
            self._has_warned = True
            self.control.tell(f"no message has held a row so far. {self._misfit}")


def _stamp(delivery: Delivery) -> float | None:
    """The greatest time among some rows, if they have one."""
    times = delivery.batch.columns.get("time")
    return times.max().item() if times is not None and len(times) else None
