"""The market jobs: quantile loss against arch, breaches over a span, and what a book costs.

Scores are on the second half of each series, with the shipped settings and the market's zone.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model

from measure import Race, Size, timer
from workloads import DRIFTLINE, peak_megabytes

SIZE = Size("--tiny" in sys.argv)
DATA = Path(os.environ.get("DRIFTLINE_DATA", Path(__file__).parents[2] / "shared/data")).resolve()
ZONES = {"us_etf_5m": "America/New_York", "crypto_5m": "UTC", "us_stock_market_1m": "UTC"}
LEVEL, SYMBOLS = 0.01, 500


def outputs(job: str, source: Path, zone: str, columns: str, *settings: str) -> pd.DataFrame:
    settings += (f"source.time_zone={zone}", f"sinks.columns={columns}")
    command = [*DRIFTLINE, "run", job, "--source", str(source), "--output", "out.csv", "--quiet"]
    command += [part for setting in settings for part in ("--set", setting)]
    subprocess.run(command, check=True, capture_output=True)
    return pd.read_csv("out.csv").dropna(subset="clean.value")


def seasonal_garch(returns: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Value at risk from GJR-GARCH-t on returns over their mean size at that time of day."""
    half = len(returns) // 2
    sizes = pd.Series(abs(returns[:half])).groupby(slots[:half]).mean()
    scale = sizes.where(sizes > 0).reindex(slots).fillna(abs(returns[:half]).mean()).to_numpy()
    model = arch_model(returns / scale, mean="Zero", p=1, o=1, q=1, dist="t")
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(last_obs=half, disp="off", show_warning=False)
    deviation = scale * model.fix(fit.params).conditional_volatility
    return -np.quantile((returns / deviation)[:half], LEVEL) * deviation


def loss(returns: np.ndarray, limit: np.ndarray) -> float:
    return float(np.mean(((LEVEL - (returns < -limit)) * (returns + limit))[len(returns) // 2 :]))


def rate(change: np.ndarray, limit: np.ndarray, among: np.ndarray | bool = True) -> str:
    judged = np.isfinite(change + limit) & among & (np.arange(len(change)) >= len(change) // 2)
    return f"{np.mean((change < -limit)[judged]):.2%}"


def ahead(level: pd.Series, minutes: int) -> np.ndarray:
    """The change in a level from each time, to the last price within the span if there is one."""
    last = level.index.searchsorted(level.index + 60 * minutes, "right") - 1
    return np.where(last > np.arange(len(level)), level.to_numpy()[last] - level.to_numpy(), np.nan)


def symbols(name: str, zone: str) -> None:
    source, columns = DATA / "intraday" / f"{name}.parquet", "clean,ret,risk,horizon"
    runs = {m: outputs("ticks", source, zone, columns, f"nodes.horizon.span={m}m") for m in (5, 30)}
    for key, rows in runs[5].groupby("key"):
        rows = rows.dropna(subset="ret.value")
        local = pd.to_datetime(rows["time"], unit="s", utc=True).dt.tz_convert(zone).dt
        minute = (60 * local.hour + local.minute).to_numpy()
        returns, limit = rows["ret.value"].to_numpy(), rows["risk.value_at_risk"].to_numpy()
        theirs = min(loss(returns, seasonal_garch(returns, minute // slot)) for slot in (5, 30))
        cells = [f"{loss(returns, limit) / theirs:.3f}", rate(returns, limit)]
        for start, end in ((570, 600), (690, 840)):
            among = (minute > start) & (minute <= end)
            cells.append("" if name.startswith("crypto") else rate(returns, limit, among))
        for minutes, run in runs.items():
            own = run[run["key"] == key].set_index("time")
            change = ahead(np.log(own["clean.value"]), minutes)
            cells.append(rate(change, own["horizon.value_at_risk"].to_numpy()))
        print(f"| {key} | {' | '.join(cells)} |", flush=True)


def book(name: str, zone: str) -> None:
    """Long and short by turns, in the order of the alphabet, and marked at the latest prices."""
    source = DATA / "intraday" / f"{name}.parquet"
    keys = sorted(pd.read_parquet(source)["key"].unique())
    held = pd.Series([1e5 * (-1) ** i for i in range(len(keys))], keys)
    held.to_csv("book.csv", header=False)
    cells = []
    for minutes in (5, 30):
        settings = "nodes.portfolio.positions=book.csv", f"nodes.portfolio.span={minutes}m"
        rows = outputs("portfolio", source, zone, "clean,portfolio", *settings)
        levels = np.log(rows.pivot(index="time", columns="key", values="clean.value"))
        session = np.cumsum(np.diff(levels.index, prepend=0) > 6 * 3600)
        moves = levels.groupby(session).ffill().groupby(session).diff().fillna(0)
        limit = rows.groupby("time")["portfolio.value_at_risk"].last().to_numpy()
        cells.append(rate(ahead((moves @ held).cumsum(), minutes), limit))
    print(f"| The book of all {len(keys)} | | | | | {' | '.join(cells)} |", flush=True)


def write_ticks(rows: int, per_second: float) -> None:
    rng = np.random.default_rng(0)
    market, key = 1e-5 * rng.standard_normal(rows).cumsum(), rng.integers(SYMBOLS, size=rows)
    own = pd.Series(1e-4 * rng.standard_normal(rows)).groupby(key).cumsum()
    table = {
        "time": 1.7e9 + np.arange(rows) / per_second,
        "key": key,
        "price": np.exp(market + own),
    }
    pd.DataFrame(table).to_parquet("ticks.parquet", row_group_size=100_000)


def costs() -> None:
    """Whole commands, start and report included."""
    pd.Series(1e5 * (-1.0) ** np.arange(SYMBOLS)).to_csv("book.csv", header=False)
    tail = ["--source", "ticks.parquet", "--report", "report.json", "--quiet"]
    ticks = [*DRIFTLINE, "run", "ticks", *tail]
    portfolio = [*DRIFTLINE, "run", "portfolio", *tail]
    portfolio += ["--set", "nodes.portfolio.positions=book.csv"]
    rows = SIZE(10_000_000)
    for per_second in (1000, 10):
        write_ticks(rows, per_second)
        ours, theirs = (
            timer(
                lambda command=command: subprocess.run(command, check=True, capture_output=True),
                rows,
            )
            for command in (portfolio, ticks)
        )
        work = f"`portfolio`, {SYMBOLS} symbols, {per_second:,} rows a second in all"
        print(f"| {' | '.join(Race(work, '`ticks`', 2, ours, theirs, 3, True).run(SIZE))} |")
    large = peak_megabytes(portfolio)
    write_ticks(rows // 10, 10)
    small = peak_megabytes(portfolio)
    print(f"Memory: {small:.0f} MB, and {large:.0f} MB for ten times the rows")


with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    if DATA.is_dir():
        print(
            "| Series | Loss over arch's | Breached | First half hour | Midday | 5 min | 30 min |"
        )
        print("|---" * 7 + "|")
        for name, zone in list(ZONES.items())[-1 if SIZE.is_tiny else 0 :]:
            symbols(name, zone)
            book(name, zone)
    else:
        print(f"There are no real bars to score, since {DATA} is absent.")
    costs()
