"""The market jobs on what a desk has: daily closes, wide tables, and books in shares."""

import numpy as np
import pandas as pd
import pytest

from support import markets
from support.commands import SMOOTH, driftline

BOOK = "nodes.portfolio.positions={AAA=400000, T=300000, KEY=-100000}"
DAILY = "nodes.portfolio.span=1d"
WIDE = "source.wide=true"


def closes(days=800):
    rng = np.random.default_rng(1)
    returns = 0.007 * (rng.normal(size=(days, 1)) + rng.normal(size=(days, 3)))
    dates = pd.bdate_range("2020-01-01", periods=days, name="time")
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, ["AAA", "T", "KEY"]).round(2)


def long(wide):
    rows = wide.rename_axis(columns="key").stack().dropna()
    return rows.rename("price").reset_index()


def daily(folder, wide, *settings):
    return markets.run(folder, "portfolio", long(wide), BOOK, DAILY, *settings)


def test_a_fall_on_the_last_close_is_in_the_figures(tmp_path):
    fallen, calm = closes(), daily(tmp_path, closes())
    assert not calm["doubts"] and "The last day" not in calm["said"]
    fallen.iloc[-1] *= 0.8
    found = daily(tmp_path, fallen)
    before, after = (one["nodes"]["portfolio"][0] for one in (calm, found))
    loss = -np.log(fallen).diff().iloc[-1] @ after["positions"]
    assert after["last_breach"] == pytest.approx(loss / before["value_at_risk"], rel=0.2)
    assert after["expected_shortfall"] > 1.2 * before["expected_shortfall"]
    assert "The last day lost" in found["said"]
    assert f"as of {fallen.index[-1]:%Y-%m-%d}." in found["said"]


@pytest.mark.parametrize("factor", [0.5, 2 / 3, 10])
def test_a_last_close_like_a_split_or_a_slip_is_left_out_aloud(tmp_path, factor):
    wide = closes()
    wide.iloc[-1, 0] = wide.iloc[-2, 0] * factor
    found = daily(tmp_path, wide.assign(OTHER=wide["AAA"]))
    assert [(one["kind"], one["key"]) for one in found["doubts"]] == [("unproved_price", "AAA")]
    assert f"as of {wide.index[-2]:%Y-%m-%d}. The latest prices are not in it" in found["said"]


@pytest.mark.parametrize(
    ("lacking", "kinds", "words"),
    [
        (slice(0, -12), ["short_history"], "untested for this book"),
        (slice(20, -12), ["short_history"], "untested for this book"),
        (slice(0, 200), [], "About 20% of those spans had no prices for T"),
    ],
)
def test_a_backtest_is_not_claimed_for_a_position_that_it_lacked(tmp_path, lacking, kinds, words):
    wide = closes(1000)
    wide.iloc[lacking, 1] = np.nan
    found = daily(tmp_path, wide)
    assert found["kinds"] == kinds and words in found["said"]
    assert ("Backtest:" in found["said"]) == (not kinds)


def test_shares_are_valued_at_their_last_prices_however_they_are_typed(tmp_path):
    (tmp_path / "book.csv").write_text("Ticker,Shares\naaa,2000\nKey,-500\n")
    setting = f"nodes.portfolio.positions={tmp_path / 'book.csv'}"
    wide = closes(60)
    found = markets.run(tmp_path, "portfolio", long(wide), setting, DAILY)
    book, last = found["nodes"]["portfolio"][0], wide.iloc[-1]
    assert book["positions"] == pytest.approx([2000 * last["AAA"], -500 * last["KEY"]])
    assert found["kinds"] == ["positions"] and not book["unpriced"]
    command = "run", "portfolio", "--source", tmp_path / "in.csv", "--set", setting
    long(wide.drop(columns="KEY")).to_csv(tmp_path / "in.csv", index=False)
    assert "no price for Key" in driftline(*command, status=2).err
    wide.iloc[-1, 0] *= 10
    long(wide).to_csv(tmp_path / "in.csv", index=False)
    assert "the last price of aaa" in driftline(*command, status=2).err


def test_a_wide_table_is_recognised(tmp_path):
    closes(30).rename_axis("Date").to_csv(tmp_path / "wide.csv")
    assert WIDE in driftline("run", "ticks", "--source", tmp_path / "wide.csv", status=2).err


