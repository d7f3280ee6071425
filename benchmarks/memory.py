"""Peak memory beside the last release's, of whole commands and of `Graph.process`.

`release.py memory` runs it. Both sides have their bytecode and their kernels compiled beforehand.
"""

import os
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from graphs import BATCH, EARLIER, JOBS, readings, trades
from measure import Size
from workloads import CONFIG, peak_megabytes

LONGER = 10
PROCESSOR = """
import sys
import numpy as np
from driftline.stream import Graph
graph = Graph.from_config(sys.argv[1])
with open("batches.npy", "rb") as file:
    while file.peek(1):
        batch = np.load(file)
        graph.process({name: batch[name] for name in batch.dtype.names}, [])
"""


def write(columns: dict[str, np.ndarray], laps: int) -> None:
    """Write the rows so many times, with their time running on, as a CSV and as batches."""
    import polars as pl

    time = columns["time"]
    with open("rows.csv", "wb") as text, open("batches.npy", "wb") as batches:
        for lap in range(laps):
            table = pl.DataFrame(columns | {"time": time + lap * len(time) * (time[1] - time[0])})
            for batch in table.iter_slices(BATCH):
                np.save(batches, batch.to_numpy(structured=True))
            table = table.with_columns(pl.col("time").dt.epoch("us"))
            table.write_csv(text, include_header=not lap, float_precision=6)


def peaks(ours: list[str], theirs: list[str], rounds: int) -> list[str]:
    """The cells of a row, from some runs. Of several, the first may compile and is left out."""
    pairs = [(peak_megabytes(ours), peak_megabytes(theirs)) for _ in range(rounds)]
    own, released = map(statistics.median, zip(*pairs[1:] or pairs, strict=True))
    verdict = ", missed" if own > released else ""
    return [f"{own:.0f} MB", f"{released:.0f} MB", f"{own / released:.2f}", f"1{verdict}"]


def rows(python: Path, size: Size) -> Iterator[list[str]]:
    """The rows of the table. `python` has the release. It writes to the working folder."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    bytecode = ["-B"] if size.is_tiny else ["-X", f"pycache_prefix={Path('bytecode').resolve()}"]
    ours, theirs = [sys.executable, *bytecode], [str(python), "-E", *bytecode]
    Path("graph.toml").write_text(CONFIG)
    for job, keys, count in JOBS[:1] if size.is_tiny else JOBS:
        columns = trades(size(count), keys) if keys else readings(count)
        configs = {f"The first `{job}` config": str(EARLIER / f"{job}.1.toml"), f"`{job}`": job}
        if size.is_tiny:  # the release would take too long to compile a job
            configs = {"A small graph": "graph.toml"}
        for laps in (1,) if size.is_tiny else (1, LONGER):
            write(columns, laps)
            rounds = 1 + size.rounds(3) if laps == 1 else 1  # by then all is compiled
            extent = f"{keys:,} keys, " if keys else ""
            extent += f"{laps * len(columns['time']):,} rows"
            for title, config in configs.items():
                ways = {
                    "the command": [
                        "-m",
                        "driftline.stream",
                        "run",
                        config,
                        "--source",
                        "rows.csv",
                    ],
                    "`Graph.process`": ["-c", PROCESSOR, config],
                }
                for way, words in ways.items():
                    cells = peaks(ours + words, theirs + words, rounds)
                    yield [f"{title}, {extent}, {way}", *cells]
