"""Sending messages to subscribers, none of which may hold up the others.

The socket is an XPUB with XPUB_NODROP, which refuses a message for all if one subscriber's queue is
full. To pass that one over, a single message is sent without the option. ZeroMQ then leaves the
subscriber out of every send, and out of the test for room, until it has caught up.
"""

import time

import zmq

from ..zeromq import Link
from .backlog import Backlog, Message, rows_in
from .base import Sink
from .pushing import AT_ONCE, Pusher

_FRESH_SECONDS = 0.001  # for which it is believed that nobody has subscribed
_BURST_SECONDS, _BETWEEN_BURSTS_SECONDS = 0.1, 2.0  # so that waiting takes 5% at most


class Publisher(Pusher):
    def __init__(self, sink: Sink, link: Link, backlog: Backlog) -> None:
        super().__init__(sink, link, backlog)
        self._subscriptions = 0  # that were ever made
        self._prefixes: set[bytes] = set()  # to which someone is subscribed now
        self._burst_at = 0.0
        self._has_passed_over = self._has_unheard = self._is_doubted = False

    def send(self, messages: list[Message]) -> None:
        if b"" not in self._prefixes and not self.has_given_up:
            messages = self._heard(messages)
        if self._has_passed_over and self._link.peers == 1 and not self._await_room():
            self._refuse(messages)
        else:
            super().send(messages)

    def finish(self, ends: list[list[bytes]]) -> None:
        super().finish(ends)
        if self._is_doubted or (self._has_unheard and not self._sink.written):
            self._doubt_audience()

    def _joined(self) -> int:
        return min(self._link.peers, self._subscriptions)

    def _attend(self) -> None:
        super()._attend()
        while self._link.socket.poll(0):
            notice = self._link.socket.recv()
            if notice.startswith(b"\x01"):
                self._subscriptions += 1
                self._prefixes.add(notice[1:])
            elif notice.startswith(b"\x00"):  # it comes when the last subscriber to a prefix leaves
                self._prefixes.discard(notice[1:])

    def _heard(self, messages: list[Message]) -> list[Message]:
        """The messages to which someone is subscribed. The others are counted as dropped."""
        if time.monotonic() > self._attended_at + _FRESH_SECONDS:
            self._attend()
        prefixes = tuple(self._prefixes)
        heard = [message for message in messages if message[0][0].startswith(prefixes)]
        self._sink.dropped += rows_in(messages) - rows_in(heard)
        self._has_unheard |= len(heard) < len(messages)
        if messages and not prefixes and not self._is_doubted:
            self._doubt_audience()
        return heard

    def _doubt_audience(self) -> None:
        text = f"Nobody listened to {self._sink.name}, so its rows count as dropped."
        if self._sink.written:
            text = f"For a time nobody listened to {self._sink.name}; those rows count as dropped."
        elif self._prefixes:
            text += " Its subscribers asked for other topics."
        self._is_doubted = True
        self._control.doubts.add(
            "nobody_listened",
            f"{text} With wait=1 it waits for a first subscriber, and socket=push always waits.",
            subject=self._options.uri,
        )

    def _await_room(self) -> bool:
        """Wait for a last subscriber that was passed over, as a send would succeed without it."""
        while self._link.peers == 1 and not self._link.ready():
            self.has_given_up |= self._is_out_of_time()
            if self._drops or self.has_given_up:
                self._attend()
                return False
            time.sleep(0.01)
            self._attend()
        return True

    def _has_taker(self) -> bool:
        """Whether some subscriber is still taking messages.

        A burst may fill a healthy connection just when it is a stalled one that refuses.
        """
        if self._link.ready():
            return True
        now = time.monotonic()
        if now > self._burst_at + _BETWEEN_BURSTS_SECONDS:
            self._burst_at = now
        return self._link.peers > 1 and now < self._burst_at + _BURST_SECONDS

    def _try_again(self, frames: list[bytes]) -> bool:
        link = self._link
        if self._options.when_slow == "block" or not 0 < link.ready() < link.peers:
            return self._put(frames, 0)
        if not self._drops and not self._is_stalled():
            return self._put(frames, 0)
        time.sleep(0.001)
        if not link.is_idle():  # the queue of one that keeps up may be full as well
            return False
        self._attend()  # which also lets the socket learn of new room
        if not self._put(frames, AT_ONCE):
            link.socket.set(zmq.XPUB_NODROP, 0)
            self._put(frames, AT_ONCE)
            link.socket.set(zmq.XPUB_NODROP, 1)
            self._pass_over()
        return True

    def _pass_over(self) -> None:
        self._has_passed_over = True
        self._control.doubts.add(
            "slow_subscriber",
            f"A subscriber of {self._sink.name} fell behind, and lost rows so that the others "
            "could go on. Only it can count them, given seq=true; when_slow=block waits for all.",
            subject=self._options.uri,
        )

    def _note_departure(self) -> None:
        """Subscribers come and go."""

    def _is_in_order(self) -> bool:
        return super()._is_in_order() or self._prefixes == {b""} or self._has_passed_over

    def _leaves_behind(self, crowd: int) -> bool:
        behind = sum(map(bool, self._link.unsent()))
        if self._options.when_slow == "block" or behind >= crowd or not self._link.is_idle():
            return False
        if self._link.is_local or self._link.ready() < self._link.peers:
            self._pass_over()
        self._backlog.trim()
        self._has_lost_track = False
        return True
