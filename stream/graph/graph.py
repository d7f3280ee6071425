"""The graph that users build."""

import os
from collections.abc import (
    AsyncIterable,
    AsyncIterator,
    Hashable,
    Iterable,
    Iterator,
    Mapping,
    Sequence,
)
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np

from ...connectors.batch import TIME, Batch, Labels
from ...kernels import Kernel
from ...kernels.core import checks, display, frames
from ...kernels.core.checks import Floats, suggestion
from ...kernels.core.timestamps import Duration, duration
from .. import archive
from ..engine.engine import Engine
from ..engine.estimators import as_operator
from ..engine.state import Limits
from ..engine.wiring import references
from ..errors import ConfigError, RunError
from . import advice, engines, inputs, single, slips
from .session import Session

if TYPE_CHECKING:
    from ..config.model import Config


class Graph:
    """Kernels that read columns and each other, run together with one native call per batch.

    Args:
        max_keys: The most keys that it holds state for.
        max_state_bytes: The most memory that this state may take.
        idle: A duration such as "1h". A key is forgotten once it has had no row for between one
            and two such spans of the stream's own time, and starts afresh if it returns.
        threads: How many threads share the keys of a large batch. The results are the same. A graph
            with a river node, or with one that all keys share, runs on one.
        settings: How to read tables, by the keys of a config, as in {"source.time_unit": "ms"}
            or {"source.columns.key": "Ticker"}.

    >>> from driftline.kernels import EWMA, Difference
    >>> graph = Graph().add("change", Difference(), "x").add("smooth", EWMA(alpha=0.5), "change")
    >>> graph.process({"key": list("ababa"), "x": [1.0, 10.0, 3.0, 20.0, 7.0]})["smooth.mean"]
    array([nan, nan,  2., 10.,  3.])
    """

    _session: Session

    def __init__(
        self,
        *,
        max_keys: int = Limits.max_keys,
        max_state_bytes: int = Limits.max_state_bytes,
        idle: Duration | None = None,
        threads: int = 1,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        engine = Engine(
            Limits(
                checks.whole("max_keys", max_keys, most=2**31),
                checks.whole("max_state_bytes", max_state_bytes, most=2**60),
                None if idle is None else max(round(duration("idle", idle) * 1e9), 1),
                checks.whole("threads", threads, most=256),
            )
        )
        self._session = Session(engine, None if settings is None else _recipe(None, settings))

    @classmethod
    def from_config(
        cls, config: str | os.PathLike[str], *, settings: Mapping[str, Any] | None = None
    ) -> Self:
        """The nodes of a config file, or of a shipped config such as "ticks".

        `settings` change it as the command's --set does: {"source.time_zone": "Asia/Tokyo"}.
        The columns of the first batch decide which nodes marked `optional` or `fallback` run.
        """
        graph, recipe = cls(), _recipe(slips.path("config", config), settings)
        graph._session = Session(recipe.config.engine()[0], recipe)
        return graph

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """A graph from `save`, or from a run's checkpoint file, ready to carry on."""
        graph = cls()
        with archive.reading(slips.checkpoint(path)) as saved:
            graph._session = Session.restored(saved)
        return graph

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the nodes, all their state and how tables are read to a file, atomically."""
        archive.write(Path(slips.path("path", path)), self._session.snapshot())

    def copy(self) -> Self:
        """An independent graph that carries on as this one would."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _session=Session.copy_of(self._session))
        return other

    def reset(self) -> None:
        """Forget every row, key and doubt. Each node is again as it was when it was added."""
        self._session = self._session.blank()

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
        try:
            operator = as_operator(kernel, name, input)
            self._session.settle()
            self._engine.add(name, operator, input, fit)
        except ConfigError as error:
            raise slips.of_add(error, name) from None
        return self

    @property
    def outputs(self) -> tuple[str, ...]:
        """Names of all that `process` returns."""
        return self._engine.wiring.outputs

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

        A graph from a config reads a table as the command reads a file: by the usual names, with
        times in any notation, mended if need be. So does any other, if its own names do not fit.
        A row that the command would drop has NaN outputs. See `doubts` for what was odd.

        A pandas, polars or Arrow table is answered with one of the same kind and index. `out` maps
        outputs to float64 vectors to write into; the answer is then a dict of those and `outputs`.
        """
        if type(columns) is dict and out is None and (row := single.only_row(columns)):
            results = {}
            for name, value in self.update(row, outputs).items():
                results[name] = np.array([value])
            return results
        table = inputs.by_name(columns)
        results = self._step(table, outputs, out)
        return table.answer(results) if isinstance(table, frames.Frame) and out is None else results

    def update(
        self, row: Mapping[str, Any], outputs: Sequence[str] | None = None
    ) -> dict[str, float]:
        """`process` for one row, with single values in and out, at a fraction of the cost."""
        try:
            asked = outputs if outputs is None or type(outputs) is str else tuple(outputs)
            take = self._session.engine.pinned.get(asked)
        except TypeError:
            asked, take = tuple(inputs.output_names(outputs)), None
        if take and (results := take(row)) is not None:
            return results  # type: ignore[no-any-return]
        arrays = self._step(inputs.of_row(row), asked, None)
        self._session.pin(asked, row, tuple(arrays))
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
            return self._stream_async(batches, outputs)
        if isinstance(batches, Mapping) or hasattr(batches, "columns"):
            raise ValueError("stream takes an iterable of batches; give a single one to process")
        if isinstance(batches, str | os.PathLike):
            raise inputs.nameless(batches)
        try:
            return self._stream(iter(batches), outputs)
        except TypeError:
            raise TypeError(f"batches must be iterable, not {type(batches).__name__}") from None

    def advance(self, time: Any) -> dict[str, Any]:
        """Let time pass without a row, so that time bars close without waiting for the next tick.

        Returns `time`, `key` if there are keys, and every output, with a row for each bar.
        """
        keys = {"key": Labels.of([])} if self._engine.keys.are_named else {}
        nothing = Batch(
            {"time": np.empty(0, TIME), **keys, **dict.fromkeys(self.outputs, np.empty(0))}
        )
        until = self._session.instant(time)
        self._session.settle()
        out = Batch.join([nothing, *self._engine.advance(until, self.outputs)])
        return {
            n: np.array(c.tolist(), object) if n == "key" else c for n, c in out.columns.items()
        }

    def report(self) -> dict[str, list[dict[str, Any]]]:
        """For each node, its kernel's report for every key and channel, with those two added."""
        self._session.warn_of_all()
        return self._engine.report()

    def doubts(self) -> list[dict[str, Any]]:
        """What is odd about the rows so far, as in the command's report: `key`, `kind` and `text`.

        Each is also given once as a warning that begins with "doubt:".
        """
        found = self._session.doubts()
        return [{**doubt, "text": advice.in_python(doubt["text"])} for doubt in found]

    def findings(self) -> list[dict[str, Any]]:
        """What a job such as "ticks" would print, as a `key` and a list of sentences in `text`.

        Figures that the doubts make wrong are withheld here, though not from `report`.
        """
        self._session.warn_of_all()
        found = self._session.findings()
        return [{**one, "text": list(map(advice.in_python, one["text"]))} for one in found]

    def kernel(self, node: str, key: Any = None, channel: str | None = None) -> Kernel:
        """A copy of one node's kernel as it now is for one key and channel, to forecast with.

        Changing it does not change the graph. For a river node it is a copy of the estimator.
        """
        found = _pick("node", node, self._engine.wiring.nodes)
        instance = _pick("channel", channel, {one.channel: one for one in found.instances})
        slots = self._engine.keys.slots or {None: 0}
        slot = _pick("key", next(iter(slots)) if key is None and len(slots) == 1 else key, slots)
        kernel: Kernel = found.operator.kernel_with(
            instance.state[[0 if found.is_shared else slot]]
        )
        return kernel

    def __repr__(self) -> str:
        nodes = self._engine.wiring.nodes.values()
        lines = [f"\n  {n.name} = {n.operator}{f' <- {n.given}' if n.given else ''}" for n in nodes]
        return f"<Graph{''.join(lines)}>"

    def _repr_html_(self) -> str:
        keys = len(self._engine.keys.slots.keys() - {None})
        return display.table(
            f"Graph, holding {keys:,} {'keys' if keys > 1 else 'key'}" if keys else "Graph",
            ("node", "kernel", "input", "outputs"),
            (
                (
                    node.name,
                    str(node.operator),
                    ", ".join(references(node.operator, node.given)),
                    ", ".join(node.outputs),
                )
                for node in self._engine.wiring.nodes.values()
            ),
        )

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] != "_" and type(self) is Graph:
            slips.require_inert(name, self._engine)
        super().__setattr__(name, value)

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: object) -> Self:
        return self.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (), self._session.snapshot(in_memory=True)

    def __setstate__(self, saved: Mapping[str, Any]) -> None:
        self._session = Session.restored(saved if "graph" in saved else {"graph": saved})

    @property
    def _engine(self) -> Engine:
        return self._session.engine

    def _step(self, table: Mapping[str, Any], outputs: Any, out: Any) -> dict[str, Floats]:
        try:
            return self._session.step(table, outputs, out)
        except (ValueError, RunError) as error:
            advice.reword(error, has_config=self._session.has_config)
            raise

    def _stream(self, batches: Iterator[Any], outputs: Sequence[str] | None) -> Iterator[Any]:
        for batch in batches:
            yield self.process(batch, outputs)
        self._session.warn_of_all()

    async def _stream_async(
        self, batches: AsyncIterable[Any], outputs: Sequence[str] | None
    ) -> AsyncIterator[Any]:
        async for batch in batches:
            yield self.process(batch, outputs)
        self._session.warn_of_all()


