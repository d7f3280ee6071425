"""Clean logs of a still sensor and of trades, and what the shipped jobs make of a log."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl

from .commands import driftline

MONDAY = 1_709_560_800  # 2024-03-04 14:00 UTC
DENSITY = 3e-4  # rad/s/√Hz


def sensor(rows=3000, rate=100, seed=0):
    """Three gyroscope axes at rest, with `time` in seconds from a start."""
    noise = np.random.default_rng(seed).normal(0, DENSITY * rate**0.5, (3, rows)).round(7)
    axes = {f"g{axis} [rad/s]": values for axis, values in zip("xyz", noise, strict=True)}
    return {"time": 2.5 + np.arange(rows) / rate, **axes}


def trades(rows=1500, step=2.0, symbols=(), seed=0, start=MONDAY):
    """A random walk for each symbol, in turn, with `time` in seconds since 1970."""
    rng, count = np.random.default_rng(seed), len(symbols) or 1
    walks = rng.normal(0, 2e-4, (-(-rows // count), count)).cumsum(axis=0).ravel()[:rows]
    keys = {"symbol": np.resize(symbols, rows)} if symbols else {}
    return {"time": start + step * np.arange(rows), **keys, "price": (50 * np.exp(walks)).round(5)}


def with_time(log, time, name="time"):
    return {name: time, **{column: log[column] for column in list(log)[1:]}}


def save(log, name="log.csv"):
    pl.DataFrame(log).write_csv(name, float_scientific=False)
    return name


def outcome(job, log, *options, status=0):
    """Run a job on a log or a file, and give its report with what tests ask of it."""
    source = log if isinstance(log, str) else save(log)
    Path("r.json").unlink(missing_ok=True)
    said = driftline("run", job, "--source", source, "--report", "r.json", *options, status=status)
    if not Path("r.json").exists():
        return SimpleNamespace(err=said.err, status=said.status, kinds=[], text="", nodes=None)
    report = json.loads(Path("r.json").read_text())
    return SimpleNamespace(
        **report,
        err=said.err,
        status=said.status,
        kinds=[doubt["kind"] for doubt in report["doubts"]],
        text=" ".join(doubt["text"] for doubt in report["doubts"]),
        said=" ".join(line for key in report["findings"] for line in key["text"]),
    )
