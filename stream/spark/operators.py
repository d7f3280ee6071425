"""Our parts as Spark's interfaces want them. Importing this imports pyspark."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas
import pyarrow
from pyspark.sql.datasource import DataSource, DataSourceStreamReader, InputPartition
from pyspark.sql.streaming import StatefulProcessor

from .job import Job
from .reading import START, Offset, Parcel, Reading
from .shard import Shard

PARCELS = "shard int, chunk long, block binary"
STATE = "shard"
Respond = Callable[[Shard, list[tuple[int, bytes]]], Iterable[tuple[int, bytes]]]
_ROCKSDB = "org.apache.spark.sql.execution.streaming.state.RocksDBStateStoreProvider"


def arrow(parcels: Iterable[Parcel]) -> Iterator[Any]:
    kinds = {"shard": pyarrow.int32(), "chunk": pyarrow.int64(), "block": pyarrow.binary()}
    for parcel in parcels:
        yield pyarrow.record_batch([[value] for value in parcel], pyarrow.schema(kinds))


def in_shards(parcels: Any, job: Job, respond: Respond) -> Any:
    """A frame of parcels to a frame of what the shards make of them."""

    def once(table: Any) -> Any:
        given = list(zip(table["chunk"], map(bytes, table["block"]), strict=True))
        return _table(table["shard"].iloc[0], respond(Shard(job, None), given))

    if not parcels.isStreaming:
        return parcels.groupBy("shard").applyInPandas(lambda table: once(table), PARCELS)
    parcels.sparkSession.conf.set("spark.sql.streaming.stateStore.providerClass", _ROCKSDB)
    processor = _Processor(job, respond)
    return parcels.groupBy("shard").transformWithStateInPandas(processor, PARCELS, "Append", "None")


def _table(shard: int, responses: Iterable[tuple[int, bytes]]) -> Any:
    rows = [(shard, chunk, block) for chunk, block in responses]
    return pandas.DataFrame(rows, columns=["shard", "chunk", "block"])


class _Processor(StatefulProcessor):  # type: ignore[misc]
    def __init__(self, job: Job, respond: Respond) -> None:
        self._job, self._respond = job, respond

    def init(self, handle: Any) -> None:
        self._state = handle.getValueState(STATE, "archive binary")

    def handleInputRows(self, key: Any, rows: Iterator[Any], timerValues: Any) -> Iterator[Any]:
        saved = self._state.get()
        shard = Shard(self._job, saved and bytes(saved[0]))
        given = [
            (chunk, bytes(block))
            for table in rows
            for chunk, block in zip(table["chunk"].tolist(), table["block"], strict=True)
        ]
        for response in self._respond(shard, given):
            yield _table(key[0], [response])
        self._state.update((shard.save(),))


class _Reader(DataSourceStreamReader):  # type: ignore[misc]
    def __init__(self, reading: Reading) -> None:
        self._reading = reading

    def initialOffset(self) -> Offset:
        return START

    def latestOffset(self, start: Offset, limit: Any) -> Offset:
        return self._reading.latest(start)

    def partitions(self, start: Offset, end: Offset) -> list[Any]:
        pieces = self._reading.pieces(start, end)
        tasks = min(len(pieces), self._reading.job.shards)
        return [InputPartition(pieces[task::tasks]) for task in range(tasks)]

    def read(self, partition: Any) -> Iterator[Any]:
        for piece in partition.value:
            yield from arrow(self._reading.read(piece))


def read_stream(spark: Any, reading: Reading) -> Any:
    """The files as a streaming frame of parcels, whose offsets Spark keeps."""

    class Files(DataSource):  # type: ignore[misc]
        @classmethod
        def name(cls) -> str:
            return "driftline"

        def schema(self) -> str:
            return PARCELS

        def streamReader(self, schema: Any) -> _Reader:
            return _Reader(reading)

    spark.dataSource.register(Files)
    return spark.readStream.format(Files.name()).load()
