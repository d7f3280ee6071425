"""A connection that a thread keeps up, and the queue through which it tells the run."""

import random
import socket
import ssl
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from typing import Any, NamedTuple

from ..errors import DataError
from .settings import Settings

TICK_SECONDS = 0.05  # between a thread's looks at whether it is to stop
CONNECT_SECONDS = 10.0
_FIRST_DELAY = 0.1  # seconds; it doubles with each failure
_STEADY_SECONDS = 10.0  # for which a connection must last to count as a success without rows
_ABSENT_SECONDS = 30.0  # for which a server that has never answered is tried
_REFUSED_SECONDS = 60.0  # for which one that once accepted may refuse
_INBOX_BYTES = 2**25
_OVERHEAD_BYTES = 250  # of a message in memory


class Message(NamedTuple):
    payload: bytes
    topic: bytes = b""
    packet: int = 0  # MQTT's number for it
    qos: int = 0
    is_retained: bool = False
    is_redelivered: bool = False


class Opened(NamedTuple):
    at: float  # by the wall clock
    number: int  # counted from 1
    has_session: bool  # whether the server kept messages for it meanwhile


class Down(NamedTuple):
    """A connection has ended, or an attempt at one has failed."""

    since: float  # when the server was last heard
    reason: str
    code: int | None = None  # with which a WebSocket was closed


Event = Opened | Down | Exception


class Dropped(Exception):
    """A connection ended or could not be made, and trying again may mend that."""

    def __init__(self, reason: str, code: int | None = None, delay: float = 0.0) -> None:
        super().__init__(reason)
        self.code, self.delay = code, delay  # the seconds that the server asked to be left alone


class Refused(Dropped):
    """The server will answer the same next time."""


class Inbox:
    """Messages and events in their order. The thread stops reading while it is full."""

    def __init__(self) -> None:
        self._items: deque[Message | Event] = deque()
        self._size = 0
        self._changed = threading.Condition()
        self.has_been_full = False

    def __len__(self) -> int:
        return len(self._items)

    def put(self, *items: Message | Event) -> None:
        with self._changed:
            self._items += items
            self._size += sum(map(_size, items))
            self._changed.notify_all()

    def await_room(self) -> bool:
        """Wait a tick at most, and say whether there is room."""
        if self._size < _INBOX_BYTES:
            return True
        self.has_been_full = True
        with self._changed:
            return self._changed.wait_for(lambda: self._size < _INBOX_BYTES, TICK_SECONDS)

    def take(self, most: int, most_bytes: int, wait: float) -> list[Message] | Event:
        """The next event, or the messages that come before it."""
        messages: list[Message] = []
        with self._changed:
            items, size = self._items, 0
            if not items and wait > 0:
                self._changed.wait(wait)
            if items and not isinstance(first := items[0], Message):
                self._size -= _size(items.popleft())
                return first
            while items and len(messages) < most and size < most_bytes:
                if not isinstance(item := items[0], Message):
                    break
                messages.append(item)
                size += _size(items.popleft())
            self._size -= size
            self._changed.notify_all()
        return messages


def _size(item: Any) -> int:
    return _OVERHEAD_BYTES + (len(item.payload) + len(item.topic) if type(item) is Message else 0)


class Line(ABC):
    """Connects, and after every failure again, with a delay that grows."""

    _longest_delay = 30.0  # seconds

    def __init__(self, settings: Settings) -> None:
        self.inbox, self._settings = Inbox(), settings
        self.connections = 0
        self.reconnects = True  # after the server has closed in the normal way
        self._failures = 0
        self._heard_at = time.time()
        self._is_closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_up, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def note_progress(self) -> None:
        """Say that rows are getting through, so that the next delay is the shortest."""
        self._failures = 0

    def close(self) -> None:
        self._is_closing.set()
        if self._thread.is_alive():
            self._thread.join(0.5)  # it may be waiting for a server that does not answer

    @abstractmethod
    def _serve(self) -> None:
        """Make one connection, call `_opened`, and use it until closing or a failure."""

    def _opened(self, has_session: bool = False) -> None:
        self.connections += 1
        self._heard_at = time.time()
        self.inbox.put(Opened(self._heard_at, self.connections, has_session))

    def _keep_up(self) -> None:
        try:
            self._connect_again_and_again()
        except Exception as error:  # raised again in the thread of the run
            self.inbox.put(error)

    def _connect_again_and_again(self) -> None:
        began_at, refused_at, told = time.monotonic(), None, ""
        while not self._is_closing.is_set():
            before, tried_at = self.connections, time.monotonic()
            try:
                self._serve()
                return
            except Dropped as error:
                failure = error
            except (OSError, UnicodeError) as error:
                failure = _explained(error, bool(self._settings.tls) and not self.connections)
            now, reason = time.monotonic(), self._settings.secrets.scrub(str(failure))[:300]
            is_refused, had_opened = isinstance(failure, Refused), self.connections > before
            refused_at = (refused_at or now) if is_refused else None
            if not self.connections and (is_refused or now > began_at + _ABSENT_SECONDS):
                raise DataError(f"cannot connect to {self._settings.name}: {reason}")
            if refused_at and now > refused_at + _REFUSED_SECONDS:
                raise DataError(f"cannot connect to {self._settings.name} again: {reason}")
            if had_opened or reason != told:
                self.inbox.put(Down(self._heard_at, told := reason, failure.code))
            if failure.code == 1000 and not self.reconnects:
                return
            if had_opened and now > tried_at + _STEADY_SECONDS:
                self._failures = 0
            self._back_off(failure.delay)

    def _back_off(self, least: float) -> None:
        """Wait. Rows of the last connection that are read meanwhile cut the wait short."""
        self._failures += 1
        began_at, jitter = time.monotonic(), random.uniform(0.7, 1)
        while not self._is_closing.wait(TICK_SECONDS / 2):
            doubled = _FIRST_DELAY * 2.0 ** min(self._failures - 1, 20)
            delay = max(jitter * min(doubled, self._longest_delay), least)
            if time.monotonic() >= began_at + delay and self.inbox.await_room():
                return


def _explained(error: OSError | UnicodeError, is_new_to_tls: bool) -> Dropped:
    if isinstance(error, ssl.SSLCertVerificationError):
        return Refused(
            f"its certificate is not trusted: {error.verify_message.rstrip('.')}. If an authority "
            "of your own signed it, name that one's certificate with the option ca"
        )
    if isinstance(error, ssl.SSLError) and error.errno == ssl.SSL_ERROR_SSL:
        reason = (error.reason or "no reason was given").lower().replace("_", " ")
        if "eof" in reason or "internal" in reason:
            return Dropped(f"TLS failed: {reason}")
        return Refused(
            f"TLS failed: {reason}. The port may not be one for TLS, or the server may want the "
            "options cert and cert_key"
        )
    if isinstance(error, UnicodeError) or error.errno == socket.EAI_NONAME:
        return Refused("there is no host of that name")
    if isinstance(error, TimeoutError):
        return Dropped("it did not answer")
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return Dropped("it hung up. Is the port one for TLS?" if is_new_to_tls else "it hung up")
    return Dropped((error.strerror or str(error)).lower())
