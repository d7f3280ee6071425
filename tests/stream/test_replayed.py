"""Trades that are sent again count once, and no honest trade is taken for one."""

import uuid
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl
import pytest

from driftline.connectors.control import Control
from driftline.connectors.sources import streams
from driftline.stream import archive
from driftline.stream.config import edits
from driftline.stream.config.loading import load
from driftline.stream.running import repeats
from driftline.stream.running.checkpoints import Checkpoints
from driftline.stream.running.loop import execute
from driftline.stream.running.run import Run
from driftline.stream.viewing import metrics
from support.commands import address, started
from support.logs import outcome
from support.tapes import PRICES, advice, crowded, resent, tape, written

JOB = "prices.toml"


@pytest.fixture(autouse=True)
def job(file):
    file(PRICES, JOB)


def assert_read_once(dirty, clean, *options, name="log.csv", job=JOB):
    found, expected = (outcome(job, written(log, name), *options) for log in (dirty, clean))
    assert (found.kinds, expected.kinds) == (["replayed"], [])
    assert found.rows == expected.rows | {"replayed": len(dirty) - len(clean)}
    assert (found.nodes, found.findings) == (expected.nodes, expected.findings)
    return found


def test_the_job_gives_the_clean_answer_and_says_how_to_turn_it_off():
    found = assert_read_once(resent(tape()), tape(), job="ticks")
    written(resent(tape()))
    assert "300 replayed" in found.err
    assert "300 rows repeat earlier ones in 'trade_id'" in found.text
    off = outcome(JOB, "log.csv", *advice(found.text, "--column"))
    assert off.rows["read"] == 1500 and "replayed" not in off.rows and "mapped" not in off.err


@pytest.mark.parametrize("name", ["log.csv", "log.jsonl", "log.parquet"])
@pytest.mark.parametrize(
    "spell", [int, lambda n: 2**62 + n, lambda n: f"T{n}", lambda n: str(uuid.UUID(int=n * 7**40))]
)
def test_ids_of_any_kind_in_any_format(name, spell):
    log = crowded(1200).with_columns(tradeId=pl.Series([spell(n) for n in range(1200)]))
    assert_read_once(resent(log), log, name=name)


@pytest.mark.parametrize("column", ["id", "Trade ID", "match_id", "execId", "trdMatchID", "tid"])
def test_usual_names(column):
    assert_read_once(resent(tape(name=column)), tape(name=column))


def test_any_column_can_be_named():
    log = tape(name="ref")
    assert "replayed" not in outcome(JOB, written(resent(log))).rows
    assert_read_once(resent(log), log, "--column", "trade_id=ref")
    assert "no column 'rf'" in outcome(JOB, "log.csv", "--column", "trade_id=rf", status=2).err


@pytest.mark.parametrize("fields", [lambda n: {"t": n, "a": 5}, lambda n: {"a": n, "f": 1, "l": 2}])
def test_binance_letters(fields):
    log = [
        {"data": {**fields(n), "p": str(price), "q": "1", "T": int(time * 1000)}}
        for time, price, n in tape().rows()
    ]
    columns = "--column", "time=data.T", "--column", "price=data.p"
    assert_read_once(log[:900] + log[600:], log, *columns, name="log.jsonl")


@pytest.mark.parametrize("column", ["trade_id", "id"])
@pytest.mark.parametrize(("first", "stop"), [(899, 900), (0, 900), (10, 30), (1100, 1200)])
def test_replays_of_any_length_and_place(column, first, stop):
    log = crowded(1200).with_row_index(column)
    assert_read_once(resent(log, first, stop), log)


def test_each_symbol_and_venue_counts_for_itself():
    alike = crowded(400).with_row_index("trade_id")
    pairs = [(symbol, venue) for symbol in "AB" for venue in "NP"]
    log = pl.concat(alike.with_columns(symbol=pl.lit(s), venue=pl.lit(v)) for s, v in pairs)
    log = log.sort("trade_id", maintain_order=True)
    snapshots = log[700:900].sort("symbol", "trade_id", descending=[False, True])
    assert_read_once(pl.concat([log[:900], snapshots, log[900:]]), log)


