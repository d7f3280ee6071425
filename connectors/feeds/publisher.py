"""Publishing to an MQTT broker, and knowing what it has acknowledged."""

import threading
from collections import deque
from dataclasses import dataclass
from typing import Any

from paho.mqtt import client as paho

from ..errors import DataError, quote
from .line import TICK_SECONDS
from .mqtt import MqttLine, new_client_id
from .settings import MqttSettings

_USUAL_WINDOW, _WIDEST_WINDOW = 20, 100  # messages on their way
_NO_SUBSCRIBERS = 0x10  # a reason code


@dataclass(slots=True)
class _Letter:
    topic: str
    payload: bytes
    rows: int
    is_delivered: bool = False


class Publisher(MqttLine):
    """Sends messages in order, and again until the broker has acknowledged them."""

    def __init__(self, settings: MqttSettings, retains: bool) -> None:
        super().__init__(settings, settings.client_id or new_client_id(), is_lasting=False)
        self._retains, self._window = retains, _USUAL_WINDOW
        self._owed: deque[_Letter] = deque()  # from the first that is not delivered
        self._unsent: deque[_Letter] = deque()
        self._flying: dict[int, _Letter] = {}
        self._answers: list[tuple[int, Any]] = []
        self._has_moved = threading.Event()
        self.rows_unheard = 0  # to which nobody was subscribed
        self.rows_resent = 0

    @property
    def owed(self) -> int:
        """How many of the latest messages may not have reached the broker."""
        return len(self._owed)

    def post(self, messages: list[tuple[str, bytes, int]]) -> None:
        """Queue and send messages, each a topic, a payload and the number of its rows."""
        letters = [_Letter(*message) for message in messages]
        with self._lock:
            self._owed += letters
            self._unsent += letters
            self._send()

    def await_progress(self) -> None:
        self._has_moved.wait(TICK_SECONDS)
        self._has_moved.clear()

    def _attach(self, client: paho.Client) -> None:
        client.on_publish = lambda _, __, packet, code, ___: self._answers.append((packet, code))

    def _begin(self, has_session: bool, told: Any) -> None:
        settings = self._settings
        if getattr(told, "MaximumQoS", 2) < settings.qos:
            problem = f"the broker takes no more than qos={told.MaximumQoS}"
            raise DataError(f"cannot write {settings.name}: {problem}")
        if self._retains and not getattr(told, "RetainAvailable", True):
            raise DataError(f"cannot write {settings.name}: the broker does not retain messages")
        self._window = min(getattr(told, "ReceiveMaximum", _USUAL_WINDOW), _WIDEST_WINDOW)
        self._most_bytes = getattr(told, "MaximumPacketSize", 2**28 - 1)
        if settings.qos:  # the library sends them again
            self.rows_resent += sum(letter.rows for letter in self._flying.values())
        else:  # they never left
            self._unsent.extendleft(reversed(self._flying.values()))
            self._flying.clear()
        self._opened(has_session)

    def _attend(self) -> None:
        self._send()
        while self._answers:
            answers, self._answers = self._answers, []
            for packet, code in answers:
                self._note_answer(packet, code)
            self._send()
            self.note_progress()
            self._has_moved.set()

    def _note_answer(self, packet: int, code: Any) -> None:
        if (letter := self._flying.pop(packet, None)) is None:
            return
        if code.is_failure:
            problem = f"the broker refused a message to {quote(letter.topic)}: {str(code).lower()}"
            raise DataError(f"cannot write {self._settings.name}: {problem}")
        letter.is_delivered = True
        if code.value == _NO_SUBSCRIBERS and not self._retains:
            self.rows_unheard += letter.rows
        while self._owed and self._owed[0].is_delivered:
            self._owed.popleft()

    def _send(self) -> None:
        while self._is_up and self._unsent and len(self._flying) < self._window:
            letter = self._unsent[0]
            if len(letter.payload) + len(letter.topic.encode()) + 10 > self._most_bytes:
                raise DataError(
                    f"cannot write {self._settings.name}: the broker takes messages of at most "
                    f"{self._most_bytes:,} bytes. Lower the option rows, or choose fewer columns"
                )
            is_retained = self._retains and letter.rows > 0  # an end would stop later readers
            sent = self._client.publish(
                letter.topic, letter.payload, self._settings.qos, is_retained
            )
            self._flying[sent.mid] = self._unsent.popleft()
