"""What every shard is to do, and which rows it needs for that."""

import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...connectors.batch import TIME, Batch, Labels
from ...kernels import ReferencePrice
from ..engine import snapshot
from ..engine.conductor import NEVER, Integers
from ..engine.engine import Engine
from ..engine.wiring import Node
from ..errors import ConfigError, RunError
from ..running.beats import are_beats
from .blocks import BEAT, ORDER, OWN

MOST_SHARDS = 2**15 - 1
CLOCK = "\0clock"
"""The key of rows that tell a shard the time of the whole stream."""


class Job:
    """A graph that has seen no rows, to be run in shards. Spark sends it to the executors.

    Args:
        late, closing: As `Engine.feed` takes them.
        only: If given, a row is kept only where one of these outputs is positive.
        first_key: The stream's first key, for a node that follows it.
    """

    def __init__(
        self,
        engine: Engine,
        outputs: Sequence[str],
        shards: int,
        *,
        late: str = "keep",
        closing: bool = False,
        only: Sequence[str] | None = None,
        first_key: Any = None,
    ) -> None:
        self.graph, self.outputs, self.shards = snapshot.capture(engine), tuple(outputs), shards
        self.late, self.closing, self.only = late, closing, only
        nodes = engine.wiring.nodes.values()
        # Unpickling a class imports its module, which is how an executor learns a kernel's name.
        self.kernels = [type(node.operator.kernel) for node in nodes]
        for node in nodes:
            if type(node.operator.kernel).__module__ == "__main__":
                problem = "executors cannot import its kernel; define it in a module"
                raise ConfigError(f"nodes.{node.name}", problem)
        shared = [node for node in nodes if node.is_shared and shards > 1]
        for node in shared:
            _require_divisible(node, engine, first_key)
        self.first_key = first_key if follows_first_key(engine) and shared else None
        self._watched = {node.operator.watched_key or str(first_key) for node in shared}
        self.graph["limits"]["max_keys"] += (shards > 1) + len(self._watched)  # room for guests
        self._periods = {
            *(engine.periods.tolist() if closing else ()),
            *filter(None, [engine.limits.idle]),
            *(node.operator.parameter("every") for node in shared),
        }

    def deal(self, batch: Batch) -> Iterator[tuple[int, Batch]]:
        """Each shard's rows, in their order. The first shard is always among them.

        Besides those of its own keys, a shard gets the rows of any reference key, and a row of
        the key CLOCK wherever the time of the stream matters to it.
        """
        is_beat = are_beats(batch, [ORDER])
        batch = Batch({**batch.columns, BEAT: is_beat, OWN: ~is_beat}, batch.present)
        if self.shards == 1 or not len(batch):
            yield 0, batch
            return
        keys = batch.columns["key"]
        hashes = (zlib.crc32(str(key).encode(errors="surrogatepass")) for key in keys.names)
        owners = (np.fromiter(hashes, np.int64) % self.shards).astype(np.int16)[keys.codes]
        is_watched = self._watched_rows(batch)
        ticks, times = self._ticks(batch, is_watched)
        is_common = is_watched | is_beat
        # A row is at twice its index plus one, which leaves room for a tick before it.
        common = np.concatenate([2 * np.flatnonzero(is_common) + 1, 2 * ticks])
        private = np.flatnonzero(~is_common)
        private = private[owners[private].argsort(kind="stable")]
        ends = np.bincount(owners[private], minlength=self.shards).cumsum()
        names = [*keys.names, CLOCK]
        for shard, own in enumerate(np.split(private, ends[:-1])):
            places = np.sort(np.concatenate([2 * own + 1, common]), kind="stable")
            if shard and not len(places):
                continue
            rows, is_tick = batch[places // 2], places % 2 == 0
            rows.columns[OWN] &= (owners[places // 2] == shard) & ~is_tick
            if len(ticks):
                rows.columns["time"][is_tick] = times.view(TIME)
                codes = np.where(is_tick, len(keys.names), rows.columns["key"].codes.astype(int))
                rows.columns["key"] = Labels(names, codes)
            yield shard, rows

    def _watched_rows(self, batch: Batch) -> NDArray[np.bool_]:
        if not self._watched:
            return np.zeros(len(batch), bool)
        for name, mask in batch.present.items():
            if not (mask | batch.columns[BEAT]).all():
                raise RunError(
                    f"some rows have no {name}, as when sources bring different columns. "
                    "On Spark, reference_price needs every column on every row."
                )
        keys = batch.columns["key"]
        numbers = {int(key) for key in self._watched if key.isdecimal()}
        named = np.array([str(key) in self._watched or key in numbers for key in keys.names])
        is_watched: NDArray[np.bool_] = named[keys.codes] & ~batch.columns[BEAT]
        return is_watched

    def _ticks(self, batch: Batch, is_watched: NDArray[np.bool_]) -> tuple[Integers, Integers]:
        """The rows before which every shard must be told the time, and that time.

        They are found from this batch alone, so that files can be read side by side. One that
        an earlier batch has made needless does no harm.
        """
        rows = np.flatnonzero(~batch.columns[BEAT])
        if not self._periods or batch.clock is None or not len(rows):
            return np.empty(0, np.int64), np.empty(0, np.int64)
        times = batch.clock[rows]
        now = np.maximum.accumulate(times)
        is_due = is_watched[rows] & (times < now)
        for period in self._periods:
            is_due |= np.diff(now // period, prepend=NEVER) != 0
        is_due[-1] = True
        return rows[is_due], now[is_due]


def follows_first_key(engine: Engine) -> bool:
    return any(node.operator.watched_key == "" for node in engine.wiring.nodes.values())


def _require_divisible(node: Node, engine: Engine, first_key: Any) -> None:
    """Refuse a shared node that shards cannot each run.

    Every shard keeps a copy of a shared node, which must come out the same in all.
    """
    if not isinstance(node.operator.kernel, ReferencePrice):
        problem = "all keys share its state, so it cannot be cut into shards"
    elif node.is_slow:
        problem = "on Spark it must read every row, and not a slower clock such as bars"
    elif engine.limits.idle:
        problem = "on Spark it cannot be combined with limits.idle"
    elif not node.operator.watched_key and first_key is None:
        problem = "no shard of a stream can tell which key came first; name the reference with key"
    else:
        return
    raise ConfigError(f"nodes.{node.name}", problem)