def test_ids_may_start_again_each_day():
    day = crowded(400).with_row_index("id")
    log = pl.concat(day.with_columns(pl.col("time") + 86_400 * n) for n in range(3))
    assert_read_once(resent(log, 700, 900), log)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("column", "numbers"),
    [
        ("id", lambda rng: np.zeros(3000, int)),
        ("trade_id", lambda rng: np.zeros(3000, int)),
        ("id", lambda rng: (rng.random(3000) < 0.9).cumsum()),  # of orders, some filled in parts
        ("id", lambda rng: np.arange(3000) // 2),
        ("trade_id", lambda rng: np.arange(3000) // 20),
    ],
)
def test_ids_that_are_not_unique_cost_no_row(column, numbers, seed):
    log = crowded(seed=seed).with_columns(pl.Series(column, numbers(np.random.default_rng(seed))))
    found = outcome(JOB, written(log))
    assert (found.rows["read"], found.kinds) == (3000, [])


def test_an_instruments_id_costs_no_row():
    number = pl.int_range(3000) // 2 % 400
    log = crowded().with_columns(id=number, symbol=pl.format("S{}", number))
    assert outcome(JOB, written(log.sort("symbol", "time"))).rows["read"] == 3000


def test_a_ticker_that_repeats_its_last_id_loses_only_the_replay():
    log = tape().with_columns(pl.col("trade_id") // 3)
    assert_read_once(resent(log), log)


def test_a_corrected_trade_is_kept():
    log = tape()
    corrected = pl.concat([log[:500], log[499].with_columns(pl.col("price") + 0.01), log[500:]])
    assert_read_once(resent(corrected, 400, 900), corrected)


def test_a_replay_with_new_stamps_is_kept_and_named():
    log = resent(tape()).with_columns(time=tape(1500)["time"])
    found = outcome(JOB, written(log))
    assert (found.rows["read"], found.kinds) == (1500, ["repeated_ids"])
    assert "300 rows in a row" in found.text


@pytest.mark.parametrize("modulus", [(), ("--set", "source.seq_modulus=1024")])
def test_sequence_numbers_show_only_true_losses(modulus):
    log = tape().with_columns(seq=pl.int_range(1200) % (1024 if modulus else 2**20))
    log = pl.concat([log[:1000], log[1007:]])
    dirty = pl.concat([log[:900], log[600:700], log[900:]])
    found = assert_read_once(dirty, log, *modulus)
    assert found.rows["lost"] == 7 and "started again" not in found.err
    renumbered = dirty.with_columns(seq=pl.int_range(len(dirty)))
    assert outcome(JOB, written(renumbered)).rows["lost"] == 0


def test_the_reach_is_as_stated_before_and_after_a_checkpoint():
    def repeated(memory, numbers):
        zeros = np.zeros(len(numbers), int)
        marks = memory.find(numbers.astype(float), zeros, numbers, zeros, True)
        return 0 if marks is None else marks.sum()

    rows, first, second = repeats.REACH + 50_000, repeats.Repeats(), repeats.Repeats()
    assert repeated(first, np.arange(rows)) == 0
    second.restore(first.snapshot())
    within = np.random.default_rng(0).permutation(np.arange(50_000, rows))
    for memory in (first, second):
        assert repeated(memory, within) == 262_144
        assert repeated(memory, np.array([49_999])) == 0


def test_batches_stops_and_recordings_change_nothing(monkeypatch):
    log = tape(symbols=["A", "B"], name="id").with_columns(venue=pl.lit("N"))
    source = written(resent(resent(log), 1000, 1300))
    expected = outcome(JOB, source)
    monkeypatch.setattr(streams, "CHUNK_BYTES", 700)
    for limit in (500, 400, 1, 150, 10**6):
        found = outcome(JOB, source, "--checkpoint", "state", "--record", "tape", "--limit", limit)
    for one in (found, outcome(JOB, "tape")):
        assert (one.rows, one.doubts, one.nodes) == (expected.rows, expected.doubts, expected.nodes)
    assert expected.rows["replayed"] == 600


def test_the_metrics_count_them():
    config = load(JOB, [edits.assignment(f"source.uri={written(resent(tape()))}")])
    execute(run := Run(config, Control()))
    lines = metrics.exposition(run, metrics.Latency(), 0).splitlines()
    assert {"driftline_rows_read_total 1200", "driftline_rows_replayed_total 300"} <= set(lines)


def test_a_checkpoint_that_knows_no_ids_carries_on():
    source = written(resent(tape()).reverse())  # whose place is a checksum of its rows
    options = "--checkpoint", "state", "--set", "source.order=reversed"
    outcome(JOB, source, *options, "--limit", 300, "--column", "trade_id=")
    with archive.reading(archive.numbered(Path("state"))[-1]) as tree:
        assert "screen" not in tree["run"]
    assert outcome(JOB, source, *options).nodes == outcome(JOB, written(tape())).nodes


def test_only_some_files_need_have_ids():
    Path("in").mkdir()
    log = tape().with_columns(venue=pl.lit("N"))
    written(resent(log[:1000]), "in/1.csv"), written(log[1000:].select("time", "price"), "in/2.csv")
    found = outcome(JOB, "in/*.csv", "--record", "tape")
    assert found.rows["replayed"] == 300
    assert found.nodes == outcome(JOB, "tape").nodes == outcome(JOB, written(log)).nodes
    written(log[::2], "in/1.csv"), written(log[1::2].select("time", "price"), "in/2.csv")
    for sources in (["in/*.csv"], ["in/1.csv", "--source", "in/2.csv"]):
        assert outcome(JOB, *sources, "--set", "source.label=A").rows["read"] == 1200


def test_a_live_feed_remembers_its_ids_through_a_crash():
    log = tape().with_columns(tid=pl.format("T{}", "trade_id"), venue=pl.lit("N")).drop("trade_id")
    options = "--checkpoint", "state", "--record", "tape", "--column", "trade_id=tid"

    def receive(part):
        to = "tcp://127.0.0.1:*?socket=push"
        with started("replay", written(part), "--to", to, *options[-2:]) as sender:
            return outcome(JOB, f"{address(sender)}?socket=pull", *options)

    with mock.patch.object(Checkpoints, "save"):
        receive(log[:900])
    found = receive(log[600:])
    assert (found.rows["read"], found.rows["replayed"]) == (1200, 300)
    assert found.nodes == outcome(JOB, "tape").nodes == outcome(JOB, written(log)).nodes
