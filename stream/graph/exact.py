"""Tables that have a hand-built graph's own names. Other columns are only kept an eye on."""

from collections import ChainMap, Counter
from collections.abc import Mapping
from typing import Any

from ...connectors.batch import Batch, Labels
from ...connectors.errors import quote
from ...kernels.core import frames
from ...kernels.core.operator import KernelOperator, Operator
from ..engine.engine import Engine
from ..engine.schedule import Shape
from . import engines, inputs, single
from .labelling import labels

_PRICES = ("price", "bid", "ask")
_TIMED_BY_CHOICE = ("log_return", "simple_return", "bars")  # they use a time only for a `gap`


class Exact:
    """Notices a column such as `Symbol` or `Timestamp` that would have made a difference.

    Prices of several symbols are never one series, so there the column becomes the key, as soon
    as it shows a second. Otherwise the answer stays as it is, with a doubt.
    """

    def __init__(self) -> None:
        self.key: str | None = None  # the column that has become the key
        self.noted: dict[str, str] = {}  # the texts of doubts, by kind
        self._watched: str | None = None  # a column that could be the key
        self._only: list[Any] = []  # the one value that it has had
        self._names: frozenset[Any] = frozenset(("time", "key"))  # that have been looked at

    def widened(self, table: Mapping[str, Any]) -> Mapping[str, Any]:
        """A data frame with the levels of its index as columns, though never as the graph's own."""
        if not isinstance(table, frames.Frame):
            return table
        more = {
            name.title() if name in ("time", "key") else name: column
            for name, column in table.natives().items()
            if name not in table or name in (self.key, self._watched)
        }
        return ChainMap(more, table) if more else table  # type: ignore[arg-type]

    def read(self, table: Mapping[str, Any], engine: Engine) -> tuple[Engine, Batch]:
        """The engine to go on with, and the rows. A ValueError says why they cannot be read so."""
        batch = inputs.as_batch(table, engine, self.key or "key")
        if not self._names.issuperset(table.keys()):
            self._look_at(table, engine)
        if self._watched in table and "key" not in batch.columns and not engine.keys.are_named:
            engine = self._watch(table, engine, batch)
        return engine, batch

    def pinned(self, engine: Engine, shape: Shape, row: Mapping[str, Any]) -> single.Row | None:
        """A quick route for rows like the one just taken."""
        take = single.pinned(
            engine, shape, {"key": self.key} if self.key and self.key in row else {}
        )
        if take is None or self._watched not in row or shape.keyed or not self._only:
            return take
        name, only = str(self._watched), self._only[0]
        return lambda given: take(given) if given.get(name, only) == only else None

    def doubts(self, engine: Engine, least_rows: int = 0) -> list[Mapping[str, Any]]:
        found: list[Mapping[str, Any]] = []
        found += ({"key": None, "kind": kind, "text": text} for kind, text in self.noted.items())
        if engine.late and (rows := max(_rows_seen(engine), engine.late)) >= least_rows:
            from ..reporting.doubts import counted

            counts = {"read": rows, "late": engine.late, "rejected": 0, "lost": 0}
            found += counted(counts, Counter(), are_late_dropped=False)
        return found

    def snapshot(self) -> dict[str, Any]:
        return {"key": self.key, "noted": self.noted, "only": self._only}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.key, self.noted, self._only = saved["key"], dict(saved["noted"]), list(saved["only"])

    def _look_at(self, table: Mapping[str, Any], engine: Engine) -> None:
        self._names = frozenset(("time", "key", *table.keys()))
        read = {"time", "key", *(name.removesuffix("?") for name in engine.wiring.columns)}
        if not (others := sorted(name for name in self._names - read if type(name) is str)):
            return
        from ...connectors.parsing.names import find, flag

        if "unread_key" not in self.noted and (found := find("key", others, exact=False)):
            self._watched = others[found[0]]
        timed = [node.name for node in engine.wiring.nodes.values() if _is_timed(node.operator)]
        if timed and "time" not in table and (found := find("time", others, exact=False)):
            name = others[found[0]]
            self.noted["unread_time"] = (
                f"{quote(name)} was not read as the time, so {timed[0]!r} goes by rows alone. To "
                f"read it, call it 'time', or give the graph {flag('time', name)}"
            )

    def _watch(self, table: Mapping[str, Any], engine: Engine, batch: Batch) -> Engine:
        assert self._watched is not None
        name = self._watched
        try:
            keys = labels(table[name])
        except ValueError:  # it holds no keys
            return engine
        if len(keys) != len(batch):
            keys = Labels.repeat(keys.names[0], len(batch)) if len(keys) == 1 else keys[:0]
        before, self._only = self._only, self._only or list(keys.names[:1])
        if len({*before, *keys.names}) < 2:
            return engine
        self._watched = None
        engine.pinned.clear()
        from ...connectors.parsing.names import find, flag

        read = [column.removesuffix("?") for column in engine.wiring.columns]
        has_prices = any(find(price, read, exact=False) for price in _PRICES)
        if not has_prices or len(keys) != len(batch) or (engine.keys.slots and not before):
            self.noted["unread_key"] = (
                f"{quote(name)} tells several series apart, but they were taken as one. To keep "
                f"them apart, call it 'key', or give the graph {flag('key', name)}"
            )
            return engine
        self.key, batch.columns["key"] = name, keys
        return engines.named(engine, before[0]) if engine.keys.slots else engine


def _is_timed(operator: Operator) -> bool:
    if not isinstance(operator, KernelOperator) or not operator.step_for(0).timed:
        return False
    return operator.name not in _TIMED_BY_CHOICE or operator.arguments.get("gap") is not None


def _rows_seen(engine: Engine) -> int:
    """By the keys that it holds. The first node reads the source, and so has counted them all."""
    first = next(engine.wiring.instances, None)
    return (
        int(first.state["rows"].sum() - first.initial["rows"][0] * len(first.state)) if first else 0
    )
