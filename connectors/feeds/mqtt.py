"""An MQTT client, and a subscriber: version 5, or 3.1.1 if the broker knows no other."""

import contextlib
import math
import select
import ssl
import threading
import time
import uuid
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ..errors import DataError, quote
from .line import CONNECT_SECONDS, TICK_SECONDS, Dropped, Line, Message, Refused
from .settings import MqttSettings

_MOST_UNACKNOWLEDGED = 2**15 - 1  # on their way to a subscriber: half of the packet numbers
_SESSION_SECONDS = 7 * 86_400  # for which a broker keeps messages for a client that is away
_PACKETS = 256  # read at a time
# Reason codes
_OLD_BROKER, _TAKEN_OVER = 0x84, 0x8E
_BAD_CREDENTIALS = (0x86, 0x87)
_PASSING = (0x80, 0x88, 0x89, 0x97, 0x9F)


def new_client_id() -> str:
    return f"driftline{uuid.uuid4().hex[:14]}"  # every broker takes 23 letters and digits


class MqttLine(Line):
    """A connection to an MQTT broker.

    The broker keeps its session between connections, and after the last if it `is_lasting`.
    """

    _settings: MqttSettings
    _longest_delay = 5.0  # since the broker's queue fills meanwhile

    def __init__(self, settings: MqttSettings, client_id: str, is_lasting: bool) -> None:
        super().__init__(settings)
        self._client_id, self._is_lasting = client_id, is_lasting
        self._lock = threading.RLock()  # around every use of the client once it is connected
        self._is_up = False
        self._failure: Dropped | None = None
        self._client = self._new_client(paho.MQTTv5)

    def _new_client(self, version: MQTTProtocolVersion, is_clean: bool = False) -> paho.Client:
        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            clean_session=None if version == paho.MQTTv5 else is_clean,
            protocol=version,
            reconnect_on_failure=False,
            manual_ack=self._is_lasting,
        )
        client.connect_timeout = CONNECT_SECONDS
        client.max_inflight_messages = 0  # the publisher keeps count itself
        if self._settings.user:
            client.username_pw_set(self._settings.user, self._settings.password or None)
        if self._settings.tls:
            client.tls_set_context(self._settings.tls)
        return client

    def _serve(self) -> None:
        self._is_up, self._failure, before = False, None, self.connections
        client = self._client
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        self._attach(client)
        try:
            self._connect(client)
            deadline = time.monotonic() + CONNECT_SECONDS
            while not self._is_closing.is_set():
                self._turn(client, may_read=self.connections == before or self.inbox.await_room())
                if self.connections == before and time.monotonic() > deadline:
                    raise TimeoutError
            self._leave(client)
        finally:
            with self._lock:
                self._is_up = False
                if (connection := client.socket()) is not None:
                    connection.close()

    def _connect(self, client: paho.Client) -> None:
        settings = self._settings
        address = settings.host, settings.port, math.ceil(settings.keepalive)
        if client.protocol == paho.MQTTv5:
            asked = _properties(
                PacketTypes.CONNECT,
                SessionExpiryInterval=_SESSION_SECONDS,
                ReceiveMaximum=_MOST_UNACKNOWLEDGED,
            )
            client.connect(*address, clean_start=False, properties=asked)
        else:
            client.connect(*address)

    def _turn(self, client: paho.Client, may_read: bool) -> None:
        """Wait a tick for the socket, and do what can be done. Raises if the connection is lost."""
        connection: Any = client.socket()
        if connection is not None and may_read and not _is_readable(connection):
            with contextlib.suppress(OSError, ValueError):  # the run's thread found it broken
                writers = [connection] if client.want_write() else []
                select.select([connection], writers, [], TICK_SECONDS)
        with self._lock:
            for _ in range(_PACKETS if may_read else 0):
                if client.socket() is None or not _is_readable(connection):
                    break
                client.loop_read()
                if self._is_up:
                    self._heard_at = time.time()
            if client.socket() is not None and client.want_write():
                client.loop_write()
            if may_read:
                client.loop_misc()
            self._attend()
            if self._failure or client.socket() is None:
                raise self._failure or Dropped("it broke off")

    def _leave(self, client: paho.Client) -> None:
        """Disconnect, and leave behind no session that nobody will come back for."""
        with self._lock:
            was_up, self._is_up = self._is_up, False
            if self._is_lasting or client.protocol != paho.MQTTv5:
                client.disconnect()
            else:
                ending = _properties(PacketTypes.DISCONNECT, SessionExpiryInterval=0)
                client.disconnect(properties=ending)
        if was_up and not self._is_lasting and client.protocol != paho.MQTTv5:
            self._connect(cleaner := self._new_client(paho.MQTTv311, is_clean=True))
            cleaner.loop(5 * TICK_SECONDS)
            cleaner.disconnect()

    def _on_connect(self, client: paho.Client, _: Any, flags: Any, code: Any, told: Any) -> None:
        if not code.is_failure:
            self._is_up = True
            self._begin(flags.session_present, told)
        elif code.value == _OLD_BROKER and client.protocol == paho.MQTTv5:
            self._client = self._new_client(paho.MQTTv311)
            self._failure = Dropped("the broker does not speak MQTT 5, so 3.1.1 is next")
        else:
            advice = ". Check the username and password" if code.value in _BAD_CREDENTIALS else ""
            kind = Dropped if code.value in _PASSING else Refused
            self._failure = kind(f"the broker answered {quote(code)}{advice}")

    def _on_disconnect(self, client: paho.Client, _: Any, flags: Any, code: Any, __: Any) -> None:
        if self._failure:
            return
        if code.value == _TAKEN_OVER:
            self._failure = Dropped("another client has connected with the same client_id")
        elif flags.is_disconnect_packet_from_server or code == "Keep alive timeout":
            self._failure = Dropped(str(code).lower())
        elif self._is_up or self.connections:
            self._failure = Dropped("it broke off")
        else:
            has_tls = self._settings.tls is not None
            advice = "It may want cert and cert_key" if has_tls else "For TLS, use mqtts://"
            self._failure = Dropped(f"it hung up without an answer. {advice}")
            is_new = client.protocol == paho.MQTTv5  # some old brokers refuse that in this way
            self._client = self._new_client(paho.MQTTv311 if is_new else paho.MQTTv5)
        self._is_up = False

    def _attach(self, client: paho.Client) -> None:
        """Set the callbacks of a subscriber or a publisher."""

    def _begin(self, has_session: bool, told: Any) -> None:
        """Start work on a connection that the broker has accepted; `told` has its limits."""

    def _attend(self) -> None:
        """Do whatever is due after a turn."""


