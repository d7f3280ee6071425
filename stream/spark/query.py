"""A config's run as a streaming query on Spark."""

import contextlib
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from ..errors import ConfigError
from . import launching
from .driver import Driver, spark_folder
from .job import MOST_SHARDS, Job
from .reading import Reading, respond
from .shard import unite

_SHARDS = "spark.driftline.shards"
_FETCH_BYTES = 2**25
_LOOK_SECONDS = 0.1
# Spark's reader of state escapes these as in a URI, and then looks for a folder of that name.
_ESCAPED = re.compile(r'[\s"#%<>?\[\\\]^`{|}]')


def execute(
    driver: Driver, master: str, folder: Path, observe: Callable[[], None], unites: bool
) -> None:
    """Run, and `observe` after each micro-batch. With `unites`, fetch the state for a report."""
    if unites and (found := _ESCAPED.search(spark_folder(folder).as_posix())):
        raise ConfigError(
            "--checkpoint",
            f"Spark cannot read its state back for a summary or report from {folder.resolve()}, "
            f"since that path has {found[0]!r} in it. Name another folder.",
        )
    with driver.opened(folder), launching.session(master, folder / "spark.log") as spark:
        cores = spark.sparkContext.defaultParallelism
        reading = driver.plan(_asked_shards(spark), max(2 * cores, 4))
        _send_plugins(spark, reading.job)
        _Query(driver, observe).run(spark, reading, spark_folder(folder))
        if driver.batch >= 0 and unites:
            driver.run.graph.engine = unite(reading.job, _states(spark, spark_folder(folder)))


class _Query:
    def __init__(self, driver: Driver, observe: Callable[[], None]) -> None:
        self._driver, self._observe = driver, observe
        self._error: Exception | None = None  # ours, which Spark would bury in its own
        self._is_abandoned = False

    def run(self, spark: Any, reading: Reading, folder: Path) -> None:
        """Run to the end of the files, or to the end of a micro-batch once a stop is asked for."""
        from . import operators

        spark.conf.set("spark.sql.shuffle.partitions", reading.job.shards)
        self._started_at = time.monotonic()
        outputs = operators.in_shards(operators.read_stream(spark, reading), reading.job, respond)
        writer = outputs.writeStream.foreachBatch(self._deliver)
        if reading.follow:
            writer = writer.trigger(processingTime="250 milliseconds")
        query = writer.option("checkpointLocation", _mounted(folder)).start()

        def wait() -> None:
            with contextlib.suppress(Exception):  # the query keeps it
                query.awaitTermination() if reading.follow else query.processAllAvailable()

        (waiting := threading.Thread(target=wait, daemon=True)).start()
        while waiting.is_alive():
            waiting.join(_LOOK_SECONDS)
            if self._driver.run.control.is_stopping() and self._is_at_rest(query, folder):
                break
        failure = query.exception()
        query.stop()
        if self._error or (failure and not self._is_abandoned):
            raise self._error or failure

    def _is_at_rest(self, query: Any, folder: Path) -> bool:
        """Whether Spark's state is that of the rows in the sinks, so that the report will be."""
        batch = self._driver.batch
        is_committed = batch < 0 or (folder / "commits" / str(batch)).exists()
        return is_committed and not query.status["isTriggerActive"]

    def _deliver(self, frame: Any, batch: int) -> None:
        from pyspark import StorageLevel

        run = self._driver.run
        # One that the sinks hold already must still be computed, for Spark to save its state.
        if run.control.is_stopping() and batch > self._driver.batch:
            self._is_abandoned = True
            raise InterruptedError
        frame.persist(StorageLevel.DISK_ONLY)  # a micro-batch's outputs may outgrow Java's heap
        try:
            sizes = frame.selectExpr("chunk", "length(block)").collect()
            try:
                self._driver.deliver(batch, _chunks(frame, sorted(map(tuple, sizes))))
            except Exception as error:
                self._error = error
                raise
        finally:
            frame.unpersist()
        run.reading.seconds = time.monotonic() - self._started_at
        self._observe()


def _chunks(frame: Any, sizes: list[tuple[int, int]]) -> Iterator[list[bytes]]:
    """The blocks of each chunk in turn, fetched a few chunks at a time to spare the driver."""
    spans: list[list[int]] = []
    held = _FETCH_BYTES
    for chunk, parts in groupby(sizes, lambda size: size[0]):
        if held >= _FETCH_BYTES:
            spans.append([])
            held = 0
        spans[-1].append(chunk)
        held += sum(size for _, size in parts)
    for span in spans:
        table = frame.where(frame["chunk"].between(span[0], span[-1])).toArrow()
        rows = sorted(
            zip(*(table[n].to_pylist() for n in ("chunk", "shard", "block")), strict=True)
        )
        for _, parcels in groupby(rows, lambda row: row[0]):
            yield [block for _, _, block in parcels]


def _states(spark: Any, folder: Path) -> Iterator[bytes]:
    from .operators import STATE

    frame = spark.read.format("statestore").option("stateVarName", STATE).load(_mounted(folder))
    return (bytes(row[0]) for row in frame.select("value.archive").toLocalIterator())


def _mounted(folder: Path) -> str:
    """Spark looks for a bare path in its default file system, which on a cluster may be HDFS."""
    return str(folder) if folder.drive else f"file://{folder}"


def _asked_shards(spark: Any) -> int | None:
    if (given := spark.conf.get(_SHARDS, None)) is None:
        return None
    if not given.isdecimal() or not 1 <= int(given) <= MOST_SHARDS:
        raise ConfigError(_SHARDS, f"must be from 1 to {MOST_SHARDS:,}, not {given!r}")
    return int(given)


def _send_plugins(spark: Any, job: Job) -> None:
    """Send the executors any kernel that is in a lone file.

    A kernel in a lone file is sent to the executors. A package must be installed there.
    """
    for name in {kernel.__module__ for kernel in job.kernels}:
        module = sys.modules[name]
        if not module.__package__ and module.__file__:
            spark.sparkContext.addPyFile(module.__file__)
