"""Selecting rows with `source.where`."""

import json

import numpy as np
import polars as pl
import pytest
import zmq

from driftline.connectors.errors import Mismatch, OptionError
from driftline.connectors.formats import delimited
from driftline.kernels.native.program import compiled
from support.reading import Reading, read, table

RNG, ROWS = np.random.default_rng(0), 400
TRADES = pl.DataFrame(
    {
        "time": 1_717_421_000 + 2 * np.arange(ROWS),  # from 09:23:20 in New York
        "symbol": RNG.choice(["AAA", "BTC-USD"], ROWS),
        "x": np.arange(ROWS) + 0.5,
        "Side": RNG.choice(["buy", "sell", "it's"], ROWS),
        "Trade Type": RNG.integers(1, 6, ROWS),
        "qty": RNG.integers(1, 200, ROWS),
        "maker": RNG.random(ROWS) < 0.5,
    }
)
SIDE, KIND, QTY, TIME = map(pl.col, ["Side", "Trade Type", "qty", "time"])
CONDITIONS = {
    "side == 'buy'": SIDE == "buy",
    "side = buy": SIDE == "buy",
    'Side != "buy" && qty >= 100': (SIDE != "buy") & (QTY >= 100),
    "side = 'it''s' OR NOT qty < 190": (SIDE == "it's") | (QTY >= 190),
    "trade_type in (4, 5)": KIND >= 4,
    "`Trade Type` NOT IN [1,2,] and (side == sell || !maker)": (KIND > 2)
    & ((SIDE == "sell") | ~pl.col("maker")),
    '"Trade Type" <> 1': KIND != 1,
    "`5` == '3'": KIND == 3,
    "50 < size <= 60": (QTY > 50) & (QTY <= 60),
    "qty between 50 and 60 and maker == True": QTY.is_between(50, 60) & pl.col("maker"),
    "key == BTC-USD and x > qty": (pl.col("symbol") == "BTC-USD") & (pl.col("x") > QTY),
    "x is not null and side > 'c'": SIDE != "buy",
    "time >= 09:30 and time < '2024-06-03 09:31'": TIME.is_between(1_717_421_400, 1_717_421_459),
    "time > 1717421700": TIME > 1_717_421_700,
}


@pytest.mark.parametrize("where", CONDITIONS)
def test_every_reader_selects_what_polars_does(file, monkeypatch, where):
    monkeypatch.setattr(delimited, "_WORTH_COMPILING", 1)
    TRADES.write_csv(file("", "a.csv"))
    TRADES.write_ndjson(file("", "a.jsonl"))
    TRADES.write_parquet(file("", "a.parquet"))
    expected = TRADES.filter(CONDITIONS[where])
    ways = [("a.csv", 50, None), ("a.csv", ROWS, None), ("a.csv", ROWS, compiled)]
    for path, most, compiler in [*ways, ("a.jsonl", 150, None), ("a.parquet", 150, None)]:
        got = read(path, "x", most, compiler=compiler, where=where, time_zone="America/New_York")
        assert (got.x, got.key) == (expected["x"].to_list(), expected["symbol"].to_list())
        assert (got.filtered, got.rejects, got.doubts) == (ROWS - len(expected), [], [])


def test_a_row_that_is_left_out_is_never_judged(file):
    rows = ["T,1.7e9,A,$1.5", "Q,soon,,€2.5", "Q,5,A,junk", "T,1.7e9,A,junk", "T,1.7e9,B,$3.5"]
    got = read(file("\n".join(["type,time,key,x", *rows, ""])), "x", where="type == 'T'")
    assert (got.x, got.filtered, got.doubts) == ([1.5, 3.5], 2, [])
    assert got.rejects == ["data.csv line 5: 'x': 'junk' is not a number"]


def test_a_missing_cell_is_equal_to_nothing(file):
    path = file("n,x\n1,1\n,2\nNA,3\n4,4\n")
    assert read(path, "x", where="n < 9").x == [1, 4]
    assert read(path, "x", where="n != 1").x == [2, 3, 4]
    assert read(path, "x", where="n is null").x == [2, 3]


def test_long_ids_keep_every_digit(file):
    path = file(f"id,x\n{2**60},1\n{2**60 + 1},2\n")
    assert read(path, "x", where=f"id == {2**60 + 1}").x == [2]


@pytest.mark.parametrize("most", [1, 2, 100])
def test_rows_left_out_are_not_lost_and_keep_their_place_in_time(file, most):
    path = file("seq,kind,x\n0,b,0\n1,a,1\n2,b,junk\n4,b,4\n5,a,junk\n6,a,6\n7,b,7\n")
    got = read(path, "x", most, where="kind == a", rate=1)
    assert got.columns == {"x": [1, 6], "time": [10**9, 6 * 10**9]}
    assert (got.lost, got.filtered, len(got.rejects)) == (1, 4, 1)
    path = file("key,key_seq,ok,x\nA,0,0,1\nB,0,1,2\nA,1,1,3\nB,1,0,4\nB,2,1,5\n")
    got = read(path, "x", most, where="ok", rate=1)
    assert (got.key, got.time, got.lost) == (["B", "A", "B"], [0, 10**9, 2 * 10**9], 0)


def test_messages_of_other_kinds_are_left_out():
    options = {"socket": "pull", "bind": True, "where": "type == 'trade'"}
    with (
        Reading("tcp://127.0.0.1:*", "price", **options) as reading,
        zmq.Context() as context,
        context.socket(zmq.PUSH) as sender,
    ):
        sender.connect(next(word for word in reading.notes[0].split() if "://" in word))
        for message in [{"type": "heartbeat"}, {"type": "trade", "price": 1}] * 2:
            sender.send(json.dumps(message).encode())
        got = reading.take(2)
    assert (got.price, got.rejects, got.filtered) == ([1, 1], [], 2)


def test_a_condition_that_leaves_no_row_shows_what_there_is(file):
    got = read(file(table("side,x", ["BUY", "SELL"])), "x", where="side == 'buy'")
    assert got.kinds == ["no_row_selected"]
    assert "side holds 'BUY', 'SELL'" in got.doubts[0]["text"]


@pytest.mark.parametrize(
    ("where", "problem"),
    [
        ("sdie == 1", "no column 'sdie', which source.where reads. Did you mean 'side'?"),
        ("x < sdie", "no column 'sdie'"),
        ("side ==", "at its end: expected a column or a value"),
        ("side == 'a", "a quote is never closed"),
        ("(x > 1", r"expected '\)'"),
        ("x * 2 > 1", "no arithmetic"),
        ("side in 'a'", "expected a list"),
        ("trade type == 1", "at 'type == 1'.*backticks"),
        ("2 == 1", "backticks"),
        ("x > '2024-01-01'", "its unit is unknown"),
        ("__import__('os')", "cannot be read"),
        ("(" * 2000, "nested more than"),
    ],
)
def test_a_wrong_condition_says_what_and_where(file, where, problem):
    with pytest.raises(OptionError, match=problem):
        read(file(table("side,x", ["a"])), "x", where=where)


def test_a_run_resumes_only_with_the_same_condition(file):
    path = file(table("side,x", "abb"))
    with Reading(path, "x", where="side == a") as reading:
        reading.step(1)
        position = reading.intake.position()
    got = read(path, "x", position=position, where="side == a")
    assert (got.filtered, got.doubts) == (2, [])
    with pytest.raises(Mismatch, match="source.where was"):
        read(path, "x", position=position, where="side == b")
