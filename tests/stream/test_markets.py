"""What goes wrong in market data, through the jobs `ticks` and `portfolio`."""

import numpy as np
import pandas as pd
import pytest

from driftline.configs import earlier, shipped
from driftline.kernels import GARCH, Backtest, ValueAtRisk, simulation
from driftline.stream import Graph
from driftline.stream.jobs.risk import findings
from support import markets
from support.commands import driftline

NEW_YORK = "source.time_zone=America/New_York"


def volatility(report):
    return report["nodes"]["realised"][0]["robust_variance"] ** 0.5


def truth(ticks):
    graph = Graph.from_config("ticks")
    graph.process(ticks)
    return pytest.approx(graph.report()["realised"][0]["robust_variance"] ** 0.5, rel=0.02)


def outputs(folder, source, *flags):
    columns = "sinks.columns=ret,risk.value_at_risk"
    driftline(
        "run", "ticks", "--source", source, "--output", folder / "o.csv", "--set", columns, *flags
    )
    return pd.read_csv(folder / "o.csv")


def assert_even(out, minute):
    for start, end in ((0, 30), (120, 270)):
        among = np.asarray((minute > start) & (minute <= end))
        rate = markets.breach_rate(
            out["ret.value"].to_numpy(), out["risk.value_at_risk"].to_numpy(), among
        )
        assert 0.005 < rate < 0.018


def test_a_busy_open_is_breached_as_often_as_midday_across_a_change_of_the_clocks(tmp_path):
    bars = markets.sessions(120, start="2024-07-15")
    report = markets.run(tmp_path, "ticks", bars[["time", "price"]], NEW_YORK)
    assert_even(outputs(tmp_path, tmp_path / "in.csv", "--set", NEW_YORK), bars["minute"])
    assert "highest from 09:30 to 10:00 America/New_York" in report["said"]
    assert "fails" not in report["said"] and not report["doubts"]


@pytest.mark.parametrize("symbol", ["TQQQ", "SPXL"])
def test_liquid_funds_are_breached_as_often_at_the_open_as_at_midday(data, tmp_path, symbol):
    out = outputs(tmp_path, data / "intraday/us_etf_5m.parquet", "--set", NEW_YORK)
    out = out[out["key"] == symbol]
    local = pd.to_datetime(out["time"], unit="s", utc=True).dt.tz_convert("America/New_York").dt
    assert_even(out, 60 * local.hour + local.minute - 570)


def said_of(report):
    return " ".join(findings({"risk": {None: report | {"quantile": 1}}}))


def test_a_forecast_that_ignores_the_open_fails_by_time_of_day():
    bars = markets.sessions(60)
    returns = np.log(bars["price"]).diff().to_numpy()
    limit = np.full(len(bars), -np.nanquantile(returns, 0.01))
    backtest = Backtest(hourly=True, time_zone="America/New_York")
    backtest.update_many(np.c_[returns, limit], bars["time"].to_numpy())
    rate = np.mean((returns < -limit)[(bars["minute"] <= 30) & np.isfinite(returns)])
    assert backtest.report()["worst_rate"] == pytest.approx(rate)
    assert "The backtest fails" in (said := said_of(backtest.report()))
    assert "From 09:30 to 10:00" in said and "within chance" not in said


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_shuffled_variances_keep_the_rate_and_fail_on_their_loss(is_shuffled):
    returns = simulation.garch(0.05, 0.1, 0.85, errors="t", shape=6).sample(60_000, seed=1)
    variance = GARCH().update_many(returns)["variance"]
    if is_shuffled:
        np.random.default_rng(0).shuffle(variance)
    risk = ValueAtRisk()
    limit = risk.update_many(np.c_[returns, 0 * returns, variance])["value_at_risk"]

    def loss(limit):
        return np.nanmean((0.01 - (returns < -limit)) * (returns + limit))

    report = risk.report()
    assert report["rate"] == pytest.approx(0.01, abs=0.001)
    assert report["loss_ratio"] == pytest.approx(
        loss(limit) / loss(-np.quantile(returns, 0.01)), abs=0.02
    )
    assert ("The backtest fails" in said_of(report)) == is_shuffled
    assert "times a naive" in said_of(report) or "that of a naive" in said_of(report)


