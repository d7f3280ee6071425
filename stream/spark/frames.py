"""A Spark DataFrame through a graph, to a DataFrame."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ...kernels.core import checks
from ...kernels.core.checks import suggestion
from ..engine.wiring import Wiring
from ..graph.graph import Graph, unwrap
from ..running.alerts import Alerts
from . import launching
from .blocks import ORDER
from .job import MOST_SHARDS, Job, follows_first_key

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_SHARDS = 16
_INTEGERS = ("tinyint", "smallint", "int", "bigint")
_TIMES = ("timestamp", "timestamp_ntz", "bigint", "double")


def process(
    frame: "DataFrame",
    graph: Graph,
    outputs: Sequence[str] | None = None,
    *,
    shards: int = _SHARDS,
    order: str | None = None,
) -> "DataFrame":
    """What `Graph.process` gives for the rows of a streaming or batch frame, in order of time.

    Args:
        frame: Has the graph's columns, and may have `time` (a timestamp, bigint nanoseconds or
            double seconds) and `key` (a string or an integer). A null value is a missing one.
        graph: One that has seen no rows. It is not changed.
        outputs: Every output, unless some are named.
        shards: How many groups the keys are hashed into. A checkpoint keeps the number for life.
        order: An integer column that orders rows of equal time, such as Kafka's offset. Without
            one they are ordered by their values. A frame with no time needs one.

    The result has a row for each of the frame's, in no particular order, with `time`, `key`, the
    order, the outputs (null where a slower clock has no row) and `late`. A late row is earlier than
    one of its key in an earlier micro-batch; it is processed as it comes.
    """
    return _through(frame, graph, "rows", outputs, shards, order)


def alerts(
    frame: "DataFrame", graph: Graph, *, shards: int = _SHARDS, order: str | None = None
) -> "DataFrame":
    """As `process`, but a row for each alert, with its `node`, `channel`, `value` and `reason`."""
    return _through(frame, graph, "alerts", [], shards, order)


def reports(
    frame: "DataFrame", graph: Graph, *, shards: int = _SHARDS, order: str | None = None
) -> "DataFrame":
    """As `process`, but a row for each `key`, `node` and `channel`, with its `report` as JSON.

    A stream gives them after each micro-batch, for the keys that had rows in it.
    """
    return _through(frame, graph, "reports", [], shards, order)


def _through(
    frame: Any,
    graph: Graph,
    kind: str,
    outputs: Sequence[str] | None,
    shards: int,
    order: str | None,
) -> Any:
    if lacking := launching.lacking():
        raise ImportError(lacking)
    from pyspark.sql import DataFrame, types
    from pyspark.sql.pandas.types import to_arrow_schema

    from . import operators
    from .tables import LATE, Tables

    if not isinstance(frame, DataFrame):
        raise TypeError(f"frame must be a Spark DataFrame, not {type(frame).__name__}")
    shards = checks.whole("shards", shards, most=MOST_SHARDS)
    engine, given = unwrap(graph, frame.columns)[0], dict(frame.dtypes)
    if engine.keys.slots:
        raise ValueError("this graph has seen rows, and Spark cannot divide its state into shards")
    _check_types(given, order)
    chosen = _chosen(engine.wiring, frame, order)

    named = [*("time", "key"), *filter(None, [order])]
    fields = {name: frame.schema[name].dataType for name in named if name in given}
    text, number, only = types.StringType(), types.DoubleType(), None
    if kind == "rows":
        listed = [outputs] if isinstance(outputs, str) else outputs
        outputs = (
            engine.wiring.outputs if listed is None else engine.wiring.select(listed, "outputs")
        )
        fields |= {**dict.fromkeys(outputs, number), LATE: types.BooleanType()}
    elif kind == "alerts":
        if not (outputs := Alerts().watch(engine)):
            raise ValueError("no node of this graph raises alerts")
        fields |= {"node": text, "channel": text, "value": number, "reason": text}
        only = outputs[::2]
    else:
        fields = {"key": fields.get("key", text), "node": text, "channel": text, "report": text}
    schema = types.StructType([types.StructField(*field) for field in fields.items()])

    shards, first_key = shards if "key" in given else 1, None
    if shards > 1 and follows_first_key(engine) and not frame.isStreaming:
        ranks = [name for name in ("time", ORDER, "key") if name in chosen.columns]
        first_key = (chosen.select(*ranks).orderBy(*ranks).first() or [""])[-1]
    job = Job(engine, outputs or (), shards, only=only, first_key=first_key)
    tables = Tables(job, kind, order, to_arrow_schema(schema, timezone="UTC"))
    parcels = chosen.mapInArrow(lambda rows: operators.arrow(tables.deal(rows)), operators.PARCELS)
    responses = operators.in_shards(parcels, job, tables.respond)
    return responses.mapInArrow(tables.unpack, schema)


def _check_types(given: dict[str, str], order: str | None) -> None:
    if order is None and "time" not in given:
        raise ValueError("Spark's rows have no order: give a column time, or name one in order=")
    if order is not None and order not in given.keys() - {"time", "key"}:
        problem = f"order must name a column besides time and key, not {order!r}."
        raise ValueError(f"{problem} {suggestion(order, given.keys() - {'time', 'key'})}")
    for name, kinds in (("time", _TIMES), ("key", ("string", *_INTEGERS)), (order, _INTEGERS)):
        if name in given and given[name] not in kinds:
            raise ValueError(f"{name} is {given[name]}; cast it to one of {', '.join(kinds)}")


def _chosen(wiring: Wiring, frame: Any, order: str | None) -> Any:
    """Only the columns that the graph reads, as the types that it takes."""
    from pyspark.sql.types import BooleanType, NumericType

    def column(name: str) -> Any:
        return frame[f"`{name.replace('`', '``')}`"]

    chosen = {name: column(name) for name in ("time", "key") if name in frame.columns}
    chosen |= {ORDER: column(order).cast("bigint")} if order else {}
    for wanted, reader in wiring.columns.items():
        if (name := wanted.removesuffix("?")) in frame.columns:
            if not isinstance(kind := frame.schema[name].dataType, NumericType | BooleanType):
                raise ValueError(f"column {name!r} must hold numbers, not {kind.simpleString()}")
            chosen[name] = column(name).cast("double")
        elif name == wanted:
            hint = suggestion(name, frame.columns)
            raise ValueError(f"{reader!r} reads {name!r}, which is not a column. {hint}")
    for node in wiring.nodes.values():
        if node.operator.needs_time and "time" not in chosen:
            raise ValueError(f"{node.name!r} follows the clock, but there is no column time")
    return frame.select(*(value.alias(name) for name, value in chosen.items()))
