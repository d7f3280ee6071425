"""Clean data raises no doubt, and no damage goes without one."""

import subprocess
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from support import damage
from support.commands import RETURNS, await_line, started
from support.logs import MONDAY, outcome, save, sensor, trades, with_time
from support.viewing import content, marks, served

pytestmark = pytest.mark.usefixtures("file")


def clean_sensor(rng, seed):
    rate = rng.choice([25, 100, 104, 200, 833, 1000, 2000])
    log = sensor(2500, rate, seed)
    time = (
        log["time"] * (1 + rng.normal(0, 1e-4))
        + rng.normal(0, rng.choice([0, 0.02, 0.1]), 2500) / rate
    )
    time += (
        rng.choice([0, MONDAY]) + (np.arange(2500) > rng.integers(5000)) * rng.integers(50) / rate
    )
    return with_time(log, time.round(rng.choice([3, 6])))


def clean_trades(rng, seed):
    """Bursts and lulls in sessions from Thursday on, among symbols of which most are thin."""
    steps = rng.exponential(rng.choice([0.05, 5, 40]), 2500) * rng.lognormal(0, 1.5, 2500)
    day, seconds = np.divmod(steps.cumsum() + rng.uniform(0, 23_400), 23_400)
    day += 3
    time = MONDAY + 86_400 * (day + 2 * (day // 5)) + seconds
    symbols = [f"S{code}" for code in rng.zipf(1.7, 2500) % rng.choice([1, 4, 40])]
    log = with_time(trades(2500, seed=seed), time.round(rng.choice([0, 3, 6])))
    return log | {"symbol": symbols}


def doubts_on_clean_data(seed):
    rng = np.random.default_rng(seed)
    job, make = ("ticks", clean_trades) if seed % 2 else ("imu-calibrate", clean_sensor)
    return outcome(job, make(rng, seed), "--quiet").text


@pytest.mark.parametrize("seed", range(16))
def test_clean_data_raises_no_doubt(seed):
    assert doubts_on_clean_data(seed) == ""


@pytest.mark.slow
def test_none_of_200_clean_runs_raises_a_doubt():
    assert {seed: text for seed in range(200) if (text := doubts_on_clean_data(seed))} == {}


@pytest.mark.parametrize("seed", range(24))
def test_damage_gives_the_clean_answer_or_is_named(seed):
    assert damage.trial(seed)[1] in ("clean", "named")


@pytest.mark.parametrize(("bad", "kinds"), [(15, []), (16, ["rejected"])])
def test_more_than_a_hundredth_rejected_is_a_doubt(bad, kinds):
    log = trades()
    log["price"] = [*map(str, log["price"][:-bad]), *["x"] * bad]
    assert outcome("ticks", log).kinds == kinds


def test_lost_rows_are_a_doubt_even_when_all_else_is_quiet():
    found = outcome("ticks", trades() | {"seq": np.arange(1500) * 11 // 10}, "--quiet")
    assert found.err.startswith("doubt: 149 of 1,649 rows (9.0%) never arrived")
    assert found.doubts == [{"key": None, "kind": "lost", "text": found.text}]


def test_a_file_sorted_by_symbol_keeps_its_own_figures_and_has_no_beta():
    log = trades(3000, symbols=("A", "B"))
    by_symbol = {name: np.r_[column[::2], column[1::2]] for name, column in log.items()}
    found, clean = outcome("ticks", by_symbol), outcome("ticks", log)
    assert (found.kinds, found.nodes["risk"]) == (["keys_apart"], clean.nodes["risk"])
    assert ("Beta to" in clean.said, "Beta to" in found.said) == (True, False)
    assert "reference and beta are withheld" in found.said


def test_rows_that_where_leaves_out_are_counted_and_none_left_is_an_error():
    log = trades(symbols=("A", "B", "C"))
    assert outcome("ticks", log, "--set", "source.where=symbol != 'B'").rows["filtered"] == 500
    assert "'A'" in outcome("ticks", log, "--set", "source.where=symbol == 'D'", status=1).err


def test_advice_on_a_unit_fits_the_data():
    log = with_time(sensor(), 7_000_000 + 10_000 * np.arange(3000))
    assert "source.time_unit=us, which would make the rate 100 Hz" in outcome("imu", log).err


def test_the_page_has_the_doubts_and_its_times_in_the_zone():
    log = trades()
    log["time"][700] = 0
    outcome("ticks", log, "--report", "r.html", "--set", "source.time_zone=Asia/Tokyo")
    page = content("r.html")
    assert page["status"]["doubts"][0].startswith("A bad stamp at row 701")
    overview = page["plotted"][0]["pages"]["/overview"]
    assert overview["charts"][0]["x"]["label"] == "time (Asia/Tokyo)"
    # The first point is the lowest or the highest of the first four rows.
    assert marks(overview, "price")["price"].x[0] / 1000 - 9 * 3600 in log["time"][:4]


def test_a_live_view_has_doubts_as_they_arise_and_counts_them():
    log = trades(200)
    log["time"][100] += 1e7
    lines = Path(save(log)).read_text().splitlines(keepends=True)
    with served("ticks") as live:
        live.send("".join(lines[:90]))
        assert "driftline_doubts 0" in live.until("/metrics", "rows_read_total 89")
        live.send("".join(lines[90:]))
        live.until("/metrics", "driftline_doubts 1")
        assert "A bad stamp at row 101" in live.ask("/_status").text
        assert '"kind": "bad_stamp"' in live.until("/report.json", "doubts")
        await_line(live.process, "doubt: A bad stamp")


def test_a_slow_feed_gets_its_held_rows_out_and_its_recording_agrees():
    """Each line waits for the outputs of those before it, so only the wall clock lets rows go."""
    log = trades(40)
    log["time"][30] += 86_400  # alone, it passes for a gap; in a file it would be mended
    lines = Path(save(log)).read_text().splitlines(keepends=True)
    Path("c.toml").write_text(RETURNS + "[time]\ngrace = 0.05")
    arguments = "run", "c.toml", "--source", "-", "--output", "-", "--record", "tape"
    with started(*arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(lines[0])
        live = []
        for line in lines[1:]:
            process.stdin.write(line)
            process.stdin.flush()
            live += [process.stdout.readline() for _ in range(1 if live else 2)]
        process.stdin.close()
        assert process.wait() == 0
    assert len(pl.read_parquet("tape/*.parquet")) == 40
    assert outcome("c.toml", "tape", "--output", "again.csv").rows["read"] == 40
    assert Path("again.csv").read_text() == "".join(live)