def test_a_shortfall_that_is_too_small_fails():
    rng = np.random.default_rng(0)
    returns = rng.normal(size=40_000)
    later = np.arange(len(returns)) > 20_000
    returns[later & (returns < -2.4)] *= 3
    risk = ValueAtRisk()
    out = risk.update_many(np.c_[returns, 0 * returns, 1 + 0 * returns])
    ratios = (-returns / out["expected_shortfall"])[out["breach"] == 1]
    assert risk.report()["shortfall_ratio"] == pytest.approx(ratios.mean())
    assert "fails" in (said := said_of(risk.report())) and "times the expected shortfall" in said


def test_the_tail_forgets_an_old_regime():
    rng = np.random.default_rng(0)
    returns = np.append(rng.laplace(size=50_000), rng.normal(size=50_000))
    rows = np.c_[returns, 0 * returns, 1 + 0 * returns]
    kept, forgotten = (
        ValueAtRisk(forgetting=f).update_many(rows)["value_at_risk"][-1] for f in (1, 0.9998)
    )
    assert kept > 3 and forgotten == pytest.approx(2.33, abs=0.15)


@pytest.mark.parametrize("factor", [0.92, 0.5, 0.25, 1.2])
def test_a_lasting_move_within_a_session_raises_an_alert_and_stays(tmp_path, factor):
    ticks = markets.walk()
    ticks.loc[2000:, "price"] *= factor
    report = markets.run(tmp_path, "ticks", ticks)
    (alert,) = [one for one in report["alerts"]["recent"] if one["node"] == "crash"]
    assert alert["time"] - ticks["time"][2000] == 5
    assert alert["value"] == pytest.approx(factor - 1, abs=0.01)
    assert (
        volatility(report) == pytest.approx(abs(np.log(factor)), rel=0.1) and not report["doubts"]
    )


@pytest.mark.parametrize(
    ("rows", "factor"),
    [
        (range(2000, 2002), 0.92),
        (range(2000, 2005), 1.05),
        (range(2000, 2020), 1e6),
        ([0], 9e7),
        ([0], 0.97),
        ([0, 1, 2], 0.001),
        ([1, 2], 1.3),
    ],
)
def test_bad_prints_leave_the_volatility_of_clean_prices(tmp_path, rows, factor):
    ticks, dirty = markets.walk(), markets.walk()
    dirty.loc[list(rows), "price"] *= factor
    report = markets.run(tmp_path, "ticks", dirty)
    assert volatility(report) == truth(ticks)
    assert not report["alerts"]["counts"] and "proved real" not in report["said"]


@pytest.mark.parametrize("factor", [1.08, 1000])
def test_a_bad_first_price_of_a_later_session_gives_no_return(tmp_path, factor):
    ticks = markets.walk()
    ticks.loc[2000:, "time"] += 60_000
    dirty = ticks.copy()
    dirty.loc[2000, "price"] *= factor
    report = markets.run(tmp_path, "ticks", dirty)
    assert volatility(report) == truth(ticks) and not report["alerts"]["counts"]
    assert abs(report["nodes"]["ret"][0]["break_return"]) < 0.001


def test_a_crash_just_after_the_open_is_not_taken_for_a_bad_first_price(tmp_path):
    ticks = markets.walk()
    ticks.loc[2000:, "time"] += 60_000
    ticks.loc[2002:, "price"] *= 0.9
    assert "fell suddenly" in markets.run(tmp_path, "ticks", ticks)["said"]


def test_a_run_of_bad_prints_too_long_to_clean_is_a_doubt_whose_remedy_works(tmp_path):
    ticks, dirty = markets.walk(), markets.walk()
    dirty.loc[2000:2011, "price"] *= 0.92
    assert markets.run(tmp_path, "ticks", dirty)["kinds"] == ["round_trip"]
    assert volatility(markets.run(tmp_path, "ticks", dirty, "nodes.clean.confirm=15")) == truth(
        ticks
    )


