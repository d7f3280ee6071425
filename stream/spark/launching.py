"""Finding and starting Spark."""

import contextlib
import logging
import os
import re
import shutil
import signal
import subprocess
import sys
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ...connectors import extras
from ..errors import ConfigError, RunError

_LOOPBACK = "127.0.0.1"
_EXIT_SECONDS = 20
_DEFAULTS = {
    "spark.ui.enabled": "false",
    "spark.sql.execution.arrow.maxRecordsPerBatch": "16",  # each is a block of many rows
    "spark.sql.inMemoryColumnarStorage.batchSize": "1",  # likewise
    "spark.sql.inMemoryColumnarStorage.compressed": "false",
    "spark.shuffle.compress": "false",  # floats hardly shrink
    "spark.shuffle.spill.compress": "false",
    "spark.sql.streaming.minBatchesToRetain": "4",
}
_NAMED_ERROR = re.compile(r"^(?:: |Caused by: )?([\w.]+(?:Error|Exception|Mismatch): .*)", re.M)


def lacking() -> str | None:
    """What must be installed before Spark can run, if anything."""
    for module in ("pyspark", "pandas", "google", "google.protobuf"):
        if find_spec(module) is None:
            return f"Spark needs {extras.named('spark')}"
    home = os.environ.get("JAVA_HOME")
    if not shutil.which("java", path=str(Path(home, "bin")) if home else None):
        place = "in JAVA_HOME" if home else "on the PATH"
        return f"Spark needs Java 17, 21 or 25, and there is none {place}"
    return None


def is_local(master: str) -> bool:
    return master.startswith("local")


@contextlib.contextmanager
def session(master: str, log: Path) -> Iterator[Any]:
    """A session that lasts for the block, unless one is running already."""
    from py4j.protocol import Py4JError  # type: ignore[import-untyped, import-not-found, unused-ignore]
    from pyspark import SparkContext
    from pyspark.errors import PySparkException
    from pyspark.sql import SparkSession

    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="pyspark")
        try:
            if (spark := SparkSession.getActiveSession()) is None:
                stack.callback(_end_java, SparkContext)
                stack.enter_context(_logging_to(log))
                spark = _start(master, log)
                stack.callback(_stop, spark)
        except (Py4JError, PySparkException) as error:
            problem = f"Spark did not start on {master}: {cause(error)}"
            if SparkContext._gateway is None:
                problem = f"Java did not start: {log.read_text(errors='replace')[-1000:].strip()}"
            raise ConfigError("--master", problem) from None
        try:
            yield spark
        except (Py4JError, PySparkException, ConnectionError) as error:
            raise RunError(_death(SparkContext, log) or f"Spark failed: {cause(error)}") from None


def cause(error: Exception) -> str:
    """The line that matters, out of the Python and Java tracebacks in one of Spark's errors."""
    return str([str(error).strip().partition("\n")[0], *_NAMED_ERROR.findall(str(error))][-1])


def _death(context: Any, log: Path) -> str | None:
    """What to say if Java has ended."""
    try:
        status = context._gateway.proc.wait(1)
    except (AttributeError, subprocess.TimeoutExpired):
        return None
    if b"OutOfMemoryError" not in log.read_bytes():
        return f"Spark's Java process ended with status {status}"
    return "Java ran out of memory: set PYSPARK_SUBMIT_ARGS='--driver-memory 4g pyspark-shell'"


def _start(master: str, log: Path) -> Any:
    """Settings in spark-defaults.conf or PYSPARK_SUBMIT_ARGS win over ours."""
    from pyspark import SparkConf, SparkContext
    from pyspark.sql import SparkSession

    settings = dict(_DEFAULTS)
    if is_local(master):
        os.environ.setdefault("SPARK_LOCAL_IP", _LOOPBACK)
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        # Java only copies our blocks, and its second compiler would take a fifth of the time.
        os.environ.setdefault("SPARK_SUBMIT_OPTS", "-XX:TieredStopAtLevel=1")
        settings |= {"spark.driver.host": _LOOPBACK, "spark.driver.bindAddress": _LOOPBACK}
    os.environ.setdefault("PYSPARK_DRIVER_PYTHON", sys.executable)
    with _printing_to(log):
        SparkContext._ensure_initialized()  # starts Java, from which SparkConf learns what is set
    conf = SparkConf().setMaster(master).setAppName("driftline")
    conf.set("spark.ui.showConsoleProgress", "false")
    for name, value in settings.items():
        conf.setIfMissing(name, value)
    handler = signal.getsignal(signal.SIGINT)
    spark = SparkSession.builder.config(conf=conf).getOrCreate()
    if signal.getsignal(signal.SIGINT) is not handler:  # pyspark puts in its own
        signal.signal(signal.SIGINT, handler)
    if server := spark.sparkContext._accumulatorServer:  # it prints a traceback if Java dies
        server.handle_error = lambda *_: None
    return spark


def _stop(spark: Any) -> None:
    with contextlib.suppress(ConnectionError):
        spark.stop()


@contextlib.contextmanager
def _logging_to(log: Path) -> Iterator[None]:
    """Send Python's logging to a file.

    Without a handler, py4j would log its tracebacks to the terminal.
    """
    with contextlib.closing(logging.FileHandler(log, delay=True)) as handler:
        logging.root.addHandler(handler)
        try:
            yield
        finally:
            logging.root.removeHandler(handler)


@contextlib.contextmanager
def _printing_to(log: Path) -> Iterator[None]:
    """What is started inside prints there for life, and never among rows on standard output."""
    kept = {number: os.dup(number) for number in (1, 2)}
    try:
        with log.open("ab") as file:
            for number in kept:
                os.dup2(file.fileno(), number)
        yield
    finally:
        for number, copy in kept.items():
            os.dup2(copy, number)
            os.close(copy)


def _end_java(context: Any) -> None:
    """End Spark's Java process, and wait for it.

    It ends when its input closes. Until then it may write to the checkpoint folder.
    """
    if (gateway := context._gateway) is not None and gateway.proc is not None:
        context._gateway = context._jvm = None
        gateway.proc.stdin.close()  # gateway.close() would wait for ever on the callback thread
        try:
            gateway.proc.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            gateway.proc.kill()
