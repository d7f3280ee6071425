"""An MQTT topic as a sink. A row is delivered once the broker has acknowledged it."""

import re
import time
from typing import TYPE_CHECKING, Any

from ..errors import OptionError
from ..feeds.gaps import Gaps
from ..feeds.line import Down
from ..feeds.settings import MqttSettings
from .backlog import Backlog, Message, rows_in
from .base import Sink
from .messages import MessageSink

if TYPE_CHECKING:
    from ..feeds.publisher import Publisher

_SETTLE_SECONDS = 0.05  # for which a checkpoint waits, rather than hold messages
_STALLED_SECONDS = 2.0  # in which the broker takes nothing


class MqttSink(MessageSink):
    def open(self, position: Any) -> None:
        try:
            settings = MqttSettings(self.options)
        except OptionError as error:
            raise OptionError(f"{self.name}: {error}") from None
        from ..feeds.publisher import Publisher

        self._prepare(position, settings.topics[0])
        if settings.exposure:
            self.control.tell(settings.exposure)
        self._sender = sender = _Sender(
            self, Publisher(settings, self.options.retain), self._backlog
        )
        sender.connect()
        self._is_open = True

    def _in_topic(self, key: str) -> str:
        """A key as part of a topic.

        Wildcards and control characters are escaped as in a URL, so keys stay apart.
        """
        return re.sub(r"[%+#\x00-\x1f\x7f-\x9f]", lambda found: f"%{ord(found[0]):02X}", key) or "%"


class _Sender:
    def __init__(self, sink: Sink, line: "Publisher", backlog: Backlog) -> None:
        self._sink, self._line, self._backlog = sink, line, backlog
        self._control, self._drops = sink.control, sink.options.when_slow == "drop"
        self._gaps = Gaps(sink.name, sink.control, f"sending to {sink.name}")
        self._failure: Exception | None = None
        self._unheard = 0  # rows, as the doubt last had it
        self.has_given_up = False

    def connect(self) -> None:
        """Wait for the broker, so that a refusal comes before any row. Who may drop tries once."""
        self._line.start()
        while not self._gaps.is_open and not self._control.is_stopping():
            if not isinstance(event := self._line.inbox.take(0, 0, 0.05), list):
                self._gaps.note(event)
                if self._drops and isinstance(event, Down):
                    return

    def await_peers(self) -> None:
        """Wait for nobody, since a broker does not say who is subscribed."""

    def send(self, messages: list[Message]) -> None:
        done, moved_at = 0, time.monotonic()
        try:
            while done < len(messages) and not self.has_given_up:
                self._attend()
                if (room := self._sink.options.queue - self._line.owed) > 0:
                    some = messages[done : done + room]
                    self._backlog.add(some)
                    done, moved_at = done + len(some), time.monotonic()
                    self._line.post([(f[0].decode(), f[-1], rows) for f, rows in some])
                    self._backlog.trim(self._line.owed)
                elif self._drops:
                    break
                else:
                    self._line.await_progress()
                self.has_given_up = self._is_out_of_time(moved_at)
        finally:
            if self._drops:
                self._sink.drop(rows_in(messages[done:]))
            else:
                self._backlog.hold(messages[done:])

    def settle(self) -> bool:
        deadline = time.monotonic() + _SETTLE_SECONDS
        while self._backlog.sent and self._line.owed and time.monotonic() < deadline:
            self._line.await_progress()
        self._attend()
        self._backlog.trim(self._line.owed)
        return not self._backlog.forgotten

    def finish(self, ends: list[list[bytes]]) -> None:
        try:
            if self._drain():
                self._backlog.trim()
                self._line.post([(frames[0].decode(), frames[-1], 0) for frames in ends])
                self._drain()
        finally:
            self._line.close()
            self._backlog.trim(self._line.owed)
            self._backlog.recall()
            self._raise_doubts()

    def _drain(self) -> bool:
        """Wait for the broker to take all that is owed, and say whether it has."""
        owed, moved_at = self._line.owed, time.monotonic()
        while self._line.owed and not self._failure:
            self._attend()
            if self._line.owed < owed:
                owed, moved_at = self._line.owed, time.monotonic()
            is_stalled = time.monotonic() > moved_at + _STALLED_SECONDS
            if self._is_out_of_time(moved_at) or (self._drops and is_stalled):
                return False
            self._line.await_progress()
        self._attend()
        return not self._failure and not self.has_given_up

    def _is_out_of_time(self, moved_at: float) -> bool:
        is_behind = time.monotonic() > moved_at + _SETTLE_SECONDS
        return self._sink.patience.has_run_out(is_behind)

    def _attend(self) -> None:
        while len(self._line.inbox):
            event = self._line.inbox.take(0, 0, 0)
            assert not isinstance(event, list)
            if isinstance(event, Exception):
                self._failure = event
            self._gaps.note(event)
            if self._gaps.is_open:
                self._raise_doubts()
        if self._line.rows_unheard > self._unheard:
            self._raise_doubts()

    def _raise_doubts(self) -> None:
        name, resent = self._sink.name, self._line.rows_resent
        text = "Rows that were on their way are lost at qos=0; with seq=true, readers count them."
        if self._sink.options.qos:
            text = "Rows that the broker had acknowledged are lost only if it crashed."
            if resent and self._sink.options.qos == 1:
                text += f" {resent:,} that it had not were sent again, and may arrive twice."
        self._gaps.doubt(text)
        self._unheard = self._line.rows_unheard
        if self._unheard:
            text = (
                f"Nobody was subscribed to {name} for {self._unheard:,} of its rows so far, and "
                "the broker discarded them. Start the reader first."
            )
            self._control.doubts.add("nobody_listened", text, subject=str(name))