@pytest.mark.parametrize(
    ("side", "value", "rows"),
    [("ask", 2.0**63, 3), ("ask", 199_999.99, 300), ("bid", 0.01, 300), ("ask", 130, 30)],
)
@pytest.mark.parametrize("start", [0, 2000])
def test_sentinel_quotes_are_removed(tmp_path, side, value, rows, start):
    ticks = markets.walk()
    start += 20 * (value == 130)  # so mild a one shows only against the usual spread
    quotes = pd.DataFrame(
        {"time": ticks["time"], "bid": ticks["price"] - 0.005, "ask": ticks["price"] + 0.005}
    )
    quotes.loc[start : start + rows - 1, side] = value
    report = markets.run(tmp_path, "ticks", quotes)
    assert volatility(report) == truth(ticks.drop(range(start, start + rows)))
    assert f"Cleaning removed {rows} absurdly wide quotes" in report["said"]


def test_a_fall_just_over_the_limit_that_comes_back_a_little_is_real(tmp_path):
    ticks = markets.walk(deviation=1e-5)
    ticks.loc[2000, "price"] *= 0.9948
    ticks.loc[2001:, "price"] *= 0.9953
    clean = markets.run(tmp_path, "ticks", ticks)["nodes"]["clean"][0]
    assert (clean["spikes"], clean["jumps"]) == (0, 1)


@pytest.mark.parametrize(("ratio", "terms"), [(4, "4:1"), (2, "2:1"), (1.5, "3:2"), (0.1, "1:10")])
@pytest.mark.parametrize("is_daily", [True, False])
def test_a_split_is_named_and_kept_out_of_the_estimates(tmp_path, ratio, terms, is_daily):
    prices = (
        markets.walk(600, 0.005, step=86_400)
        if is_daily
        else markets.sessions(3).drop(columns="minute")
    )
    split = prices.copy()
    split.loc[390:, "price"] /= ratio
    report = markets.run(tmp_path, "ticks", split)
    assert f"likely {terms} split" in report["doubts"][0]["text"] and not report["alerts"]["counts"]
    assert volatility(report) == truth(prices.drop([390] if is_daily else [390, 391]))
    assert report["nodes"]["clean"][0]["price"] == pytest.approx(split["price"].iloc[-1])
    assert "suddenly" in markets.run(tmp_path, "ticks", split, "nodes.clean.splits=false")["said"]


@pytest.mark.parametrize("factor", [0.72, 0.6, 0.41])
def test_a_crash_overnight_is_not_taken_for_a_split(tmp_path, factor):
    prices = markets.walk(600, 0.01, step=86_400)
    prices.loc[500:, "price"] *= factor
    report = markets.run(tmp_path, "ticks", prices)
    assert not report["doubts"] and "fell suddenly" in report["said"]


@pytest.mark.parametrize("is_quoted", [False, True])
def test_a_price_that_crosses_zero_is_refused_until_its_differences_are_used(tmp_path, is_quoted):
    ticks = markets.walk()
    spread = table = ticks.assign(price=10 * (ticks["price"] - ticks["price"].median()))
    if is_quoted:
        table = spread.assign(bid=spread["price"] - 0.01, ask=spread["price"] + 0.01).drop(
            columns="price"
        )
    report = markets.run(tmp_path, "ticks", table)
    assert report["kinds"][0] == "crosses_zero" and "differences" in report["doubts"][0]["text"]
    assert "withheld" in report["said"] and "volatility" not in report["said"]
    mended = markets.run(
        tmp_path, "ticks", table, "nodes.clean.offset=1000000", "nodes.price.offset=1000000"
    )
    stated = float(mended["said"].split("Realised volatility is ")[1].split()[0])
    assert stated == pytest.approx(np.sqrt((spread["price"].diff() ** 2).sum()), rel=0.15)
    assert not mended["doubts"]


def test_a_code_of_minus_one_for_no_price_is_only_removed(tmp_path):
    ticks = markets.walk()
    ticks.loc[::50, "price"] = -1
    report = markets.run(tmp_path, "ticks", ticks)
    assert not report["doubts"] and "removed 80 zero or negative prices" in report["said"]


def many(count=8):
    tables = [markets.walk(seed=seed).assign(key=f"S{seed}") for seed in range(count)]
    return pd.concat(tables).sort_values("time", kind="stable")


def test_the_summary_leads_with_the_symbol_that_needs_attention(tmp_path):
    ticks = many()
    ticks.loc[(ticks["key"] == "S7") & (ticks.index >= 2000), "price"] *= 0.9
    assert markets.run(tmp_path, "ticks", ticks)["out"].split("Findings for ")[1].startswith("S7")


