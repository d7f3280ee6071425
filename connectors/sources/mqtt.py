"""An MQTT subscription as a source."""

import time
from collections import deque
from functools import lru_cache

from ..batch import Delivery
from ..errors import OptionError, Unreadable
from ..feeds.history import History, digest
from ..feeds.line import Event, Message, Opened
from ..feeds.settings import MqttSettings, unshared
from ..parsing.converter import Survey
from .base import Position
from .connected import ConnectedSource
from .messages import is_end
from .reader import naming

_RESENDING_SECONDS = 120.0  # within which publishers are taken to be back, after a broker is
_ENOUGH = 20  # messages, all different, to show that a feed does not say the same thing twice
_BURST = 64  # messages in one read; a position always has the packets of a few smaller reads
_BURSTS_KEPT = 4
_ACKNOWLEDGING_SECONDS = 5.0  # within which the broker is taken to have heard


class MqttSource(ConnectedSource):
    """Rows from an MQTT broker.

    A message may come twice because the broker resends it, or because its publisher does.

    The first is known by its packet number. The second is known only if rows differ by their times
    or sequence numbers.
    """

    def open(self, position: Position | None) -> None:
        with naming(self.name):
            settings = MqttSettings(self.options)
        from paho.mqtt.client import topic_matches_sub

        from ..feeds.mqtt import Subscriber, new_client_id

        @lru_cache(2**12)
        def is_wanted(topic: bytes) -> bool:
            """Whether a topic is ours.

            A session may still have the subscriptions of an earlier run.
            """
            return any(topic_matches_sub(unshared(one), topic.decode()) for one in settings.topics)

        saved = position if position and "packets" in position else {}
        self._is_wanted, self._packets = is_wanted, History()
        if saved:
            self._packets.restore(saved["packets"])
        self._own_id = str(saved.get("client_id") or new_client_id())
        self._is_resumed = bool(saved)
        is_lasting = bool(settings.client_id) or self.control.is_resumable
        if is_lasting:  # at qos=2 a broker lets go of a message before the run has seen it
            settings.qos = min(settings.qos, 1)
        self._qos = settings.qos
        self._subscriber = Subscriber(
            settings,
            settings.client_id or self._own_id,
            is_lasting,
            self.options.max_record_bytes,
        )
        self._unacknowledged: list[Message] = []
        self._bursts = deque[tuple[float, int]](maxlen=_BURSTS_KEPT)  # when acknowledged, and size
        self._connection, self._resending_until = 0, 0.0
        self._takes_retained = self._is_behind_broker = False
        self._begin(settings, self._subscriber, position)

    def read(self, most: int, wait: float) -> Delivery | None:
        self._acknowledge()  # the last read has now been processed, and recorded
        self._watch_backlog()
        return super().read(most, wait)

    def position(self) -> Position | None:
        # A crash loses the acknowledgements that are on their way, so those messages come again.
        since = time.monotonic() - _ACKNOWLEDGING_SECONDS
        unheard = sum(size for at, size in self._bursts if at > since)
        packets = self._packets.snapshot(len(self._unacknowledged) + unheard)
        return {**(super().position() or {}), "packets": packets, "client_id": self._own_id}

    def close(self) -> None:
        if self._line is not None:
            self._acknowledge()
        super().close()

    def _acknowledge(self) -> None:
        if self._unacknowledged:
            self._subscriber.acknowledge(self._unacknowledged, self._connection)
            if len(self._unacknowledged) > _BURST:
                self._bursts.append((time.monotonic(), len(self._unacknowledged)))
            self._unacknowledged = []

    def _watch_backlog(self) -> None:
        if self._subscriber.has_fallen_behind and not self._is_behind_broker:
            self._is_behind_broker = True
            self.control.doubts.add(
                "fell_behind",
                f"The run fell so far behind {self.name} that the broker had to hold messages "
                "back. A broker drops those that its queue has no room for, and says nothing; if "
                "rows have a column seq, they are counted as lost.",
                subject=str(self.name),
            )

    def _note(self, event: Event) -> None:
        self._acknowledge()
        super()._note(event)
        if isinstance(event, Opened):
            self._connection = event.number
            is_first = not self._gaps.count
            self._takes_retained = self.options.retained and is_first and not event.has_session
            self._resending_until = 0.0 if is_first else time.monotonic() + _RESENDING_SECONDS
            if not event.has_session:  # so packets are numbered afresh
                self._packets = History()
            if (granted := self._subscriber.granted_qos) < self._qos and is_first:
                self.control.tell(f"{self.name}: the broker grants only qos={granted}")

    def _admit(self, message: Message) -> list[bytes] | None:
        if message.qos:
            self._unacknowledged.append(message)
            if not self._is_redelivered(message):
                self._packets.add(_packet_mark(message))
        if message.is_retained and not (self._takes_retained and _may_be_row(message)):
            return None
        if not message.payload or not self._is_wanted(message.topic):  # it clears what is retained
            return None
        return [message.topic, message.payload]

    def _is_redelivered(self, message: Message) -> bool:
        return message.is_redelivered and _packet_mark(message) in self._packets

    def _is_repeat(self, message: Message, mark: bytes, is_known: bool) -> bool | None:
        if self._is_redelivered(message):
            return True
        if not is_known or not message.qos:
            return False
        return self._must_rows_differ() if self.converter else None

    def _are_repeats(self, delivery: Delivery) -> bool:
        return self._must_rows_differ()

    def _must_rows_differ(self) -> bool:
        """Whether the same bytes a second time can only be a publisher's resending."""
        bound = self.converter.bound if self.converter else {}
        is_timed, is_numbered = "time" in bound, "seq" in bound or "key_seq" in bound
        is_resending = time.monotonic() < self._resending_until
        is_varied = not self._history.has_twins and len(self._history) >= _ENOUGH
        return (is_timed and is_numbered) or (
            (is_timed or is_numbered) and is_resending and is_varied
        )

    def _consequence(self) -> str:
        counted = "If rows have a column seq, any that are missing are counted as lost."
        if self.converter and self.converter.bound.keys() & {"seq", "key_seq"}:
            counted = "Rows that are missing from the sequence are counted as lost."
        if self._is_resumed:
            counted = (
                "If an earlier run was killed, the rows since its last checkpoint are missing "
                f"too, unless it had --record. {counted}"
            )
        if not self._subscriber.granted_qos:
            return f"At qos=0 a broker keeps nothing, so rows of that time are missing. {counted}"
        if self._gaps.without_session:
            return (
                "The broker had forgotten the session, so rows of that time are missing; to "
                f"outlast a restart it needs persistence. {counted}"
            )
        return (
            "A broker keeps the messages of such a time if they were published at qos=1 or 2, as "
            f"many as its queue holds. {counted}"
        )

    def _note_misfit(self, error: OptionError, survey: Survey) -> None:
        self._remember_misfit(error, survey)
        raise Unreadable(str(error).removeprefix(f"{self.name}: "))


def _packet_mark(message: Message) -> bytes:
    return digest(b"%d %b\0%b" % (message.packet, message.topic, message.payload))


def _may_be_row(message: Message) -> bool:
    """An end that is retained is that of an earlier stream."""
    return not is_end(message.payload)
