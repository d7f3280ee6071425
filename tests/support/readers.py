"""Programs at the far end of a sink: ones that keep up, lag or stall."""

import contextlib
import json
import threading
import time

import zmq


class Reader(contextlib.AbstractContextManager):
    """A ZeroMQ reader with small buffers. It is stalled until `start` is called."""

    def __init__(self, kind=zmq.PULL, connect=None, bind="tcp://127.0.0.1:*", topic=b""):
        self.rows, self._thread, self._is_wanted = [], None, True
        self._context = zmq.Context()
        self.socket = self._context.socket(kind)
        self.socket.rcvhwm, self.socket.rcvbuf, self.socket.reconnect_ivl = 50, 2**16, 10
        if kind == zmq.SUB:
            self.socket.subscribe(topic)
        self.socket.connect(connect) if connect else self.socket.bind(bind)
        self.address = self.socket.last_endpoint.decode()

    def start(self, pause=0.0):
        """Read on a thread, pausing for that many seconds after every 50 messages."""

        def work():
            while self._is_wanted:
                if self.socket.poll(20):
                    self.rows.append(json.loads(self.socket.recv_multipart()[-1]))
                    if pause and len(self.rows) % 50 == 0:
                        time.sleep(pause)

        self._thread = threading.Thread(target=work)
        self._thread.start()
        return self

    def numbers(self):
        return [row["seq"] for row in self.rows[:] if "seq" in row]

    def await_numbers(self, count):
        """Wait until that many different rows have come. It fails once rows have ceased to come."""
        heard = -1
        while len(set(self.numbers())) < count:
            assert heard < len(self.rows), f"only {len(set(self.numbers()))} rows came"
            heard = len(self.rows)
            for _ in range(500):
                if len(self.rows) > heard:
                    break
                time.sleep(0.01)
            time.sleep(0.02)
        return self.numbers()

    def __exit__(self, *_):
        self._is_wanted = False
        if self._thread:
            self._thread.join()
        self._context.destroy(linger=0)
