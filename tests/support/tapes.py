"""Trades and quotes as venues publish them, and ways to run them again."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import polars as pl

from .logs import MONDAY, trades

PRICES = """
[nodes.ret]
kernel = "log_return"
input = "price"

[nodes.shape]
kernel = "moments"
input = "ret"
"""
QUOTES = '[nodes.price]\nkernel = "mid_price"\ninput = ["bid", "ask"]\n' + PRICES


def tape(rows=1200, symbols=(), name="trade_id", **options):
    """Trades with ids that count up from 0."""
    log = pl.DataFrame(trades(rows, symbols=symbols, **options))
    return log.with_columns(pl.int_range(rows).alias(name))


def resent(log, first=600, stop=900):
    """The same log, if the feed had gone back from one row to another."""
    return pl.concat([log[:stop], log[first:]])


def crowded(rows=3000, seed=0):
    """Round lots at whole seconds and cents, so that many honest trades are exactly alike."""
    rng = np.random.default_rng(seed)
    cents = 5000 + rng.choice([-1, 0, 1], rows, p=[0.05, 0.9, 0.05]).cumsum()
    seconds = MONDAY + (rng.random(rows) < 0.2).cumsum()
    return pl.DataFrame({"time": seconds, "price": cents / 100, "size": np.full(rows, 100)})


def consolidated(offsets, rows=4000, seed=0, shares=None, step=1e-4, bounce=1e-4):
    """One asset's trades on venues that stand apart by these shares of its price."""
    rng = np.random.default_rng(seed)
    venue = rng.choice(len(offsets), rows, p=shares)
    level = rng.normal(0, step, rows).cumsum() + bounce * rng.choice([-1, 1], rows)
    price = 50 * np.exp(level + np.array(offsets)[venue])
    names = np.array(list("NPQZKDBXYJ"))[venue]
    return pl.DataFrame(
        {"time": MONDAY + np.arange(rows) / 2, "EX": names, "price": price.round(5)}
    )


def own_quotes(widths, rows=4000, seed=0):
    """Each venue's quotes, with either side up to its width away from the best."""
    rng = np.random.default_rng(seed)
    log = consolidated([0] * len(widths), rows, seed, bounce=0)
    reach = np.array([widths["NPQZKDBXYJ".index(name)] for name in log["EX"]])
    bid, ask = (log["price"] * (1 + side * (1e-4 + reach * rng.random(rows))) for side in (-1, 1))
    return log.drop("price").with_columns(BID=bid.round(2), OFR=ask.round(2))


def written(log, name="log.csv"):
    """Save a frame, or a list of messages, in the format that the name says."""
    if isinstance(log, list):
        Path(name).write_text("".join(json.dumps(message) + "\n" for message in log))
    else:
        writers = {".csv": log.write_csv, ".jsonl": log.write_ndjson, ".parquet": log.write_parquet}
        writers[Path(name).suffix](name)
    return name


def advice(text, flag):
    """The words that a shell makes of an option in a doubt."""
    return shlex.split(re.search(rf"""{flag} ("[^"]*"|('[^']*'|"'")+|\S+)""", text)[0])
