"""Simulated markets whose truth is known, and what the commands say of them."""

import numpy as np
import pandas as pd

from .commands import driftline, report

MONDAY = 1_717_416_000  # noon, UTC


def walk(rows=4000, deviation=1e-4, seed=0, step=1.0):
    returns = deviation * np.random.default_rng(seed).standard_normal(rows)
    return pd.DataFrame(
        {"time": MONDAY + step * np.arange(rows), "price": 100 * np.exp(returns.cumsum())}
    )


def many(count=8):
    tables = [walk(seed=seed).assign(key=f"S{seed}") for seed in range(count)]
    return pd.concat(tables).sort_values("time", kind="stable")


def sessions(days, start="2024-02-01", seed=0, minutes=1):
    """Bars of a New York market whose volatility is four times as high at the open."""
    minute = np.tile(np.arange(minutes, 391, minutes), days)
    opens = (pd.bdate_range(start, periods=days) + pd.Timedelta("9h30min")).tz_localize(
        "America/New_York"
    )
    time = opens.repeat(390 // minutes) + pd.to_timedelta(minute, "min")
    deviation = 3e-4 * minutes**0.5 * (1 + 3 * np.exp(-minute / 15))
    returns = deviation * np.random.default_rng(seed).standard_normal(len(minute))
    seconds = time.as_unit("s").asi8
    return pd.DataFrame(
        {"time": seconds, "price": 100 * np.exp(returns.cumsum()), "minute": minute}
    )


def asynchronous(rates, correlation, seconds, bounce, seed=0):
    """Trades at Poisson times on prices that move 1 bp in a second, and those prices by second."""
    rng = np.random.default_rng(seed)
    steps = rng.standard_normal((4 * seconds, len(rates))) @ np.linalg.cholesky(correlation).T
    levels = 0.5e-4 * steps.cumsum(axis=0)
    place = np.repeat(np.arange(len(rates)), rng.poisson(np.multiply(rates, seconds)))
    time = rng.uniform(0, seconds, len(place))
    price = 100 * np.exp(
        levels[(4 * time).astype(int), place] + bounce * rng.choice([-1, 1], len(time))
    )
    trades = pd.DataFrame({"time": time, "key": np.array(list("ABCDEFGH"))[place], "price": price})
    return trades.sort_values("time", ignore_index=True), levels[::4]


def ahead(time, level, span):
    """The change over the span from each row, or NaN where no row lies just a span later."""
    series = pd.Series(np.asarray(level), np.asarray(time))
    return series.reindex(series.index + span).to_numpy() - series.to_numpy()


def breach_rate(change, limit, among=True):
    """In the second half."""
    judged = np.isfinite(change + limit) & among & (np.arange(len(change)) >= len(change) // 2)
    return np.mean((change < -limit)[judged])


def run(folder, job, table, *settings):
    """The JSON report of a job, with all its findings as `said` and its kinds of doubt."""
    table.to_csv(folder / "in.csv", index=False)
    flags = [part for setting in settings for part in ("--set", setting)]
    ended = driftline(
        "run", job, "--source", folder / "in.csv", "--report", folder / "r.json", *flags
    )
    found = report(folder / "r.json")
    said = " ".join(sentence for one in found["findings"] for sentence in one["text"])
    return found | {
        "said": said,
        "kinds": [one["kind"] for one in found["doubts"]],
        "out": ended.err,
    }
