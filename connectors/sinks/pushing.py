"""Sending messages on a PUSH socket, and finding out which of them have left."""

import time

import zmq

from .. import wires
from ..zeromq import Link
from .backlog import Backlog, Message, rows_in
from .base import Sink

WAIT_MILLISECONDS = 10  # of one attempt to send
AT_ONCE = int(zmq.NOBLOCK)
STALLED_SECONDS = 2.0  # in which a reader takes nothing
_ATTEND_SECONDS = 0.05
_SETTLE_SECONDS = 0.01
_INSTANT_SECONDS = 0.03
_CLOSING_SECONDS = 0.2  # that a stopping run allows after its last message
_ENCODER_BYTES = 2**14  # twice what ZeroMQ holds between its queue and the connection
_TRIM_BYTES = 2**20
_MOST_BYTES = 2**24  # kept for several readers, when it is not known which has what


class Pusher:
    def __init__(self, sink: Sink, link: Link, backlog: Backlog) -> None:
        self._sink, self._link, self._backlog = sink, link, backlog
        self._options, self._control = sink.options, sink.control
        self._drops = sink.options.when_slow == "drop"
        self.has_given_up = False
        """Whether a stop has ended the sending."""
        self._has_lost_track = False  # of messages that may be on their way
        self._has_complained = False
        self._attended_at, self._departures, self._trim_at = 0.0, 0, _TRIM_BYTES
        self._unsent: list[int] = []
        self._moved_at = 0.0  # when that last changed

    def await_peers(self) -> None:
        self._attend()
        while self._joined() < self._options.wait:
            if self._control.is_stopping():
                self.has_given_up = True
                return
            time.sleep(0.01)
            self._attend()

    def send(self, messages: list[Message]) -> None:
        """Send messages in order. Those that cannot go are counted as dropped."""
        if not self._backlog.sent:  # so a reader that has left took nothing with it
            self._departures = self._link.departures
        count = 0
        if not self.has_given_up:
            for frames, _ in messages:
                if not (self._put(frames, AT_ONCE) or self._insist(frames, self._drops)):
                    break
                count += 1
        if count < len(messages):
            self._refuse(messages[count:])
        if count and self._link.departures > self._departures:
            self._departures = self._link.departures
            self._note_departure()
        self._backlog.add(messages[:count])
        if self._backlog.size > self._trim_at:
            self._trim()
        if time.monotonic() > self._attended_at + _ATTEND_SECONDS:
            self._attend()
            self.has_given_up |= self._sink.patience.has_run_out(is_behind=False)

    def settle(self) -> bool:
        """Cut the backlog down to what may be on its way, and say whether it holds all of that."""
        deadline = time.monotonic() + _SETTLE_SECONDS
        while not self._link.socket.closed and (self._backlog.sent or self._has_lost_track):
            self._attend()
            if self._link.is_drained():
                self._forget_sent()
            elif time.monotonic() > deadline and not self._is_worth_waiting():
                self._trim()
                break
            else:
                time.sleep(0.001)
        return not self._has_lost_track and not self._backlog.forgotten

    def finish(self, ends: list[list[bytes]]) -> None:
        """Send the messages that end the stream, wait for all to leave, and close the socket."""
        self._attend()
        crowd = self._link.peers  # before any leaves on reading the end
        for frames in ends:
            if not self.has_given_up and not self._put(frames, AT_ONCE):
                self._insist(frames, may_drop=False, awaits_peer=False)
        if wires.ARE_VISIBLE:
            has_delivered = self._drain(crowd)
            self._link.close()
        else:  # only ZeroMQ's lingering can tell
            self._trim()
            patience = self._sink.patience
            has_delivered = self._link.close(
                lambda: not patience.has_run_out(True, _CLOSING_SECONDS)
            )
            if has_delivered:
                self._forget_sent()
        if not has_delivered:
            self._backlog.recall()

    def _joined(self) -> int:
        return self._link.peers

    def _attend(self) -> None:
        self._link.attend()
        self._attended_at = time.monotonic()

    def _put(self, frames: list[bytes], flags: int) -> bool:
        try:
            if len(frames) == 1:  # several times as quick
                self._link.socket.send(frames[0], flags)
            else:
                self._link.socket.send_multipart(frames, flags)
        except zmq.Again:
            return False
        return True

    def _insist(self, frames: list[bytes], may_drop: bool, awaits_peer: bool = True) -> bool:
        """Try again with a message that found no room, and say whether it went.

        While connections have room, it is only ZeroMQ's thread that is behind, and even a sink
        that may drop waits for that.
        """
        self._moved_at = time.monotonic()
        while True:
            self._attend()
            if (may_drop and not self._has_taker()) or not (awaits_peer or self._link.peers):
                return False
            if self._is_out_of_time():
                self.has_given_up = True
                return False
            if self._try_again(frames):
                return True
            if not self._link.peers:
                self._complain("waiting for a peer")
            elif self._is_stalled():
                self._complain("waiting for a reader that has stalled")

    def _has_taker(self) -> bool:
        return bool(self._link.ready())

    def _try_again(self, frames: list[bytes]) -> bool:
        return self._put(frames, 0)

    def _refuse(self, messages: list[Message]) -> None:
        if self._drops:
            self._sink.drop(rows_in(messages))
        else:
            self._backlog.hold(messages)

    def _complain(self, text: str) -> None:
        if not self._has_complained:
            self._has_complained = True
            self._control.tell(f"{self._sink.name}: {text}")

    def _note_departure(self) -> None:
        self._control.doubts.add(
            "reader_left",
            f"A reader left {self._sink.name} before the end. Rows that were on their way to "
            "it are lost, and cannot be counted here; with seq=true, readers can count them.",
            subject=self._options.uri,
        )

    def _is_out_of_time(self, extra: float = 0.0) -> bool:
        if not self._control.is_stopping():
            return False
        is_behind = self._link.ready() < max(self._link.peers, 1)
        return self._sink.patience.has_run_out(is_behind, extra)

    def _is_stalled(self) -> bool:
        """Whether no reader has been seen to take a byte for a while."""
        if (unsent := self._link.unsent()) != self._unsent:
            self._unsent, self._moved_at = unsent, time.monotonic()
        return time.monotonic() > self._moved_at + STALLED_SECONDS

    def _is_worth_waiting(self) -> bool:
        """Whether a checkpoint has to wait for the readers, and they are reading."""
        return self._has_lost_track and not self._control.is_stopping() and not self._is_stalled()

    def _forget_sent(self) -> None:
        self._backlog.trim()
        self._has_lost_track = False

    def _is_in_order(self) -> bool:
        """Whether the messages that may be on their way are the last that were sent."""
        return self._link.peers <= 1

    def _trim(self, is_queued: bool = True) -> None:
        """Forget the messages that must have left, since no queue is long enough to hold them."""
        if not self._is_in_order():
            if self._backlog.size < _MOST_BYTES:
                self._trim_at = _MOST_BYTES
                return
            self._has_lost_track = True
        count = self._options.queue + 1 if is_queued else 0
        self._backlog.trim(count, max(self._link.unsent(), default=0) + _ENCODER_BYTES)
        self._trim_at = self._backlog.size * 3 // 2 + _TRIM_BYTES

    def _drain(self, crowd: int) -> bool:
        """Wait for messages to leave. Say whether all have, or will if their readers read on."""
        link, self._moved_at = self._link, time.monotonic()
        far_behind_at = 0.0
        while True:
            is_drained = link.is_drained()
            self._attend()
            # A reader leaves when it has had everything, too, but not an instant after this.
            if not link.peers and time.monotonic() < far_behind_at + _INSTANT_SECONDS:
                return self._leaves_behind(crowd)
            if is_drained:
                self._forget_sent()
                return True
            is_behind, is_stalled = link.ready() < link.peers, self._is_stalled()
            if is_behind and (is_stalled or not link.is_local):  # a local socket holds little
                far_behind_at = time.monotonic()
            is_queued = is_behind or not link.is_idle()
            if self._is_out_of_time(_CLOSING_SECONDS) and link.peers:
                self._trim(is_queued)
                return self._leaves_behind(crowd)
            if is_stalled:
                if self._leaves_behind(crowd):
                    return True
                # TCP sends on after a close. What a local socket holds, a busy reader discards.
                if not is_queued and not link.is_local:
                    self._trim(is_queued)
                    self._complain("its reader has stalled, so the last rows are left to TCP")
                    return True
                self._complain("waiting for a reader that has stalled")
            time.sleep(0.002)

    def _leaves_behind(self, crowd: int) -> bool:
        """Whether to end without the readers that are behind, of the `crowd` that there were."""
        return False
