"""Tables read as the command reads a file: by its converter, its checks and its clock stage."""

from collections import deque
from collections.abc import Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ...connectors.batch import TIME, Batch, Delivery, Labels
from ...connectors.control import Control
from ...connectors.errors import Unreadable, quote
from ...connectors.options import listed
from ...connectors.parsing.asides import COLUMNS, has_prices
from ...connectors.parsing.calendars import Stored
from ...connectors.parsing.converter import ORIGIN, Converter
from ...connectors.parsing.dial import Dial
from ...connectors.parsing.names import Request
from ...connectors.sources.direction import times_of
from ...connectors.sources.feed import Feed
from ...kernels.core.checks import Floats
from ..config import positions, recipes
from ..engine.conductor import Integers
from ..engine.engine import Engine
from ..engine.schedule import Shape
from ..engine.wiring import Wiring
from ..errors import ConfigError
from ..jobs.job import COUNTED, ZONE
from ..reporting.doubts import Doubt, counted
from ..running.screening import Screen
from ..running.suspicions import Suspicions
from . import engines, inputs, passage, single, turning
from .source import TableSource
from .timeline import Timeline

_ALL_ROWS = 2**62
_MOST_MET = 8


class Rows(NamedTuple):
    """A table that has been converted, and has yet to be taken."""

    delivery: Delivery
    given: int  # how many rows it had
    columns: list[str]  # of the graph, that it brings
    has_vague_time: bool  # whose unit is unknown, and which is not among those