def parts(graph: Graph) -> "tuple[Engine, Config | None]":
    """For our own packages: the engine itself, and any config that has yet to see its columns."""
    session = graph._session  # noqa: SLF001
    is_shown = session.recipe is not None and session.is_pending and session.has_config
    return session.engine, session.recipe.config if session.recipe and is_shown else None


def wrap(engine: Engine) -> Graph:
    """For our own packages: a graph around an engine."""
    graph = Graph()
    graph._session = Session(engine)  # noqa: SLF001
    return graph


def unwrap(graph: Graph, columns: Iterable[str] | None) -> "tuple[Engine, Config | None]":
    """For our own packages: a copy of the engine as these columns would find it, and any config."""
    engine, config = parts(graph)
    recipe = graph._session.recipe  # noqa: SLF001
    for key in recipe.settings if recipe and columns is not None else ():
        if key.startswith(("source.", "time.", "rejects.")):
            raise ValueError(f'settings["{key}"] holds only where the graph itself reads the rows')
    if config is None or columns is None:
        return engines.copied(engine), config
    return engines.for_columns(config, engine, list(map(str, columns)), {})[0], config


def _recipe(name: str | None, settings: Mapping[str, Any] | None) -> Any:
    from ..config.recipes import made

    try:
        return made(name, settings)
    except ConfigError as error:
        advice.reword(error, has_config=name is not None, is_of_rows=False)
        if error.place == name:
            raise ConfigError(f"config {name!r}", error.problem) from None
        raise


def _pick(kind: str, name: Any, known: Mapping[Any, Any]) -> Any:
    if not isinstance(name, Hashable) or name not in known:
        if name is None:
            raise ValueError(f"{kind} is needed. {suggestion('', map(str, known))}")
        if alike := [one for one in known if str(one) == str(name)]:
            raise ValueError(f"there is no {kind} {name!r}. Did you mean {alike[0]!r}?")
        raise ValueError(f"there is no {kind} {name!r}. {suggestion(name, map(str, known))}")
    return known[name]