class Subscriber(MqttLine):
    """A connection that receives the messages of some topics.

    With a lasting session, the broker keeps a message until the run acknowledges it.
    """

    def __init__(
        self, settings: MqttSettings, client_id: str, is_lasting: bool, most_bytes: int
    ) -> None:
        super().__init__(settings, client_id, is_lasting)
        self._most_bytes, self._arrived = most_bytes, list[Message]()
        self._has_session = self._is_announced = False
        self.granted_qos = settings.qos

    @property
    def has_fallen_behind(self) -> bool:
        """Whether the broker has had to stop sending, as far as that can be seen."""
        is_stopped = self._is_lasting and len(self.inbox) >= _MOST_UNACKNOWLEDGED - _PACKETS
        return is_stopped or self.inbox.has_been_full

    def acknowledge(self, messages: list[Message], connection: int) -> None:
        """What came on an earlier connection is sent again, and is acknowledged then."""
        with self._lock:
            for message in messages if self._is_lasting else ():
                if not (self._is_up and self._is_announced and connection == self.connections):
                    break
                self._client.ack(message.packet, message.qos)

    def _attach(self, client: paho.Client) -> None:
        client.on_message, client.on_subscribe = self._on_message, self._on_subscribe

    def _begin(self, has_session: bool, told: Any) -> None:
        self._has_session, self._is_announced = has_session, False
        self._client.subscribe([(topic, self._settings.qos) for topic in self._settings.topics])

    def _on_subscribe(self, client: Any, _: Any, packet: int, codes: Any, told: Any) -> None:
        for topic, code in zip(self._settings.topics, codes, strict=False):
            if code.is_failure:
                problem = f"the broker refused the topic {quote(topic)}: {str(code).lower()}"
                raise DataError(f"cannot read {self._settings.name}: {problem}")
        self.granted_qos = min(code.value for code in codes)
        self._announce()

    def _announce(self) -> None:
        """Report the connection as open, once.

        A connection is open once it is subscribed, or brings what its session kept.
        """
        if not self._is_announced:
            self._is_announced = True
            self._opened(self._has_session)

    def _on_message(self, client: Any, _: Any, message: paho.MQTTMessage) -> None:
        self._announce()
        payload = bytes(message.payload[: self._most_bytes + 1])  # enough for it to be rejected
        try:
            topic = message.topic.encode()
        except UnicodeDecodeError:
            topic = b""
        self._arrived.append(
            Message(payload, topic, message.mid, message.qos, message.retain, message.dup)
        )
        if len(payload) > 2**16:
            self._attend()

    def _attend(self) -> None:
        if self._arrived:
            self.inbox.put(*self._arrived)
            self._arrived = []


def _properties(packet: int, **values: int) -> Properties:
    properties = Properties(packet)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties


def _is_readable(connection: Any) -> bool:
    if isinstance(connection, ssl.SSLSocket) and connection.pending():
        return True
    try:
        return bool(select.select([connection], [], [], 0)[0])
    except (OSError, ValueError):  # it has just been closed
        return False
