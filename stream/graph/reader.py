"""Tables read as the command reads a file: by its converter, its checks and its clock stage."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...connectors.batch import Batch
from ...connectors.control import Control
from ...connectors.errors import Unreadable, quote
from ...connectors.options import listed
from ...connectors.parsing.asides import COLUMNS
from ...connectors.parsing.calendars import Stored
from ...connectors.parsing.converter import ORIGIN, Converter
from ...connectors.parsing.dial import Dial
from ...connectors.sources.feed import Feed
from ...kernels.core.checks import Floats
from ..config import recipes
from ..engine.conductor import Integers
from ..engine.engine import Engine
from ..engine.schedule import Shape
from ..reporting.doubts import Doubt, counted
from ..running.screening import Screen
from ..running.suspicions import Suspicions
from . import passage, single, turning
from .admission import Admission, Rows
from .source import TableSource
from .timeline import Timeline

_ALL_ROWS = 2**62
_MOST_MET = 8


class Reader:
    """`notes` are for the user to hear once, though they are no doubts."""

    def __init__(self, recipe: recipes.Recipe) -> None:
        self.config = config = recipe.config
        self.notes: list[str] = []
        self._control = Control()
        for kind, text in config.doubts:
            self._control.doubts.add(kind, text)
        self._source = TableSource(recipes.source_of(config), recipe.settings, self._control)
        self._feed, self._where = Feed(self._source), self._source.options.where
        self.admission = Admission(config, self._source, self.notes.append)
        self._turner = turning.Turner(self._source.options.order, self._control.doubts)
        self._screen = Screen(self._control.doubts, lambda: [self._converter], self._where)
        self.timeline = Timeline(self._control.doubts, config.reorder or 0, self.notes.append)
        self._passage = passage.Passage(self.timeline.clock)
        self._suspicions = Suspicions(config.findings, lambda _: None)
        self._counts = {"read": 0, "rejected": 0, "lost": 0, "filtered": 0}
        self._last: Converter | None = None  # by which rows were last taken
        self._met: deque[Converter] = deque(maxlen=_MOST_MET)

    @property
    def counts(self) -> dict[str, int]:
        """What became of the rows."""
        self._counts["read"] += self._passage.flush()
        return self._counts

    @property
    def has_lapses(self) -> bool:
        """Whether any rows were rejected or lost."""
        return bool(self._counts["rejected"] or self._counts["lost"])

    @property
    def has_time(self) -> bool:
        """Whether the last rows had a time of known unit."""
        last = self._last
        return last is not None and bool(last.rate or (last.time and last.time.is_known))

    def instant(self, time: Any) -> int | None:
        """A number or text as the rows' time would be read, if it is one and they have such."""
        reader = self._last.time if self._last else None
        time = time.item() if isinstance(time, np.number) else time
        if reader is None or not reader.is_known or not isinstance(time, int | float | str):
            return None
        if isinstance(reader, Stored) or (reader.unit == "s" and not isinstance(time, str)):
            return None
        try:
            return int(reader(time))
        except Unreadable as error:
            if isinstance(time, str):
                raise ValueError(f"time: {error}") from None
            return None

    def take(
        self,
        rows: Rows,
        engine: Engine,
        outputs: tuple[str, ...] | None,
        buffers: Mapping[str, Floats],
    ) -> tuple[Engine, Batch, Integers | None]:
        """The engine to go on with, the outputs, and their rows' places if any row has moved.

        With None for `outputs`, the engine is left as it is, and its rows are given instead.
        """

        def step(engine: Engine, part: Batch) -> Batch:
            if outputs is None:
                return part
            is_whole = places is None and len(part) == rows.given and not self.timeline.is_guessing
            (results,) = engine.feed(part, outputs, into=buffers if is_whole else {})
            return results

        counts, converter = self.counts, self._converter
        is_turned = self._turner.turns(rows.delivery.batch, engine, counts["read"])
        self._source.delivery = rows.delivery
        delivery = self._feed.read(_ALL_ROWS, 0)
        assert delivery is not None
        if delivery.rejects and not counts["rejected"]:
            first = delivery.rejects[0]
            self.notes.append(f"rejected {first.place}: {first.cause}. Such rows' outputs are NaN.")
        counts["rejected"] += len(delivery.rejects)
        counts["lost"] += delivery.lost
        counts["filtered"] += delivery.filtered
        batch, places = self._screened(delivery.batch, is_turned)
        counts["read"] += len(batch)
        if converter is not self._last:
            self._meet(converter, batch, engine)
        if batch.clock is None:
            batch.columns.pop("time", None)
        if batch.clock is None or not len(batch):
            return engine, step(engine, batch), places
        return *self.timeline.feed(engine, batch, step), places

    def pinned(self, engine: Engine, shape: Shape, row: Mapping[str, Any]) -> single.Row | None:
        """A quick route for rows like the one just taken, if they need no checks."""
        options = self._source.options
        if options.label is not None or listed(options.missing) or options.decimal == ",":
            return None
        if (timer := self._passage.timer(self._converter, row, engine)) is None:
            return None
        return single.pinned(engine, shape, passage.spellings(self._converter), timer)

    def settle(self) -> None:
        """Stop waiting for later rows to explain an odd stamp."""
        self._counts["read"] += self._passage.flush()
        self.timeline.settle()

    def doubts(
        self, engine: Engine, as_if_ended: bool = True, with_counts: bool = True
    ) -> list[Doubt]:
        """Those about the rows and their times. Causes come before the counts that they led to."""
        counts, timeline = self.counts, self.timeline
        found: list[Doubt] = [*(timeline.doubts if as_if_ended else self._control.doubts).listed()]
        if as_if_ended and counts["filtered"] and not counts["read"]:
            text = f"source.where {quote(self._where, 80)} leaves no row."
            found.append({"key": None, "kind": "no_row_selected", "text": text})
        if engine.late and (self.config.reorder or self.config.time.late != "keep"):
            text = (
                f"{engine.late:,} late rows were taken as they came. Only the command sorts or "
                "drops them as the config asks, so do that before they are processed."
            )
            found.append({"key": None, "kind": "late_kept", "text": text})
        if with_counts:
            tallies = (timeline.ending or timeline.clock).tallies
            if not (engine.wiring.watched and engine.keys.are_named):  # no node compares keys
                del tallies["far_behind"]
            found += counted(counts | {"late": engine.late}, tallies, are_late_dropped=False)
        return found

    def suspicions(self, engine: Engine) -> list[Doubt]:
        """The doubts that may pass: about venues, and those that the job finds in its nodes."""
        self._screen.look()
        self._suspicions.look(
            engine, self.admission.units, (self.counts["read"], engine.keys.clock)
        )
        return [*self._screen.found, *self._suspicions.found]

    def snapshot(self) -> dict[str, Any]:
        saved = {"counts": self.counts, "oldest": self._turner.oldest} | self.admission.snapshot()
        saved |= {"feed": self._feed.position(), "doubts": self._control.doubts.snapshot()}
        return saved | self._screen.snapshot() | self.timeline.snapshot()

    def restore(self, saved: Mapping[str, Any], engine: Engine) -> None:
        self._counts = {name: int(saved["counts"][name]) for name in self._counts}
        self._turner.oldest = saved["oldest"]
        self.admission.restore(saved)
        self._control.doubts.restore(saved["doubts"])
        self._feed.open(saved["feed"])
        self._last = self._source.converter
        self._screen.restore(saved)
        self.timeline.restore(saved, engine)

    @property
    def _converter(self) -> Converter:
        assert self._source.converter is not None
        return self._source.converter

    def _screened(self, batch: Batch, is_turned: bool) -> tuple[Batch, Integers | None]:
        """The rows oldest first and without repeats, and their places if that changed anything."""
        places, rows = batch.columns.pop(ORIGIN, None), len(batch)
        if not is_turned and batch.columns.keys().isdisjoint(COLUMNS):
            return batch, places
        # Masks go with their rows, and unlike columns are no part of what makes a row a repeat.
        numbers: Any = np.arange(rows) if places is None else places
        traced = Batch(batch.columns, {ORIGIN: numbers})
        if is_turned:
            has_times = "time" in batch.columns and not self._converter.rate
            traced = traced[turning.oldest_first(batch) if has_times else slice(None, None, -1)]
            if self._converter.rate:
                traced.columns["time"] = batch.columns["time"]
        traced = self._screen.clean(traced)
        is_whole = places is None and not is_turned and len(traced) == rows
        kept: Any = None if is_whole else traced.present[ORIGIN]
        return Batch(traced.columns), kept

    def _meet(self, converter: Converter, batch: Batch, engine: Engine) -> None:
        """Prepare for rows whose columns are not those of the last."""
        self.timeline.settle()
        if converter not in self._met:
            self._met.append(converter)
            engine.pinned.clear()
        if converter.time and batch.clock is not None and self.config.time.mend:
            self.timeline.set(Dial.of(converter.time), engine)
        self._last = converter
