"""Input for runs in shards, and what such a run must have in common with one in one process."""

import json
from pathlib import Path

from .commands import driftline

OUTPUTS = ("out.csv", "bars.parquet", "alerts.csv", "rejects.csv")
REFERENCE = "reference.price,reference.interval"


def cut(file, folder, pieces):
    """A CSV file as so many, each with the header. Returns their pattern."""
    header, *lines = Path(file).read_text().splitlines(keepends=True)
    Path(folder).mkdir()
    size = -(-len(lines) // pieces)
    for number, start in enumerate(range(0, len(lines), size)):
        Path(folder, f"{number}.csv").write_text("".join([header, *lines[start : start + size]]))
    return f"{folder}/*.csv"


def writing(folder):
    """Flags that have the ticks config write everything it can to a folder."""
    columns = "bars.close,bars.volume,bars.start"
    every = "clean,ret,mean.prediction,vol.variance,risk,white,bars,beta"
    return [
        *("--output", f"{folder}/out.csv?columns={every},{REFERENCE}"),
        *("--output", f"{folder}/bars.parquet?columns={columns}"),
        *("--alerts", f"{folder}/alerts.csv", "--rejects", f"{folder}/rejects.csv"),
        *("--report", f"{folder}/report.json"),
    ]


def alone(folder, *arguments, status=0):
    return driftline("run", *arguments, *writing(folder), status=status)


def assert_same(folder, reference, report=True):
    """CSV and JSON give floats with every digit, so equal text means equal bits."""
    import polars as pl

    for name in OUTPUTS:
        ours, theirs = Path(folder, name), Path(reference, name)
        if name.endswith(".parquet"):
            assert pl.read_parquet(ours).equals(pl.read_parquet(theirs))
        else:
            lines = zip(ours.read_text().split("\n"), theirs.read_text().split("\n"), strict=True)
            for number, (line, expected) in enumerate(lines):
                assert line == expected, f"{name} line {number + 1}"
    if report:
        ours, theirs = (
            json.loads(Path(one, "report.json").read_text().replace(f'"{one}/', '"'))
            for one in (folder, reference)
        )
        assert list(ours) == list(theirs)
        for part in theirs:
            is_same = ours[part] == theirs[part]  # too long for pytest to explain
            assert is_same, (part, str(ours[part])[:1000], str(theirs[part])[:1000])
