import numpy as np
import pytest

from driftline.kernels import Crash, simulation
from support.contract import Contract


class TestCrash(Contract):
    examples = (Crash(1.5, gap="1h"), Crash(seasonal=True))

    def reference(self, x, time, **arguments):
        return None


def hour(seed, rate=10):
    process = simulation.garch(0.05, 0.1, 0.85, errors="t", shape=6)
    return np.arange(3600 * rate) / rate, 1e-4 * process.sample(3600 * rate, seed)


def alerts(time, returns, **settings):
    out = Crash(**settings).update_many(100 * np.exp(returns.cumsum()), time)
    rows = np.flatnonzero(out["alert"])
    return time[rows], out["alert"][rows], out["value"][rows]


@pytest.mark.parametrize("way", [-1, 1])
@pytest.mark.parametrize("rate", [1, 10, 50])
@pytest.mark.parametrize("seed", range(3))
def test_a_slide_of_4_percent_in_20_seconds_raises_one_alert_within_10(seed, rate, way):
    time, returns = hour(seed, rate)
    returns *= min(1, (10 / rate) ** 0.5)
    returns[1800 * rate : 1820 * rate] += way * 0.04 / (20 * rate)
    (when,), (code,), (move,) = alerts(time, returns)
    assert 1800 < when < 1810 and code == (1 if way < 0 else 2) and 0.01 < way * move < 0.02


def test_a_slow_slide_raises_an_alert_before_it_ends():
    time, returns = hour(0, 1)
    returns[1800:2400] -= 0.05 / 600
    (when,), _, _ = alerts(time, returns)
    assert 1800 < when < 2200


@pytest.mark.parametrize("row", [10, 2000])
def test_a_fall_in_one_tick_is_raised_on_that_tick_with_its_size(row):
    time, returns = hour(0, 1)
    returns[row] = np.log(0.92)
    (when,), _, (move,) = alerts(time, returns)
    assert when == row and move == pytest.approx(-0.08, abs=0.002)


@pytest.mark.parametrize(("gap", "count"), [(-0.03, 0), (-0.2, 1)])
def test_only_an_unusual_gap_overnight_raises_an_alert(gap, count):
    time, returns = hour(0, 1)
    time[1800:] += 60_000
    returns[1800] = gap
    assert len(alerts(time, returns, gap="30m")[0]) == count


def test_clean_hours_raise_nothing():
    assert not any(len(alerts(*hour(seed))[0]) for seed in range(100))


def test_a_slide_in_the_first_seconds_raises_an_alert():
    time, returns = hour(0, 1)
    returns[10:30] -= 0.002
    (when,), _, _ = alerts(time, returns)
    assert when < 30


def test_a_large_move_in_one_bar_needs_fewer_deviations():
    returns = 0.01 * np.random.default_rng(0).standard_normal(500)
    returns[400] = -0.09
    assert alerts(86_400.0 * np.arange(500), returns)[0].tolist() == [86_400 * 400]


def test_bounce_on_a_coarse_grid_raises_nothing():
    prices = 0.05 + 0.01 * (np.random.default_rng(0).random(5000) < 0.002)
    prices[1] = 0.06
    assert not Crash().update_many(prices)["alert"].any()
