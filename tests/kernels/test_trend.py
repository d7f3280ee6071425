import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.seasonal import seasonal_decompose

from driftline.kernels import Decomposition, MovingAverage
from driftline.kernels.core.checks import ParameterError
from support.contract import Contract
from support.series import noise, textbook


def averaged(x, weights):
    padded = np.append([np.nan] * (len(weights) - 1), x)
    return np.convolve(padded, weights, "valid") / sum(weights)


class TestMovingAverage(Contract):
    examples = (MovingAverage(1), MovingAverage(weights=[4, 3, -1, 2]))

    def reference(self, x, time, window=1, weights=(1,)):
        return averaged(x, weights)

    def warm_up(self, window=1, weights=(1,)):
        return len(weights) - 1


@pytest.mark.parametrize(
    ("window", "weights", "delay", "degree"),
    [
        (4, "equal", 1.5, 1),
        (4, "linear", 1, 1),
        (12, "centred", 6, 1),
        (13, "henderson", 6, 3),
        (None, "spencer", 7, 3),
    ],
)
def test_polynomials_come_out_whole_after_the_stated_delay(window, weights, delay, degree):
    kernel, t = MovingAverage(window, weights), np.arange(40.0)
    trend = np.polynomial.Polynomial([3.0, 0.5, -0.2, 0.01][: degree + 1])
    assert_allclose(kernel.update_many(trend(t))["mean"][14:], trend(t - delay)[14:], atol=1e-11)
    assert kernel.report()["delay"] == pytest.approx(delay)


def test_hendersons_weights_are_the_smoothest_that_keep_cubics():
    third_differences = np.diff(np.eye(19)[:, 3:-3], 3, axis=0)
    powers = np.vander(np.arange(-6, 7), 4, increasing=True)
    directions = np.linalg.solve(third_differences.T @ third_differences, powers)
    expected = directions @ np.linalg.solve(powers.T @ directions, [1, 0, 0, 0])
    assert_allclose(MovingAverage(13, "henderson").report()["weights"], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "window must be a whole number"),
        ({"window": 12, "weights": "henderson"}, "odd"),
        ({"window": 5, "weights": "spencer"}, "there are 15 weights"),
        ({"weights": [1, -1]}, "sum to zero"),
        ({"weights": []}, "sum to zero"),
        ({"window": 4, "weights": "centered"}, "Did you mean 'centred'"),
    ],
)
def test_bad_weights_are_named(options, message):
    with pytest.raises(ParameterError, match=message):
        MovingAverage(**options)


class TestDecomposition(Contract):
    examples = (Decomposition(4), Decomposition(5, "multiplicative"))

    def reference(self, x, time, period, seasonal="additive"):
        return averaged(x, [1, 2, 2, 2, 1] if period == 4 else [1] * 5)

    def warm_up(self, **arguments):
        return 4


@pytest.mark.parametrize(("period", "seasonal"), [(4, "additive"), (5, "multiplicative")])
def test_every_row_matches_statsmodels_on_the_data_so_far(period, seasonal):
    t = np.arange(60)
    x, kernel = 20 + 0.3 * t + t % period + noise(60), Decomposition(period, seasonal)
    kernel.update_many(x[: 2 * period - 1])
    for stop in range(2 * period, 61):
        out, report = kernel.update_many(x[stop - 1 : stop]), kernel.report()
        batch, row = seasonal_decompose(x[:stop], seasonal, period=period), stop - 3
        trend, season = batch.trend[row], batch.seasonal[row]
        adjusted = x[row] - season if seasonal == "additive" else x[row] / season
        assert_allclose(np.hstack([*out.values()]), [trend, season, batch.resid[row], adjusted])
        assert_allclose(report["season"], batch.seasonal[:period])
        assert report["delay"] == 2


def test_gaps_and_zeros_keep_the_season_in_phase():
    season = np.array([0.8, 1.1, 1.3, 0.9, 0.9])
    x = 10 * np.tile(season, 20)
    x[[0, 31, 32, 60]] = np.nan, np.nan, 0.0, -1.0
    kernel = Decomposition(5, "multiplicative")
    kernel.update_many(x)
    assert_allclose(kernel.report()["season"], season)
    assert kernel.report()["missing"] == 4


def test_air_passengers(data):
    x, kernel = textbook(data, "airpassengers"), Decomposition(12, "multiplicative")
    trend, batch = kernel.update_many(x)["trend"], seasonal_decompose(x, "mul", period=12)
    assert_allclose(trend[6:], batch.trend[:-6])
    assert_allclose(kernel.report()["season"], batch.seasonal[:12])
