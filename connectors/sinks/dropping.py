"""A sink that is written by a thread of its own, and loses batches rather than hold up the run."""

import queue
import threading
from typing import Any

from ..batch import Batch
from .base import Sink


class Dropping(Sink):
    _MOST_ROWS = 2**18

    def __init__(self, sink: Sink) -> None:
        super().__init__(sink.options, sink.control)
        self._sink = sink
        self._batches: queue.Queue[Batch] = queue.Queue(sink.options.queue)
        self._accepted = self._done = self._earlier = 0
        self._idle = threading.Condition()
        self._failure: Exception | None = None

    def open(self, position: Any) -> None:
        self._sink.open(position)
        self._earlier = self.written  # by the runs before a checkpoint
        threading.Thread(target=self._work, daemon=True).start()

    def write(self, batch: Batch) -> None:
        if self._failure:
            raise self._failure
        if not self._accepted and not len(batch):
            self._sink.write(batch)  # the header
        elif self._batches.full() or self._accepted - self._done >= self._MOST_ROWS:
            self.drop(len(batch))
        else:
            self._accepted += len(batch)
            self._batches.put(batch)

    def commit(self) -> Any:
        if self.options.path is None or not self.options.path.is_file():
            return self._sink.commit()
        self._drain(lambda: False)
        return self._sink.commit()

    def close(self, is_complete: bool) -> None:
        try:
            self._drain(lambda: self.patience.has_run_out(is_behind=False))
        finally:
            self.dropped += self._accepted - (self.written - self._earlier)
            if self._accepted == self._done or self._failure:
                self._sink.close(is_complete)

    def _drain(self, gives_up: Any) -> None:
        with self._idle:
            while self._batches.unfinished_tasks and not self._failure and not gives_up():
                self._idle.wait(0.05)
        if self._failure:
            raise self._failure

    def _work(self) -> None:
        while not self._failure:
            batch = self._batches.get()
            try:
                before = self._sink.written
                self._sink.write(batch)
                self.written += self._sink.written - before  # a stop may have cut it short
                self._done += len(batch)
            except Exception as error:  # raised again in the thread of the run
                self._failure = error
            with self._idle:
                self._batches.task_done()
                self._idle.notify_all()
