"""The rows of a DataFrame, as Arrow gives them, to blocks; and blocks back to rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow

from ...connectors.batch import TIME, Batch, Labels
from ...kernels.core.timestamps import nanoseconds
from ..engine.conductor import NEVER
from ..errors import RunError
from ..reporting import report
from ..running.alerts import Alerts
from . import blocks
from .blocks import ORDER, OWN
from .job import Job
from .shard import Shard

LATE = "late"
_STAMP = "its stamp"  # the time as it was given, to give it back unchanged
_BLOCK_ROWS = 2**16


@dataclass
class Tables:
    """Runs a job's shards on Arrow tables.

    `kind` is "rows", "alerts" or "reports"; `schema` is Arrow's for the result.
    """

    job: Job
    kind: str
    order: str | None
    schema: Any

    def deal(self, tables: Iterator[Any]) -> Iterator[tuple[int, int, bytes]]:
        for table in _gathered(tables):
            for shard, rows in self.job.deal(self._sorted(self._batch(table))):
                yield shard, 0, blocks.pack(rows)

    def respond(
        self, shard: Shard, parcels: list[tuple[int, bytes]]
    ) -> Iterator[tuple[int, bytes]]:
        rows = self._sorted(Batch.join(blocks.unpack(block)[0] for _, block in parcels))
        own = rows[np.flatnonzero(rows.columns[OWN])]
        late = _late(shard, own)
        rows.columns[ORDER] = rows.columns[OWN].cumsum() - 1  # so each output finds its row
        out = shard.take(rows)
        if shard.failure:
            raise RunError(shard.failure[1])
        if self.kind == "reports":
            out = _reports(shard, own)
        elif len(out):
            given = {"time": _STAMP, self.order or "": ORDER}
            index = out.columns[ORDER]
            kept = {name: own.columns[at][index] for name, at in given.items() if at in own.columns}
            out = _events(shard, out, kept) if self.kind == "alerts" else out
            out.columns |= {**kept, LATE: late[index]} if self.kind == "rows" else {}
        for start in range(0, len(out), _BLOCK_ROWS):
            part = out[start : start + _BLOCK_ROWS]
            columns = {name: part.columns[name] for name in self.schema.names}
            yield 0, blocks.pack(Batch(columns, part.present))

    def unpack(self, tables: Iterator[Any]) -> Iterator[Any]:
        for block in (block for table in tables for block in table["block"].to_pylist()):
            out, arrays = blocks.unpack(block)[0], []
            for field in self.schema:
                column = out.columns[field.name]
                if isinstance(column, Labels):
                    arrays.append(pyarrow.array(column.names, field.type).take(column.codes))
                else:
                    absent = ~out.present[field.name] if field.name in out.present else None
                    arrays.append(pyarrow.array(column, mask=absent).cast(field.type))
            yield pyarrow.record_batch(arrays, self.schema)

    def _batch(self, table: Any) -> Batch:
        columns: dict[str, Any] = {ORDER: np.zeros(len(table), np.int64)}
        for name, column in zip(table.schema.names, table.columns, strict=True):
            if name in ("time", "key", ORDER) and column.null_count:
                label = self.order if name == ORDER else name
                raise ValueError(f"a row has no {label}; drop such rows with dropna")
            if name == "key":
                coded = column.combine_chunks().dictionary_encode()
                columns[name] = Labels(coded.dictionary.to_pylist(), coded.indices.to_numpy())
            elif name == "time":
                stamps = column.to_numpy()
                counts = stamps if stamps.dtype.kind == "i" else nanoseconds(stamps)
                columns[name] = counts.view(TIME)
                columns[_STAMP] = stamps.view(np.int64) if stamps.dtype.kind == "M" else stamps
            else:
                columns[name] = column.to_numpy()
        return Batch(columns)

    def _sorted(self, rows: Batch) -> Batch:
        """Rows in order of time.

        Without an order, ties go by the values, so that a replay at least agrees with itself.
        """
        columns = rows.columns
        ties = [columns[ORDER]]
        if self.order is None:
            ties = [columns[name] for name in sorted(columns) if name not in ("key", OWN)]
        return rows[np.lexsort(ties if rows.clock is None else [*ties, rows.clock])]


def _gathered(tables: Iterator[Any]) -> Iterator[Any]:
    """Join small batches into tables.

    Spark's batches are too small to be worth cutting into shards one by one.
    """
    held: list[Any] = []
    rows = 0
    for table in tables:
        held.append(table)
        if (rows := rows + len(table)) >= 4 * _BLOCK_ROWS:
            yield pyarrow.Table.from_batches(held)
            held, rows = [], 0
    if rows:
        yield pyarrow.Table.from_batches(held)


def _late(shard: Shard, own: Batch) -> Any:
    """Which rows are late.

    These rows are sorted, so only one of an earlier micro-batch can make them late.
    """
    if own.clock is None:
        return np.zeros(len(own), bool)
    known, keys = shard.engine.keys, own.columns.get("key", Labels.repeat(None, len(own)))
    latest = [known.latest[known.slots[key]] if key in known.slots else NEVER for key in keys.names]
    return own.clock < np.array(latest, np.int64)[keys.codes]


def _events(shard: Shard, out: Batch, kept: dict[str, Any]) -> Batch:
    alerts = Alerts()
    alerts.watch(shard.engine)
    out.columns["time"] = np.arange(len(out), dtype=np.float64)  # which `events` passes on
    events = alerts.events(out)
    index = events.columns.pop("time").astype(np.int64)
    return Batch({**events.columns, **{name: column[index] for name, column in kept.items()}})


def _reports(shard: Shard, own: Batch) -> Batch:
    """The reports of the keys that have had rows. A node that all keys share has none."""
    keys = dict.fromkeys(own.columns["key"].tolist() if "key" in own.columns else [None])
    slots = shard.engine.keys.slots
    entries = [
        (key, name, one.channel, node.operator.report(one.state[slots[key]]))
        for key in keys
        for name, node in shard.engine.wiring.nodes.items()
        for one in node.instances
        if key in slots and (key is None or not node.is_shared)
    ]
    texts = [report.dump(entry[-1]) for entry in entries]
    names = ("key", "node", "channel")
    columns = {name: Labels.of([entry[i] for entry in entries]) for i, name in enumerate(names)}
    return Batch({**columns, "report": Labels.of(texts)})
