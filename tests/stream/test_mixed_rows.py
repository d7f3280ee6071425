"""Venues and types of message that should not be mixed are named, with a remedy that works."""

import numpy as np
import polars as pl
import pytest

from driftline.connectors.sources import streams
from support.commands import address, started
from support.logs import outcome
from support.tapes import PRICES, QUOTES, advice, consolidated, own_quotes, tape, written

JOB = "prices.toml"


@pytest.fixture(autouse=True)
def job(file):
    file(PRICES, JOB), file(QUOTES, "quotes.toml")


def test_two_levels_are_named_and_both_remedies_work():
    log = consolidated([0, 0.003], shares=[0.3, 0.7]).with_columns(symbol=pl.lit("BTC"))
    found = outcome("ticks", written(log))
    assert [(one["key"], one["kind"]) for one in found.doubts] == [("BTC", "mixed_venues")]
    assert "'EX'" in found.text
    chosen = outcome(JOB, "log.csv", *advice(found.text, "--set"))
    keyed = outcome(JOB, "log.csv", *advice(found.text, "--column"))
    alone = outcome(JOB, written(log.filter(EX="P")))
    assert chosen.kinds == keyed.kinds == [] and chosen.nodes == alone.nodes
    assert alone.nodes["shape"][0] | {"key": "BTC@P"} in keyed.nodes["shape"]
    assert outcome(JOB, written(log), "--column", "venue=").kinds == []


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("offsets", "options"),
    [
        ([0] * 10, {}),
        ([0] * 3, {"bounce": 1e-3}),
        ([0] * 2, {"step": 0.02}),
        ([0, 3e-5], {}),
        ([0, 0.002], {"shares": [0.999, 0.001]}),
        ([0, 4e-4], {}),
        ([0, 0.05], {}),
        ([0, 0.003], {"shares": [0.98, 0.02]}),
        (np.linspace(0, 0.002, 10), {}),
    ],
)
def test_the_doubt_follows_how_much_the_variance_is_inflated(offsets, options, seed):
    logs = (consolidated(one, seed=seed, **options) for one in (offsets, [0] * len(offsets)))
    log, level = logs
    inflation = log["price"].log().diff().var() / level["price"].log().diff().var()
    assert not 1.8 < inflation < 2.5
    assert outcome(JOB, written(log)).kinds == (["mixed_venues"] if inflation > 2 else [])


def test_a_steady_trend_and_a_crash_are_no_mixture():
    log = consolidated([0, 0, 0])
    trend = log.with_columns(price=50 + pl.int_range(4000) / 100)
    crash = log.with_columns(
        pl.col("price") * (1 - 8e-4 * (pl.int_range(4000) - 3800).clip(0, 100))
    )
    assert outcome(JOB, written(trend)).kinds == outcome(JOB, written(crash)).kinds == []


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("widths", "kinds"),
    [
        ([0, 0, 0, 0], []),
        ([0, 1e-4, 1e-4], []),
        ([0, 0, 0, 0.005], ["mixed_venues"]),
        ([0, 0.002, 0.01, 0.01, 0.05], ["mixed_venues"]),
    ],
)
def test_each_exchanges_own_quotes(widths, kinds, seed):
    found = outcome("quotes.toml", written(own_quotes(widths, seed=seed)))
    assert found.kinds == kinds
    if kinds:
        chosen = outcome("quotes.toml", "log.csv", *advice(found.text, "--set"))
        assert chosen.kinds == [] and chosen.nodes["shape"][0]["variance"] < 1e-6


def test_a_venue_that_comes_late_is_seen_across_stops_and_in_the_recording(monkeypatch):
    is_late = (pl.int_range(20_000) > 19_600) & (pl.int_range(20_000) % 2 == 0)
    log = consolidated([0], 20_000).with_columns(
        EX=pl.when(is_late).then(pl.lit("P")).otherwise("EX"),
        price=pl.col("price") * (1 + 5e-4 * is_late),
    )
    expected = outcome(JOB, written(log))
    assert expected.kinds == ["mixed_venues"] and "EX == 'N'" in expected.text
    monkeypatch.setattr(streams, "CHUNK_BYTES", 20_000)
    for limit in (19_700, 290, 10**6):
        found = outcome(JOB, "log.csv", "--checkpoint", "a", "--record", "tape", "--limit", limit)
    assert found.doubts == expected.doubts
    replay = outcome(JOB, "tape")
    assert replay.text == expected.text.replace("EX", "venue").partition(" or, to make")[0]
    assert outcome(JOB, "tape", *advice(replay.text, "--set")).kinds == []


