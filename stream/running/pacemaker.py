"""The stage by which the wall clock moves a live run on while its feed is quiet."""

import math
import time
from collections.abc import Iterator

import numpy as np

from ...connectors.batch import TIME, Batch, Delivery, Labels
from ...connectors.parsing.names import ENGINE
from .clock.stage import Clock
from .reading import Reading
from .reorder import Reorder
from .stage import Beat, Release, Stage
from .stepping import Stepping

_PRESENT = 86_400  # seconds; a stamp that is nearer than this to the wall clock is of the present


class Pacemaker(Stage):
    """Gives a beat when the wall clock says that a bar has ended, or that held rows must go.

    `grace` is in seconds. The delay of `reorder` is waited for too. What it gives stands as the
    latest read of `reading`, so that a recording has it.
    """

    def __init__(
        self, grace: float, reading: Reading, clock: Clock, reorder: Reorder, graph: Stepping
    ) -> None:
        self._reading = reading
        self._grace, self._clock, self._reorder, self._graph = grace, clock, reorder, graph
        self._heard_at = self._held_at = 0.0
        self._waiting = -1  # the number of the row that the clock stage has held since then
        self._heard_clock: int | None = None  # the stream's time when it fell quiet

    def start(self, blank: Batch) -> Batch:
        self._columns = list(blank.columns)
        return blank

    def take(self, batch: Batch) -> Iterator[Batch]:
        now, silence = time.monotonic(), 0.0
        if len(batch):
            silence = now - self._heard_at if self._heard_at else 0.0
            self._heard_at, self._heard_clock = now, None
        yield batch
        if (waiting := self._clock.waiting) is not None:
            if waiting != self._waiting:
                self._waiting, self._held_at = waiting, now
            if self._has_waited(silence, now - self._held_at):
                self._reading.delivery = Delivery(releases=1)
                yield Release()
        elif not len(batch) and (due := self._due()) is not None:
            self._reading.delivery = Delivery(self._beat(due))
            yield self._reading.delivery.batch

    def _has_waited(self, silence: float, held: float) -> bool:
        """Whether the clock stage is to let go of its rows now, without seeing more.

        A step forward that the wall clock bears out goes at once, and one into the future waits.
        """
        mender, dial = self._clock.mender, self._clock.dial
        if dial and (stamps := mender.held.clock) is not None and mender.jump is not None:
            ahead = stamps[0] / 1e9 - time.time() if dial.is_epoch else -math.inf
            if ahead > _PRESENT:
                return False
            if -_PRESENT < ahead < self._grace or 0 < mender.jump < 2e9 * silence:
                return True
        return held >= self._grace

    def _beat(self, stamp: int) -> Beat:
        beat = Beat({name: np.full(1, np.nan) for name in self._columns})
        beat.present = {name: np.zeros(1, bool) for name in self._columns if name not in ENGINE}
        beat.columns["time"] = np.array([stamp]).view(TIME)
        if "key" in self._columns:
            beat.columns["key"] = Labels.repeat("clock", 1)
        return beat

    def _due(self) -> int | None:
        """The time of the beat that is due, if one is."""
        clock, periods = self._graph.engine.keys.clock, self._graph.engine.periods.tolist()
        is_holding = bool(len(self._reorder.held))
        if not self._heard_at or not (periods or is_holding):
            return None
        if self._heard_clock is None:
            self._heard_clock = max(clock, self._reorder.clock)
        ends = ((self._heard_clock // period + 1) * period for period in periods)
        due = self._heard_clock if is_holding else min((e for e in ends if e > clock), default=None)
        silence = time.monotonic() - self._heard_at - self._grace
        if due is None or due - self._heard_clock + self._reorder.delay > silence * 1e9:
            return None
        return due
