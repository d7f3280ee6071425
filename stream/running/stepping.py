"""The stage that holds the graph: rows in, outputs out."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import msgspec

from ...connectors.batch import Batch
from ...connectors.errors import Mismatch
from ..config.model import Config
from ..engine import snapshot
from ..engine.engine import Engine
from ..engine.schedule import Shape
from ..errors import ConfigError
from ..jobs.job import Units
from . import compiling, units
from .stage import Beat, Saved, Stage


class Stepping(Stage):
    """The stage that steps the graph, for the outputs that the stages `after` it watch."""

    def __init__(self, config: Config, tell: Callable[[str], None], after: Sequence[Stage]) -> None:
        self.engine, self.left_out = config.engine()
        self._units = units.needed(config, config.units)  # that its nodes were given
        self.columns: list[str] | None = None  # that the graph was built for
        self.outputs: tuple[str, ...] = ()
        self._config, self._tell, self._after = config, tell, after

    def warm(self) -> None:
        """Compile before the columns are known, for rows with a time and without."""
        everything = [*self._config.request.required, *self._config.request.optional]
        for columns in [self.columns] if self.columns else (["time", *everything], everything):
            engine, is_timed = self._engine_for(columns)[0], "time" in columns
            with contextlib.suppress(ConfigError):
                shape = Shape(self._wanted(engine), True, is_timed)
                with self._compiling(columns, shape):
                    engine.plan(shape)
                    if is_timed and len(engine.periods):
                        engine.plan(shape._replace(closing=True))

    def adapt(self, blank: Batch, unit_advice: str, known_units: Units) -> None:
        """Build the graph for the columns that the source has shown, and their units."""
        stated = units.needed(self._config, known_units)
        columns = [name for name in blank.columns if name != "time" or blank.clock is not None]
        if self.columns is None:
            self._units = stated
            self._build(columns)
        elif set(columns) != set(self.columns):
            then, now = ", ".join(self.columns), ", ".join(columns)
            raise Mismatch(f"the data had {then} and now has {now}")
        self._require_same_units(stated)
        if blank.clock is None:
            self._require_no_clock("time" in blank.columns, unit_advice)
        self.outputs = self._wanted(self.engine)

    def start(self, blank: Batch) -> Batch:
        is_keyed = "key" in blank.columns or self.engine.always_keyed
        shape = Shape(self.outputs, is_keyed, blank.clock is not None, tuple(blank.present))
        with self._compiling(self.columns or [], shape):
            return next(self.engine.feed(blank, self.outputs))

    def take(self, batch: Batch) -> Iterable[Batch]:
        if isinstance(batch, Beat):
            return () if batch.clock is None else self.engine.advance(batch.clock[0], self.outputs)
        if not len(batch):
            return ()
        return self.engine.feed(batch, self.outputs, self._config.time.late, closing=True)

    def finish(self, is_complete: bool) -> Iterable[Batch]:
        """Close the last bars, which end with the source however short they are."""
        return self.engine.advance(self.engine.last_end, self.outputs) if is_complete else ()

    def snapshot(self) -> dict[str, Any]:
        return {"graph": snapshot.capture(self.engine), "columns": self.columns} | (
            {"units": self._units} if self._units else {}
        )

    def restore(self, saved: Saved) -> None:
        self._units = msgspec.convert(saved.get("units", {}), dict[str, str])
        self._build(saved["columns"])
        if difference := snapshot.difference(self.engine, saved["graph"]):
            raise Mismatch(difference)
        snapshot.restore(self.engine, saved["graph"])

    def _engine_for(self, columns: list[str]) -> tuple[Engine, dict[str, str]]:
        return units.given(self._config, self._units).engine(columns)

    def _compiling(self, columns: list[str], shape: Shape) -> AbstractContextManager[None]:
        return compiling.shared(lambda: self._engine_for(columns)[0], shape)

    def _build(self, columns: list[str]) -> None:
        self.engine, self.left_out = self._engine_for(columns)
        self.engine.always_keyed, self.engine.tell = self._config.is_connected, self._tell
        self.columns = columns

    def _wanted(self, engine: Engine) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for stage in self._after for name in stage.watch(engine)))

    def _require_same_units(self, stated: Units) -> None:
        for name, unit in stated.items():
            if (before := self._units.get(name, "not stated")) != unit:
                raise Mismatch(f"the {name.replace('_', ' ')} was {before} and is now {unit}")

    def _require_no_clock(self, has_numbers: bool, unit_advice: str) -> None:
        advice = "the data has no time: name its column with --column time=NAME, or set source.rate"
        if has_numbers:
            advice = f"the unit of the time is unknown: {unit_advice}"
        needs = {
            f"nodes.{n.name}": n.operator.needs_time for n in self.engine.wiring.nodes.values()
        }
        settings = {"time.reorder": self._config.reorder, "limits.idle": self._config.limits.idle}
        for place, is_needed in (*needs.items(), *settings.items()):
            if is_needed:
                raise ConfigError(place, f"it follows the clock, but {advice}")
        if has_numbers or "time" in self.left_out.values():
            self._tell(f"nothing that depends on the clock will run, since {advice}")
