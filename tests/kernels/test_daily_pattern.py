"""What the clock says of a return's size: the time of day in a zone, and the wait."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from driftline.kernels import GARCH
from driftline.kernels.core import zones
from support import markets


@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Lord_Howe", "Asia/Kolkata"])
def test_local_time_equals_that_of_pandas(zone):
    times = pd.date_range("1999-01-01", "2030-01-01", freq="431min", tz="UTC", unit="ns")[::7]
    times = times.append(
        pd.date_range("2024-03-10 06:59:58", periods=4, freq="s", tz="UTC", unit="ns")
    )
    params = SimpleNamespace(**zones.params(zone))
    found = [zones.local(time, params) for time in times.asi8.tolist()]
    assert_array_equal(found, times.tz_convert(zone).tz_localize(None).asi8)


def test_the_forecast_follows_the_true_volatility_through_the_day_after_the_clocks_change():
    bars = markets.sessions(32)  # they change four days before the end
    returns, minute = np.log(bars["price"]).diff().to_numpy(), bars["minute"].to_numpy()
    kernel = GARCH(pattern=True, time_zone="America/New_York")
    deviation = np.sqrt(kernel.update_many(returns, bars["time"].to_numpy())["variance"])
    ratios = (deviation / (3e-4 * (1 + 3 * np.exp(-minute / 15))))[-4 * 390 :]
    by_quarter_hour = ratios.reshape(4, -1, 15).mean(axis=(0, 2))
    assert_allclose(by_quarter_hour, 1, atol=0.15)


def test_a_market_with_no_pattern_is_given_next_to_none():
    ticks = markets.walk(20 * 288, step=300)
    out = GARCH(pattern=True).update_many(
        np.log(ticks["price"]).diff().to_numpy(), ticks["time"].to_numpy()
    )
    assert np.std(out["pattern"][-288:]) < 0.08


@pytest.mark.parametrize("power", [0.0, 0.5])
def test_the_effect_of_the_wait_is_learned(power):
    rng = np.random.default_rng(0)
    waits = 300.0 * rng.geometric(0.5, 20_000)
    kernel = GARCH(pattern=True)
    kernel.update_many(rng.normal(size=len(waits)) * waits**power, waits.cumsum())
    assert kernel.report()["wait_power"] == pytest.approx(power, abs=0.07)


def test_without_times_it_is_plain_garch():
    returns = np.random.default_rng(0).normal(size=500)
    expected = GARCH().update_many(returns)["variance"]
    assert_array_equal(GARCH(pattern=True).update_many(returns)["variance"], expected)
