"""The first stage: rows from the sources, counted, and with their rejects set aside."""

import time
from collections.abc import Iterable, Iterator
from concurrent import futures
from typing import Any

from ...connectors.batch import Batch, Delivery
from ...connectors.control import Control
from ...connectors.parsing.asides import has_prices
from ...connectors.parsing.dial import Dial
from ...connectors.sources.intake import Intake
from ..config.model import Config
from ..errors import RunError
from ..reporting.sources import converters, units
from . import beats, screening
from .ledger import Ledger
from .stage import Beat, Release, Saved, Stage

_WAIT_SECONDS = 0.05
_DRAIN_SECONDS = 0.5  # for which a live feed is still read once a stop is asked for
_MOST_ROWS = 2**30
_FEW_ROWS = 4096
_HOPELESS_REJECTS = 100_000


class Reading(Stage):
    def __init__(self, config: Config, control: Control, ledger: Ledger, limit: int | None) -> None:
        request = config.request
        self.request = request._replace(asides=has_prices([*request.required, *request.optional]))
        self.intake = Intake(config.sources, self.request, control)
        where = next((source.where for source in config.sources if source.where), None)
        self.screen = screening.Screen(control.doubts, lambda: converters(self.intake), where)
        self._needs_warming = self.request.asides and config.is_connected
        self.has_ended = self.is_complete = self.has_failed = False
        self.rows, self.seconds = 0, 0.0  # in this run, as opposed to since the very start
        self.earlier = 0  # the rows of the runs that this one carries on from
        self.latency = 0.0  # seconds from having read the last batch to having written it
        self._control, self._ledger, self._limit = control, ledger, limit
        self.position: Any = None  # at which the sources are opened
        self.delivery: Delivery | None = None  # the latest read, until a recording takes it
        self.is_failing = False  # whether that read holds a reject that ends the run
        self._rejects = config.rejects
        self.replayed_clock: Dial | None = None  # stands in until a feed has spoken
        self.replayed_units: dict[str, str] = {}  # likewise
        self._given_units = config.units
        self._started_at: float | None = None
        self._ahead: futures.Future[Delivery | None] | None = None
        self._thread = futures.ThreadPoolExecutor(1)

    @property
    def can_rewind(self) -> bool:
        """Whether every row that is read can be read again."""
        return all(feed.source.can_rewind for feed in self.intake.feeds)

    @property
    def clock(self) -> Dial | None:
        """The kind of the stamps, from `start` on. None if there are none, or they are counted."""
        for feed in self.intake.feeds:
            if feed.source.converter and feed.source.converter.time:
                return Dial.of(feed.source.converter.time)
        return self.replayed_clock

    @property
    def units(self) -> dict[str, str]:
        """Each column's unit: from the config, else from the data itself."""
        return self.replayed_units | units(self.intake) | self._given_units

    def open(self) -> None:
        if self._needs_warming:  # so that the first message does not wait for the compiler
            screening.warm()
        self.intake.open(self.position)

    def again(self, deliveries: Iterable[Delivery]) -> Iterator[Batch]:
        """The batches of what an earlier run read after its last checkpoint."""
        for delivery in deliveries:
            yield from self._counted(delivery)
        self.earlier, self.rows = self.earlier + self.rows, 0

    @property
    def unit_advice(self) -> str:
        """How to give the unit of a time that has none."""
        times = (one.time for one in converters(self.intake))
        return next(
            (one.advice for one in times if one and not one.is_known), "set source.time_unit"
        )

    def read(self, may_read_ahead: bool) -> Iterator[Batch]:
        """The batches of one read. While they are processed, the next read may be under way."""
        try:
            yield from self._batches(may_read_ahead)
        except Exception:
            self.has_failed = True
            raise

    def _batches(self, may_read_ahead: bool) -> Iterator[Batch]:
        control, is_live, before = self._control, self.intake.is_live, time.monotonic()
        is_stopping = self._ahead is None and control.is_stopping()
        if is_stopping and (not is_live or control.is_stopping(_DRAIN_SECONDS)):
            self.has_ended = True
            return
        ahead, self._ahead = self._ahead, None
        delivery = ahead.result() if ahead else self._read(0 if is_stopping else _WAIT_SECONDS)
        if delivery is None:
            self.has_ended = self.is_complete = True
            self.delivery = Delivery()
            yield Batch()
            return
        arrived, rows = time.monotonic(), len(delivery.batch)
        if may_read_ahead and rows > _FEW_ROWS and self._limit is None and not is_live:
            self._ahead = None if control.is_stopping() else self._thread.submit(self._read, 0)
        if delivery.rejects and self._rejects.strict:
            self.is_failing, first = True, delivery.rejects[0]
            delivery.batch, delivery.rejects = delivery.batch[: first.row], [first]
        self.delivery = delivery
        yield from self._counted(delivery)
        if self._ahead:  # so that nothing else ever meets a read under way
            futures.wait([self._ahead])
        if rows:
            now, self._started_at = time.monotonic(), self._started_at or before
            self.seconds, self.latency = now - self._started_at, now - arrived
        self.has_ended = self.rows == self._limit or (
            is_stopping and not (rows or delivery.rejects)
        )

    def snapshot(self) -> dict[str, Any]:
        return {"intake": self.intake.position()}

    def restore(self, saved: Saved) -> None:
        self.position, self.earlier = saved["intake"], saved["ledger"]["read"]

    def close(self, is_complete: bool) -> None:
        self._thread.shutdown()
        self.intake.close()

    def _read(self, wait: float) -> Delivery | None:
        left = _MOST_ROWS if self._limit is None else min(self._limit - self.rows, _MOST_ROWS)
        return self.intake.read(left, wait)

    def _counted(self, delivery: Delivery) -> Iterator[Batch]:
        batch, rejects, ledger = delivery.batch, delivery.rejects, self._ledger
        ledger.lost += delivery.lost
        ledger.filtered += delivery.filtered
        if rejects:
            ledger.reject(rejects, quietly=self._rejects.strict)
        for part in beats.apart(self.screen.clean(batch)):
            if not isinstance(part, Beat):
                ledger.read += (count := len(part))
                self.rows += count
            yield part
        for _ in range(delivery.releases):
            yield Release()
        if rejects and self._rejects.strict:
            raise RunError(f"{rejects[0].place}: {rejects[0].cause}")
        if rejects and not self.intake.is_live and ledger.rejected > _HOPELESS_REJECTS:
            ledger.require_mostly_good(self._rejects.max_share)
