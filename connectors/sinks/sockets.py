"""A ZeroMQ PUB or PUSH socket."""

from typing import Any

import zmq

from ..zeromq import Link
from .messages import MessageSink
from .publishing import Publisher
from .pushing import WAIT_MILLISECONDS, Pusher


class SocketSink(MessageSink):
    def open(self, position: Any) -> None:
        options = self.options
        self._prepare(position, options.topic)
        # IMMEDIATE queues only for peers that are there, so that closing never waits for nobody.
        settings: dict[int, Any] = {zmq.SNDTIMEO: WAIT_MILLISECONDS, zmq.IMMEDIATE: 1}
        kind, sender = zmq.PUSH, Pusher
        if options.socket == "pub":  # a plain PUB would drop messages without saying so
            kind, sender = zmq.XPUB, Publisher
            settings |= {zmq.XPUB_NODROP: 1, zmq.XPUB_VERBOSE: 1}
        self._link = Link(options, kind, options.bind is not False, settings, self.control.tell)
        self._sender, self._is_open = sender(self, self._link, self._backlog), True
        waits = f", waiting for {options.wait} to connect" if options.wait else ""
        self.name = self._link.address
        self.control.tell(f"sending on {self.name} ({options.socket}){waits}")