def test_a_doubt_about_one_symbol_withholds_no_other(tmp_path):
    ticks = many(2)
    ticks.loc[ticks["key"] == "S1", "price"] -= ticks.loc[ticks["key"] == "S1", "price"].median()
    report = markets.run(tmp_path, "ticks", ticks)
    assert [one["key"] for one in report["doubts"]] == ["S1"]
    assert ["withheld" in one["text"][0] for one in report["findings"]] == [False, True]


def test_a_beta_from_stale_prices_is_not_given(tmp_path):
    ticks = many(2)
    said = markets.run(tmp_path, "ticks", ticks[(ticks["key"] == "S0") | (ticks.index % 200 == 0)])[
        "said"
    ]
    assert "no sound beta" in said and "Beta to" not in said


BOOK = "nodes.portfolio.positions={S0=1000000, S1=-500000}"


def test_a_book_gets_one_finding_in_currency(tmp_path):
    report = markets.run(tmp_path, "portfolio", many(3), BOOK)
    (finding,) = report["findings"]
    lead, _, loss = finding["text"][0].partition(" more than ")
    assert lead == "In the next 5 minutes the book has a 1% chance of losing"
    figure = report["nodes"]["portfolio"][0]["value_at_risk"]
    assert float(loss.split(", ")[0].replace(",", "")) == pytest.approx(figure, rel=0.005)
    assert "4,000 rows of other symbols" in report["said"] and not report["doubts"]


def test_a_position_with_no_prices_or_stale_ones_is_a_doubt(tmp_path):
    ticks = many(2)
    ticks = ticks[(ticks["key"] == "S0") | (ticks.index < 3000)]
    report = markets.run(tmp_path, "portfolio", ticks, BOOK, "nodes.portfolio.positions.BRK.B=7000")
    assert report["kinds"] == ["unpriced", "stale"]
    assert (
        "BRK.B (7,000)" in report["doubts"][0]["text"]
        and "S1 (-500,000)" in report["doubts"][1]["text"]
    )
    assert "without BRK.B" in report["said"] and "misses any move in S1" in report["said"]


def test_a_book_from_a_file_sorted_by_symbol_is_withheld(tmp_path):
    report = markets.run(tmp_path, "portfolio", many(2).sort_values("key", kind="stable"), BOOK)
    assert "withheld" in report["said"] and "chance" not in report["said"]


@pytest.mark.parametrize(
    "text",
    [
        "symbol,value\nS0,1000000\nS1,-500000\n",
        "S0,1000000\nS1,-500000\n",
        "Name;Ticker;Qty;Market Value\na;S0;5;600000,0\nb;S1;5;-500000,0\na;S0;5;400000,0\n",
        '\ufeffkey,position\r\nS0,"$1,000,000"\r\nS1,"-$500,000"\r\n',
    ],
)
def test_positions_come_from_a_file(tmp_path, text):
    (tmp_path / "book.csv").write_text(text, newline="")
    setting = f"nodes.portfolio.positions={tmp_path / 'book.csv'}"
    book = markets.run(tmp_path, "portfolio", many(2), setting)["nodes"]["portfolio"][0]
    assert (book["symbols"], book["positions"]) == (["S0", "S1"], [1e6, -5e5])


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (None, "book.csv"),
        ("symbol,shares\nS0,100\n", "not sums of money"),
        ("symbol,value\nS0,100\nS1,lots\n", "line 3"),
        ("symbol,value\nS0,100\nS1,\n", "no value for 'S1'"),
        ("symbol,value\n", "positions"),
        ("symbol,side,value\nS0,Long,5\nS1,Short,5\n", "make the short values negative"),
        ("symbol,ccy,value\nS0,USD,5\nS1,JPY,5\n", "several currencies"),
    ],
)
def test_a_bad_file_of_positions_is_refused_with_the_place(tmp_path, text, problem):
    if text:
        (tmp_path / "book.csv").write_text(text)
    setting = f"nodes.portfolio.positions={tmp_path / 'book.csv'}"
    assert problem in driftline("run", "portfolio", "--set", setting, status=2).err