def book(column, trade, others):
    """Trades among orders that rest away from them, and the trades alone."""
    log = tape(900).drop("trade_id").with_columns(order_id=pl.int_range(900))
    types = np.random.default_rng(0).choice([*trade, *others], 900)
    log = log.with_columns(pl.Series(column, types))
    is_trade = pl.col(column).is_in(trade)
    log = log.with_columns(price=pl.when(is_trade).then("price").otherwise(pl.col("price") - 0.2))
    return log, log.filter(is_trade)


@pytest.mark.parametrize("name", ["log.csv", "log.jsonl", "log.parquet"])
@pytest.mark.parametrize(
    ("column", "trade", "others"),
    [
        ("type", ["match", "last_match"], ["open", "received", "done"]),
        ("action", ["T"], ["A", "C", "M", "F"]),
        ("Event Type", [4, 5], [1, 2, 3]),
        ("msg_type", ["TRADE"], ["BID", "ASK"]),
    ],
)
def test_order_book_messages(name, column, trade, others):
    log, clean = book(column, trade, others)
    found = outcome(JOB, written(log, name))
    assert found.kinds == ["mixed_messages"]
    assert all(f"'{word}'" in found.text for word in (column, *trade, *others))
    chosen = outcome(JOB, name, *advice(found.text, "--set"))
    assert chosen.kinds == [] and chosen.nodes == outcome(JOB, written(clean, name)).nodes


def test_the_advice_keeps_a_condition_that_is_there():
    log, clean = book("type", ["match"], ["open"])
    found = outcome(JOB, written(log), "--set", "source.where=order_id < 99 or order_id > 400")
    chosen = outcome(JOB, "log.csv", *advice(found.text, "--set"))
    assert chosen.rows["read"] == len(clean.filter(~pl.col("order_id").is_between(99, 400)))


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("type", ["buy", "sell"]),
        ("type", ["bid", "ask"]),
        ("type", ["limit", "market"]),
        ("type", ["snapshot", "update"]),
        ("type", ["match", "last_match"]),
        ("type", ["trade", "block", "auction"]),
        ("type", ["open", "trade", "close"]),
        ("type", [1, 2, 3, 4]),
        ("action", ["partial", "insert"]),
        ("condition", ["trade", "open"]),
    ],
)
def test_kinds_of_trade_raise_nothing(column, values):
    log = tape(300).with_columns(pl.Series(column, np.resize(values, 300)))
    assert outcome(JOB, written(log)).kinds == []


@pytest.mark.parametrize(
    "other",
    [
        {"e": "aggTrade", "E": 1, "p": "50"},
        {"e": "depthUpdate", "E": 1, "b": [["49", "2"]]},
        {"u": 7, "b": "49", "a": "51"},
    ],
)
def test_combined_streams(other):
    log, columns = [], ("--column", "time=data.T", "--column", "price=data.p")
    for time, price, n in tape(300).rows():
        trade = {"e": "trade", "E": 1, "t": n, "p": str(price), "q": "1", "T": int(time * 1000)}
        log += [{"data": trade}, *[{"data": other | {"T": trade["T"]}}] * 2]
    found = outcome(JOB, written(log, "log.jsonl"), *columns, status=(0, 1))
    kind = "mixed_messages" if "p" in other else "unpriced_messages"
    assert kind in found.kinds and "data.e == 'trade'" in found.err + found.text
    chosen = outcome(JOB, "log.jsonl", *columns, *advice(found.text, "--set"))
    assert (chosen.kinds, chosen.rows["read"]) == ([], 300)


def test_types_are_remembered_across_a_stop_and_in_the_recording():
    log = tape(600).with_columns(type=pl.Series(["open"] * 300 + ["match"] * 300))
    options = "--checkpoint", "state", "--record", "tape"
    assert outcome(JOB, written(log), *options, "--limit", 300).kinds == []
    assert outcome(JOB, "log.csv", *options).doubts == outcome(JOB, "log.csv").doubts != []
    assert outcome(JOB, "tape").kinds == ["mixed_messages"]


def test_a_live_feed_raises_both():
    log = consolidated([0, 0.003], 600).with_columns(type=np.resize(["match", "open"], 600))
    with started("replay", written(log), "--to", "tcp://127.0.0.1:*?socket=push") as sender:
        found = outcome(JOB, f"{address(sender)}?socket=pull")
    assert found.doubts == outcome(JOB, "log.csv").doubts
    assert found.kinds == ["mixed_messages", "mixed_venues"]
