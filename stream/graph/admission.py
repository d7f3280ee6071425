"""Converting a table and seeing that a graph can take it, before any state has changed."""

from collections.abc import Callable, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ...connectors.batch import TIME, Delivery, Labels
from ...connectors.parsing.asides import has_prices
from ...connectors.parsing.converter import Converter
from ...connectors.parsing.names import Request
from ..config import positions
from ..config.model import Config
from ..engine.engine import Engine
from ..engine.wiring import Wiring
from ..errors import ConfigError
from ..jobs.job import COUNTED, NO_ZONE, ZONE
from . import engines, inputs
from .source import TableSource


class Rows(NamedTuple):
    """A table that has been converted, and has yet to be taken."""

    delivery: Delivery
    given: int  # how many rows it had
    columns: list[str]  # of the graph, that it brings
    has_vague_time: bool  # whose unit is unknown, and which is not among those


class Admission:
    """It remembers what earlier tables have shown: units, and which nodes cannot run."""

    def __init__(self, config: Config, source: TableSource, tell: Callable[[str], None]) -> None:
        self._config, self._source, self._tell = config, source, tell
        self._left_out: dict[str, str] = {}  # nodes of the config, and the column that each lacks
        self._units: dict[str, str] = {}
        self._has_found_key = False  # under another name than `key`
        self._wiring: tuple[Wiring, int, bool] | None = None  # that columns are looked for by

    @property
    def units(self) -> dict[str, str]:
        """Each column's unit: from the config, else from its name."""
        zone = {ZONE: self._config.zone.key} if self._config.zone else {}
        if not zone and self._converter.time and self._converter.time.is_local:
            zone = {NO_ZONE: "as stamped"}
        return self._units | self._config.units | zone

    def look_for(self, engine: Engine, is_first: bool) -> None:
        """Look for the columns that an engine reads, and at first for all that the config could."""
        if self._wiring == (now := (engine.wiring, len(engine.wiring.nodes), is_first)):
            return
        self._wiring, read = now, engine.wiring.columns
        optional = tuple(name[:-1] for name in read if name.endswith("?") and name[:-1] not in read)
        request = Request(tuple(name for name in read if not name.endswith("?")), optional)
        if is_first:
            request = engines.with_added(self._config, engine).request
        wanted, before = {*request.required, *request.optional}, self._source.request
        if not wanted <= {*before.required, *before.optional}:
            self._source.forget_layouts()
        self._source.request = request._replace(asides=has_prices([*wanted]))

    def convert(self, table: Mapping[Any, Any], engine: Engine, counts: Mapping[str, int]) -> Rows:
        """Read a table or refuse it. `counts` are those of the rows that came before."""
        before = self._source.converter
        delivery, given = self._source.convert(table, engine.limits.threads)
        converter, found = self._converter, delivery.batch.columns
        try:
            self._require_mostly_good(delivery, counts)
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

    def engine_for(self, rows: Rows, engine: Engine, is_first: bool, outputs: Any) -> Engine:
        """The engine that is to take some rows. The first decide which nodes it has."""
        if is_first:
            positions.require(self._config.nodes if rows.given else ())
            engine, self._left_out = engines.for_columns(
                self._config, engine, rows.columns, self.units
            )
            if rows.has_vague_time:
                self._tell(f"nothing that depends on the clock will run, since {self._no_time}")
        if "time" not in rows.columns:
            self.require_no_clock(engine)
        if self._left_out and outputs is not None:
            self._require_running(outputs)
        engine = self._with_one_kind_of_key(rows, engine)
        if (keys := rows.delivery.batch.columns.get("key")) is not None:
            engine.require_room(keys)
        self._has_found_key |= "key" in self._converter.bound
        return engine

    def require_no_clock(self, engine: Engine) -> None:
        """Refuse rows that have no time, if the engine needs one."""
        if name := inputs.follower_of_clock(engine):
            raise ConfigError(f"node {name!r}", f"it follows the clock, but {self._no_time}")
        if engine.limits.idle and self._source.has_keys:
            raise ValueError(f"idle follows the clock, but {self._no_time}")

    def snapshot(self) -> dict[str, Any]:
        return {"units": self._units, "left_out": self._left_out, "found_key": self._has_found_key}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._units, self._left_out = dict(saved["units"]), dict(saved["left_out"])
        self._has_found_key = bool(saved["found_key"])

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

    def _require_mostly_good(self, delivery: Delivery, counts: Mapping[str, int]) -> None:
        if not delivery.rejects:
            return
        first, limits = delivery.rejects[0], self._config.rejects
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

    def _require_running(self, outputs: list[str]) -> None:
        """Refuse to give the outputs of a node that was left out."""
        for name in outputs:
            if (column := self._left_out.get(name.partition(".")[0])) is not None:
                why = self._no_time if column == "time" else f"the data has no column {column!r}"
                raise ConfigError("outputs", f"{name!r} is not computed, since {why}")

    def _with_one_kind_of_key(self, rows: Rows, engine: Engine) -> Engine:
        """One series may come with a column such as `Symbol` in some tables and not in others."""
        columns, known = rows.delivery.batch.columns, list(islice(engine.keys.slots, 2))
        if len(known) != 1 or not rows.given:
            return engine
        if known == [None] and "key" in self._converter.bound:
            if len(names := set(columns["key"].tolist())) == 1:
                return engines.named(engine, names.pop())
        elif known != [None] and not self._source.has_keys and self._has_found_key:
            columns["key"] = Labels.repeat(known[0], len(rows.delivery.batch))
        return engine
