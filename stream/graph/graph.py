"""The graph that users build."""

import os
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np

from ...connectors.batch import TIME, Batch, Labels
from ...connectors.errors import MissingColumn
from ...kernels import Kernel
from ...kernels.core import checks, display, frames
from ...kernels.core.checks import Floats, as_floats, suggestion
from ...kernels.core.timestamps import Duration, duration, nanoseconds
from ..recovery import archive
from . import buffers, single, snapshot
from .engine import Engine, Limits
from .estimators import RiverEstimator
from .labelling import labels
from .plan import INTO, Shape
from .wiring import references

if TYPE_CHECKING:
    from ..config.model import Config

_NOT_BY_NAME = 'a graph reads columns by name, as in {{"x": values}}, and a {} has no names'


class Graph:
    """Kernels that read columns and each other, run together with one native call per batch.

    Args:
        max_keys: The most keys that it holds state for.
        max_state_bytes: The most memory that this state may take.
        idle: A duration such as "1h". A key is forgotten once it has had no row for between one
            and two such spans of the stream's own time, and starts afresh if it returns.
        threads: How many threads share the keys of a large batch. The results are the same. A graph
            with a river node, or with one that all keys share, runs on one.

    >>> from driftline.kernels import EWMA, Difference
    >>> graph = Graph().add("change", Difference(), "x").add("smooth", EWMA(alpha=0.5), "change")
    >>> graph.process({"key": list("ababa"), "x": [1.0, 10.0, 3.0, 20.0, 7.0]})["smooth.mean"]
    array([nan, nan,  2., 10.,  3.])
    """

    _config: "Config | None" = None  # until the first batch has shown its columns

    def __init__(
        self,
        *,
        max_keys: int = Limits.max_keys,
        max_state_bytes: int = Limits.max_state_bytes,
        idle: Duration | None = None,
        threads: int = 1,
    ) -> None:
        self._engine = Engine(
            Limits(
                checks.whole("max_keys", max_keys, most=2**31),
                checks.whole("max_state_bytes", max_state_bytes, most=2**60),
                None if idle is None else max(round(duration("idle", idle) * 1e9), 1),
                checks.whole("threads", threads, most=256),
            )
        )

    @classmethod
    def from_config(cls, config: str | os.PathLike[str]) -> Self:
        """The nodes of a config file, or of a shipped config such as "ticks".

        The columns of the first batch decide which nodes marked `optional` or `fallback` run.
        """
        from ..config.loading import load

        graph = cls()
        graph._config = load(os.fspath(config))
        graph._engine = graph._config.engine()[0]
        return graph

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """A graph from `save`, or from a run's checkpoint file, ready to carry on."""
        graph = cls()
        with archive.reading(Path(path)) as saved:
            graph._engine = snapshot.rebuild(saved["graph"])
        return graph

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the nodes and all their state to a file, atomically."""
        archive.write(Path(path), {"graph": snapshot.capture(self._engine)})

    def add(
        self,
        name: str,
        kernel: Kernel | Any,
        input: str | Sequence[str] | None = None,
        fit: int | None = None,
    ) -> Self:
        """Add a node. Every key starts from a copy of the kernel as it is now.

        `input` is a column, an earlier node (its main output), `node.output` or
        `node.output.channel`. A list gives a one-input kernel a channel for each name, and any
        other kernel its inputs in order. An `Expression` needs none: it reads the names in it.
        A column written as "size?" is read as all missing if the data lacks it.

        With `fit`, a model waits for that many rows of each key, with NaN outputs, is fitted to
        them, and carries on from there. If they cannot be fitted, it waits for as many again.

        A river estimator can stand for the kernel. The graph then cannot be saved to a file.
        """
        self._engine.add(name, kernel, input, fit)
        return self

    @property
    def outputs(self) -> tuple[str, ...]:
        """Names of all that `process` returns."""
        nodes = self._engine.wiring.nodes.values()
        return tuple(one.signal(out) for n in nodes for out in n.outputs for one in n.instances)

    @overload
    def process(
        self,
        columns: Mapping[str, Any],
        outputs: Sequence[str] | None = None,
        out: Mapping[str, Floats] | None = None,
    ) -> dict[str, Floats]: ...

    @overload
    def process(
        self,
        columns: Any,
        outputs: Sequence[str] | None = None,
        out: Mapping[str, Floats] | None = None,
    ) -> Any: ...

    def process(
        self,
        columns: Any,
        outputs: Sequence[str] | None = None,
        out: Mapping[str, Floats] | None = None,
    ) -> Any:
        """Take rows as columns, and return every output, or those named, in the same row order.

        `time` (seconds or datetime64) and `key` (strings or integers) are optional columns. On a
        slower clock, outputs are NaN and `node.emitted` is 0 where the node has no row.

        A pandas, polars or Arrow table is answered with one of the same kind and index. `out` maps
        outputs to float64 vectors to write into; the answer is then a dict of those and `outputs`.
        """
        if type(columns) is dict and out is None and (row := single.only_row(columns)):
            results = {}
            for name, value in self.update(row, outputs).items():
                results[name] = np.array([value])
            return results
        return self._process(columns, outputs, out)

    def _process(
        self, columns: Any, outputs: Sequence[str] | None, out: Mapping[str, Floats] | None = None
    ) -> Any:
        if type(columns) is not dict and frames.library(columns):
            frame = frames.Frame(columns)
            if frame.is_series:
                raise ValueError("a graph reads columns by name: give it a table, not one column")
            results = self._process(frame, outputs, out)
            return frame.answer(results) if out is None else results
        if not hasattr(columns, "keys"):
            raise TypeError(_NOT_BY_NAME.format(type(columns).__name__))
        if self._config is not None:
            self._fit_config(self._config, list(map(str, columns)))
        if outputs is None:
            names = self.outputs if out is None else ()
        else:
            listed = [outputs] if isinstance(outputs, str) else outputs
            names = tuple(self._engine.wiring.select(listed, "outputs"))
        batch = self._batch(columns)
        if "key" in batch.columns:
            self._engine.require_room(batch.columns["key"])
        if out is not None:
            return self._process_into(batch, names, out)
        joined = Batch.join(self._engine.feed(batch, names))
        return {name: joined.columns[name] for name in names}

    def update(
        self, row: Mapping[str, Any], outputs: Sequence[str] | None = None
    ) -> dict[str, float]:
        """`process` for one row, with single values in and out, at a fraction of the cost."""
        asked = outputs if outputs is None or type(outputs) is str else tuple(outputs)
        take = self._engine.pinned.get(asked)
        if take and (results := take(row)) is not None:
            return results  # type: ignore[no-any-return]
        if not hasattr(row, "items"):
            raise TypeError(_NOT_BY_NAME.format(type(row).__name__))
        arrays = self._process({name: [value] for name, value in row.items()}, outputs)
        shape = Shape(tuple(arrays), "key" in row, "time" in row)
        engine = self._engine
        if asked not in engine.pinned:
            engine.pinned[asked] = single.pinned(engine, shape)
        return {name: array.item() for name, array in arrays.items()}

    @overload
    def stream(
        self, batches: AsyncIterable[Any], outputs: Sequence[str] | None = None
    ) -> AsyncIterator[Any]: ...

    @overload
    def stream(
        self, batches: Iterable[Any], outputs: Sequence[str] | None = None
    ) -> Iterator[Any]: ...

    def stream(self, batches: Any, outputs: Sequence[str] | None = None) -> Any:
        """`process` each batch as it is asked for: with `for`, or `async for` if they are async."""
        if isinstance(batches, AsyncIterable):
            return (self.process(batch, outputs) async for batch in batches)
        if isinstance(batches, Mapping) or hasattr(batches, "columns"):
            raise ValueError("stream takes an iterable of batches; give a single one to process")
        return (self.process(batch, outputs) for batch in batches)

    def advance(self, time: Any) -> dict[str, Any]:
        """Let time pass without a row, so that time bars close without waiting for the next tick.

        Returns `time`, `key` if there are keys, and every output, with a row for each bar.
        """
        keys = {"key": Labels.of([])} if self._engine.keys.are_named else {}
        nothing = Batch(
            {"time": np.empty(0, TIME), **keys, **dict.fromkeys(self.outputs, np.empty(0))}
        )
        out = Batch.join([nothing, *self._engine.advance(int(nanoseconds(time)[0]), self.outputs)])
        return {
            n: np.array(c.tolist(), object) if n == "key" else c for n, c in out.columns.items()
        }

    def report(self) -> dict[str, list[dict[str, Any]]]:
        """For each node, its kernel's report for every key and channel, with those two added."""
        return self._engine.report()

    def kernel(self, node: str, key: Any = None, channel: str | None = None) -> Kernel:
        """A copy of one node's kernel as it now is for one key and channel, to forecast with.

        For a river node it is a copy of the estimator.
        """
        found = _pick("node", node, self._engine.wiring.nodes)
        instance = _pick("channel", channel, {one.channel: one for one in found.instances})
        slot = _pick("key", key, self._engine.keys.slots or {None: 0})
        kernel: Kernel = found.kernel._with_state(instance.state[[0 if found.is_shared else slot]])
        return kernel.estimator if isinstance(kernel, RiverEstimator) else kernel

    def __repr__(self) -> str:
        nodes = self._engine.wiring.nodes.values()
        lines = [f"\n  {n.name} = {n.kernel!r}" + f" <- {n.given}" * bool(n.given) for n in nodes]
        return f"<Graph{''.join(lines)}>"

    def _repr_html_(self) -> str:
        keys = len(self._engine.keys.slots.keys() - {None})
        return display.table(
            "Graph" + f", holding {keys:,} key{'s' * (keys > 1)}" * bool(keys),
            ("node", "kernel", "input", "outputs"),
            (
                (
                    node.name,
                    repr(node.kernel),
                    ", ".join(references(node.kernel, node.given)),
                    ", ".join(node.outputs),
                )
                for node in self._engine.wiring.nodes.values()
            ),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (), snapshot.capture(self._engine, in_memory=True)

    def __setstate__(self, saved: Mapping[str, Any]) -> None:
        self._engine = snapshot.rebuild(saved)

    def _fit_config(self, config: "Config", columns: list[str]) -> None:
        try:
            engine = config.engine(columns)[0]
        except MissingColumn as error:
            raise ValueError(
                f"{config.name}: {error} {suggestion(error.column, columns)}"
            ) from None
        own = {node.name for node in config.nodes}
        for node in self._engine.wiring.nodes.values():
            if node.name not in own:
                engine.add(node.name, node.kernel, node.given, node.fit)
        self._engine, self._config = engine, None

    def _process_into(
        self, batch: Batch, names: Sequence[str], out: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        results = buffers.checked(out, self._engine.wiring, batch)
        results |= {name: np.empty(len(batch)) for name in names if name not in results}
        # As columns of the batch, the buffers are cut wherever the engine cuts the rows.
        batch.columns |= {INTO + name: buffer for name, buffer in results.items()}
        for _ in self._engine.feed(batch, tuple(results), buffered=True):
            pass
        return results

    def _batch(self, given: Mapping[str, Any]) -> Batch:
        columns: dict[str, Any] = {}
        if "time" in given:
            columns["time"] = nanoseconds(given["time"]).view(TIME)
        elif self._engine.limits.idle and "key" in given:
            raise ValueError('idle follows the clock, so the rows need a "time" column')
        if "key" in given:
            columns["key"] = labels(given["key"], self._engine.limits.threads)
        for wanted, reader in self._engine.wiring.columns.items():
            if (name := wanted.removesuffix("?")) not in given:
                if name != wanted:
                    continue
                nodes = list(self._engine.wiring.nodes)
                hint = suggestion(name, [*map(str, given), *nodes[: nodes.index(reader)]])
                raise ValueError(f"{reader!r} reads {name!r}, which is not a column. {hint}")
            columns[name] = np.atleast_1d(as_floats(given[name], f"column {name!r}"))
            if columns[name].ndim != 1:
                raise ValueError(f"column {name!r} must be a vector, not {columns[name].shape}")
        if len(set(map(len, columns.values()))) > 1:
            lengths = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
            raise ValueError(f"the columns differ in length: {lengths}")
        return Batch(columns)


def _pick(kind: str, name: Any, known: Mapping[Any, Any]) -> Any:
    if name not in known:
        if alike := [one for one in known if str(one) == str(name)]:
            raise ValueError(f"there is no {kind} {name!r}. Did you mean {alike[0]!r}?")
        raise ValueError(f"there is no {kind} {name!r}. {suggestion(name, map(str, known))}")
    return known[name]
