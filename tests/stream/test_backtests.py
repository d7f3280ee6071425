"""Whether the risk of a tick holds at every hour, and what a backtest says when it does not."""

import numpy as np
import pandas as pd
import pytest

from driftline.kernels import GARCH, Backtest, ValueAtRisk, simulation
from driftline.stream.jobs.risk import findings
from support import markets
from support.commands import driftline

NEW_YORK = "source.time_zone=America/New_York"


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