class Reader:
    """`notes` are for the user to hear once, though they are no doubts."""

    def __init__(self, recipe: recipes.Recipe) -> None:
        self.config = config = recipe.config
        self.notes: list[str] = []
        self.left_out: dict[str, str] = {}  # nodes of the config, and the column that each lacks
        self._wiring: tuple[Wiring, int, bool] | None = None  # that columns are looked for by
        self._control = Control()
        self._source = TableSource(recipes.source_of(config), recipe.settings, self._control)
        self._feed, self._where = Feed(self._source), self._source.options.where
        self._screen = Screen(self._control.doubts, lambda: [self._converter], self._where)
        self._timeline = Timeline(self._control.doubts, config.reorder or 0, self.notes.append)
        self._passage = passage.Passage(self._timeline.clock)
        self._suspicions = Suspicions(config.findings, lambda _: None)
        self._counts = {"read": 0, "rejected": 0, "lost": 0, "filtered": 0}
        self._units: dict[str, str] = {}
        self._oldest: float | None = None  # of the times, if tables have come newest first
        self._last: Converter | None = None  # by which rows were last taken
        self._has_found_key = False  # under another name than `key`
        self._met: deque[Converter] = deque(maxlen=_MOST_MET)

    @property
    def counts(self) -> dict[str, int]:
        """What became of the rows."""
        self._counts["read"] += self._passage.flush()
        return self._counts

    @property
    def units(self) -> dict[str, str]:
        """Each column's unit: from the config, else from its name."""
        zone = {ZONE: self.config.zone.key} if self.config.zone else {}
        return self._units | self.config.units | zone

    @property
    def has_time(self) -> bool:
        """Whether the last rows had a time of known unit."""
        last = self._last
        return last is not None and bool(last.rate or (last.time and last.time.is_known))

    def look_for(self, engine: Engine, is_first: bool) -> None:
        """Look for the columns that an engine reads, and at first for all that the config could."""
        if self._wiring == (now := (engine.wiring, len(engine.wiring.nodes), is_first)):
            return
        self._wiring, read = now, engine.wiring.columns
        optional = tuple(name[:-1] for name in read if name.endswith("?") and name[:-1] not in read)
        request = Request(tuple(name for name in read if not name.endswith("?")), optional)
        if is_first:
            request = engines.with_added(self.config, engine).request
        wanted, before = {*request.required, *request.optional}, self._source.request
        if not wanted <= {*before.required, *before.optional}:
            self._source.forget_layouts()
        self._source.request = request._replace(asides=has_prices([*wanted]))

    def engine_for(self, rows: Rows, complete: Engine) -> Engine:
        """The nodes that the first rows allow, told of their units."""
        positions.require(self.config.nodes if rows.given else ())
        engine, self.left_out = engines.for_columns(self.config, complete, rows.columns, self.units)
        if rows.has_vague_time:
            self.notes.append(f"nothing that depends on the clock will run, since {self._no_time}")
        return engine

    def require_no_clock(self, engine: Engine) -> None:
        """Refuse rows that have no time, if the engine needs one."""
        if name := inputs.follower_of_clock(engine):
            raise ConfigError(f"node {name!r}", f"it follows the clock, but {self._no_time}")
        if engine.limits.idle and self._source.has_keys:
            raise ValueError(f"idle follows the clock, but {self._no_time}")

    def require_running(self, outputs: list[str]) -> None:
        """Refuse to give the outputs of a node that was left out."""
        for name in outputs:
            if (column := self.left_out.get(name.partition(".")[0])) is not None:
                why = self._no_time if column == "time" else f"the data has no column {column!r}"
                raise ConfigError("outputs", f"{name!r} is not computed, since {why}")

    def with_one_kind_of_key(self, rows: Rows, engine: Engine) -> Engine:
        """One series may come with a column such as `Symbol` in some tables and not in others."""
        columns, known = rows.delivery.batch.columns, list(islice(engine.keys.slots, 2))
        if len(known) != 1 or not rows.given:
            return engine
        if known == [None] and "key" in self._converter.bound:
            if len(names := set(columns["key"].tolist())) == 1:
                self.settle()
                return engines.named(engine, names.pop())
        elif known != [None] and not self._source.has_keys and self._has_found_key:
            columns["key"] = Labels.repeat(known[0], len(rows.delivery.batch))
        return engine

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

    def convert(self, table: Mapping[Any, Any], engine: Engine) -> Rows:
        """Read a table or refuse it. Nothing is counted until its rows are taken."""
        before = self._source.converter
        delivery, given = self._source.convert(table, engine.limits.threads)
        converter, found = self._converter, delivery.batch.columns
        try:
            self._require_mostly_good(delivery)
            if converter is not before:
                self._learn_units(converter)
        except ValueError:
            self._source.forget_layouts()
            raise
        if "time" in found and not given:  # no cell shows its unit, and none needs one
            found["time"] = np.empty(0, TIME)
        columns = [name for name in found if name[0] != "#" and name != "time"]
        has_time = converter.rate or delivery.batch.clock is not None
        columns += ["time"] if has_time else []
        columns += ["key"] if self._source.has_keys else []
        return Rows(delivery, given, columns, "time" in found and not has_time)

    def take(
        self, rows: Rows, engine: Engine, outputs: tuple[str, ...], buffers: Mapping[str, Floats]
    ) -> tuple[Engine, Batch, Integers | None]:
        """The engine to go on with, the outputs, and their rows' places if any row has moved."""

        def step(engine: Engine, part: Batch) -> Batch:
            is_whole = places is None and len(part) == rows.given and not self._timeline.is_guessing
            (results,) = engine.feed(part, outputs, into=buffers if is_whole else {})
            return results

        counts, converter = self.counts, self._converter
        is_turned = self._is_turned(rows.delivery.batch, engine)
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
        return *self._timeline.feed(engine, batch, step), places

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
        self._timeline.settle()

    def doubts(
        self, engine: Engine, as_if_ended: bool = True, with_counts: bool = True
    ) -> list[Doubt]:
        """Those about the rows and their times. Causes come before the counts that they led to."""
        counts, timeline = self.counts, self._timeline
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
        self._suspicions.look(engine, self.units, (self.counts["read"], engine.keys.clock))
        return [*self._screen.found, *self._suspicions.found]

    def snapshot(self) -> dict[str, Any]:
        saved = {"counts": self.counts, "units": self._units, "oldest": self._oldest}
        saved |= {"left_out": self.left_out, "has_found_key": self._has_found_key}
        saved |= {"feed": self._feed.position(), "doubts": self._control.doubts.snapshot()}
        return saved | self._screen.snapshot() | self._timeline.snapshot()

    def restore(self, saved: Mapping[str, Any], engine: Engine) -> None:
        self._counts = {name: int(saved["counts"][name]) for name in self._counts}
        self._units, self._oldest = dict(saved["units"]), saved["oldest"]
        self.left_out, self._has_found_key = dict(saved["left_out"]), saved["has_found_key"]
        self._control.doubts.restore(saved["doubts"])
        self._feed.open(saved["feed"])
        self._last = self._source.converter
        self._screen.restore(saved)
        self._timeline.restore(saved, engine)

    @property
    def _converter(self) -> Converter:
        assert self._source.converter is not None
        return self._source.converter

    @property
    def _no_time(self) -> str:
        """Why the rows have no time, and how to give them one."""
        if (time := self._converter.time) is not None:
            return f"the unit of the time is unknown: {time.advice}"
        return "the data has no time: name its column with --column time=NAME, or set source.rate"

    def _require_mostly_good(self, delivery: Delivery) -> None:
        if not delivery.rejects:
            return
        first, counts, limits = delivery.rejects[0], self.counts, self.config.rejects
        if limits.strict:
            raise ValueError(f"{first.place}: {first.cause}")
        rejected = counts["rejected"] + len(delivery.rejects)
        if rejected > limits.max_share * (total := rejected + counts["read"] + len(delivery.batch)):
            raise ValueError(
                f"{rejected:,} of {total:,} rows cannot be read, such as {first.place}: "
                f"{first.cause}. rejects.max_share sets how much to tolerate."
            )

    def _learn_units(self, converter: Converter) -> None:
        found = converter.units | ({"time": COUNTED} if converter.rate else {})
        for column, unit in found.items():
            if (before := self._units.get(column, unit)) != unit:
                raise ValueError(f"{column} was in {before}, and is now in {unit}")
        self._units |= found

    def _is_turned(self, batch: Batch, engine: Engine) -> bool:
        order = self._source.options.order
        if order == "file" or "time" not in batch.columns or not len(batch):
            return order == "reversed" and len(batch) > 0
        if self._oldest is not None:
            turning.require_later(batch, self._oldest, engine)
        elif order == "auto" and self._counts["read"] >= turning.EARLY_ROWS:
            return False
        if order == "auto" and not turning.is_backward(batch):
            return False
        self._oldest = times_of(batch).min().item()
        if order == "auto":
            self._control.doubts.add("newest_first", turning.DOUBT)
        return True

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
        self._timeline.settle()
        if converter not in self._met:
            self._met.append(converter)
            engine.pinned.clear()
        if converter.time and batch.clock is not None and self.config.time.mend:
            self._timeline.set(Dial.of(converter.time), engine)
        self._last = converter
        self._has_found_key |= "key" in converter.bound