@pytest.mark.slow
def test_a_wide_table_gives_the_rows_of_a_long_one(tmp_path):
    wide = closes(100)
    wide.iloc[:30, 1] = np.nan
    long(wide).to_csv(tmp_path / "long.csv", index=False)
    wide.assign(day="Monday").rename_axis("Date").to_csv(tmp_path / "wide.csv")
    wide.reset_index().to_parquet(tmp_path / "wide.parquet")
    (tmp_path / "parts").mkdir()
    wide[:50].to_csv(tmp_path / "parts/1.csv")
    wide[50:].assign(NEW=np.nan).to_csv(tmp_path / "parts/2.csv")

    def rows(source, name, *flags):
        settings = "--set", BOOK, "--set", DAILY, "--output", tmp_path / f"{name}.out.csv"
        driftline("run", "portfolio", "--source", tmp_path / source, *settings, *flags)
        return (tmp_path / f"{name}.out.csv").read_bytes()

    expected, flags = rows("long.csv", "long"), ("--set", WIDE)
    assert rows("wide.csv", "whole", *flags, "--record", tmp_path / "kept") == expected
    for source in ("kept", "wide.parquet", "parts/*.csv"):
        assert rows(source, source[:4], *flags) == expected
    flags += "--checkpoint", tmp_path / "state"
    rows("wide.csv", "resumed", *flags, "--limit", 101)  # within a line
    assert rows("wide.csv", "resumed", *flags) == expected


def test_a_wide_table_may_be_newest_first_and_have_a_bad_cell(tmp_path):
    wide = closes(100).astype(object)
    expected = daily(tmp_path, wide.drop(wide.index[40]))["nodes"]["portfolio"][0]
    wide.iloc[40, 2] = "oops"
    found = markets.run(tmp_path, "portfolio", wide[::-1].reset_index(), BOOK, DAILY, WIDE)
    assert found["rows"]["rejected"] == 1 and "oops" in found["rejects"][0]["cause"]
    figure = found["nodes"]["portfolio"][0]["value_at_risk"]
    assert figure == pytest.approx(expected["value_at_risk"])


@pytest.mark.slow
def test_a_change_of_the_clocks_is_a_doubt_until_the_zone_is_given(tmp_path):
    bars = markets.sessions(10, "2024-03-04", minutes=5)[["time", "price"]]
    book = "nodes.portfolio.positions={AAA=1000}"
    found = markets.run(tmp_path, "portfolio", bars, book)
    assert found["kinds"] == ["clock_change"] and "2024-03-15 20:00 UTC." in found["said"]
    found = markets.run(tmp_path, "portfolio", bars, book, "source.time_zone=America/New_York")
    assert not found["kinds"] and "16:00 America/New_York." in found["said"]
    local = pd.to_datetime(bars["time"], unit="s", utc=True).dt.tz_convert("America/New_York")
    found = markets.run(tmp_path, "portfolio", bars.assign(time=local.dt.tz_localize(None)), book)
    assert not found["kinds"] and "2024-03-15 16:00." in found["said"]


def test_findings_say_which_breaks_are_in_a_span_and_whose_beta_it_is(tmp_path):
    bars = [markets.sessions(15, seed=i, minutes=5).assign(key=key) for i, key in enumerate("AB")]
    table = pd.concat(bars).sort_values("time", kind="stable")[["time", "key", "price"]]
    settings = "nodes.horizon.span=1d", "nodes.reference.every=5m"
    said = markets.run(tmp_path, "ticks", table, *settings)["said"]
    assert "over 14 session breaks" in said and "takes in the 11 that were shorter" in said
    assert "That symbol is A;" in said
    said = markets.run(tmp_path, "portfolio", table, "nodes.portfolio.positions={A=1}", DAILY)[
        "said"
    ]
    assert "takes in moves overnight" in said and "longer breaks (3 so far)" in said


def test_a_setting_for_a_node_of_another_job_names_the_right_one():
    error = driftline("run", "portfolio", "--set", "nodes.horizon.span=30m", status=2).err
    assert "no such node" in error and "nodes.portfolio.span?" in error


@pytest.mark.parametrize(
    "text",
    [
        "A,B,Date\n1,2,2024-03-01 10:00\n",
        "A,timestamp,B\n1,1709287200,2\n",
        "Date,Time,A,B\n2024-03-01,10:00,1,2\n",
        ",A,B\n2024-03-01 10:00,1,2\n",
    ],
)
def test_the_time_of_a_wide_table_is_found_wherever_it_stands(file, text):
    config = file(SMOOTH, "smooth.toml")
    driftline("run", config, "--source", file(text), "--set", WIDE, "--output", "out.csv")
    assert pd.read_csv("out.csv").to_numpy().tolist() == [
        [1709287200, "A", 1],
        [1709287200, "B", 2],
    ]