@pytest.mark.parametrize("job", ["ticks", "portfolio"])
def test_a_resumed_run_gives_the_rows_of_an_unbroken_one(tmp_path, job):
    many(2).to_csv(tmp_path / "in.csv", index=False)
    command = [
        "run",
        job,
        "--source",
        tmp_path / "in.csv",
        *(["--set", BOOK] if job != "ticks" else []),
    ]
    driftline(*command, "--output", tmp_path / "whole.csv")
    resumed = [*command, "--output", tmp_path / "parts.csv", "--checkpoint", tmp_path / "state"]
    driftline(*resumed, "--limit", 3001)
    driftline(*resumed)
    assert (tmp_path / "parts.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()


@pytest.mark.parametrize("job", [job for job in shipped() if earlier(job)])
def test_an_earlier_edition_of_a_job_resumes_under_its_name_and_todays_keeps_its_columns(
    tmp_path, job
):
    source, old = tmp_path / "in.csv", earlier(job)[0]
    driftline("simulate", "ticks" if job == "ticks" else "imu", "--rows", 3000, "--to", source)
    for name, config in (("old", old), ("new", job)):
        driftline("run", config, "--source", source, "--output", tmp_path / f"{name}.csv")
    resumed = [
        "--source",
        source,
        "--output",
        tmp_path / "parts.csv",
        "--checkpoint",
        tmp_path / "state",
    ]
    driftline("run", old, *resumed, "--limit", 1000)
    assert "after 1,000 rows" in driftline("run", job, *resumed).err
    assert (tmp_path / "parts.csv").read_bytes() == (tmp_path / "old.csv").read_bytes()
    then, now = (list(pd.read_csv(tmp_path / f"{name}.csv", nrows=0)) for name in ("old", "new"))
    assert now[: len(then)] == then


def test_mixed_venues_withhold_the_findings_of_their_symbol_alone(tmp_path):
    ticks = many(2).assign(exchange="one")
    other = ticks[ticks["key"] == "S1"]
    other = other.assign(exchange="two", time=other["time"] + 0.5, price=1.003 * other["price"])
    report = markets.run(
        tmp_path, "ticks", pd.concat([ticks, other]).sort_values("time", kind="stable")
    )
    assert report["kinds"] == ["mixed_venues"]
    assert ["withheld" in one["text"][0] for one in report["findings"]] == [False, True]


def test_a_fall_and_rebound_within_four_minute_bars_is_not_cleaned_away(tmp_path):
    bars = markets.walk(1000, 5e-4, step=60)
    bars.loc[500:502, "price"] *= np.array([0.94, 0.88, 0.94])
    assert "fell suddenly" in markets.run(tmp_path, "ticks", bars)["said"]


def test_a_fall_in_the_last_ticks_is_called_undecided(tmp_path):
    ticks = markets.walk()
    ticks.loc[3996:, "price"] *= 0.92
    said = markets.run(tmp_path, "ticks", ticks)["said"]
    assert said.startswith("The latest price is -8.0% away") and "spike" not in said


@pytest.mark.parametrize("is_crash", [True, False])
def test_wide_quotes_hide_no_crash_and_one_side_alone_makes_none(tmp_path, is_crash):
    ticks, row = markets.walk(), np.arange(4000)
    middle = ticks["price"] * np.interp(row, [2000, 2060], [1, 0.9 if is_crash else 1])
    away = np.where((row >= 2000) & (row < 2600), 0.008 if is_crash else 0.03, 5e-5)
    quotes = {"bid": middle * (1 - away), "ask": middle * (1 + (away if is_crash else 5e-5))}
    alerts = markets.run(tmp_path, "ticks", ticks[["time"]].assign(**quotes))["alerts"]["recent"]
    delays = [one["time"] - ticks["time"][2000] for one in alerts if one["node"] == "crash"]
    assert len(delays) == is_crash and all(delay < 15 for delay in delays)


def test_a_price_that_has_frozen_is_stale(tmp_path):
    ticks = many(2)
    ticks.loc[(ticks["key"] == "S1") & (ticks.index > 1000), "price"] = 100.0
    assert markets.run(tmp_path, "portfolio", ticks, BOOK)["kinds"] == ["stale"]
