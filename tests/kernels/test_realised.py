import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import interpolate, stats

from driftline.kernels import Moments, RealisedVariance, VolatilityPattern
from driftline.kernels.core.checks import ParameterError
from support.contract import Contract, ordinary
from support.series import noise, with_gaps


def seconds(duration):
    return pd.Timedelta(duration).total_seconds()


def samples(x, time, every):
    """The returns that are present, added up by count or by interval."""
    x, time = x[~np.isnan(x)], time[~np.isnan(x)]
    labels = np.arange(len(x)) // every if isinstance(every, int) else time // seconds(every)
    return np.bincount(np.unique(labels, return_inverse=True)[1], x)


class TestRealisedVariance(Contract):
    examples = (RealisedVariance(2, lags=3), RealisedVariance("1s", lags=3, period="20s"))

    def reference(self, x, time, every, lags, period="1000h"):
        expected = np.full(len(x), np.nan)
        for row in range(np.argmax(~np.isnan(x)), len(x)):
            first = np.searchsorted(time, time[row] // seconds(period) * seconds(period))
            expected[row] = (samples(x[first : row + 1], time[first : row + 1], every) ** 2).sum()
        return expected


class TestMoments(Contract):
    examples = (Moments(), Moments(forgetting=0.9))

    def reference(self, x, time, forgetting=1.0):
        expected = np.full(len(x), np.nan)
        for row in range(len(x)):
            if len(seen := np.flatnonzero(~np.isnan(x[: row + 1]))) > 1:
                expected[row] = weighted_shape(x[seen], forgetting ** (row - seen))[0]
        return expected

    def warm_up(self, forgetting=1.0):
        return 1


class TestVolatilityPattern(Contract):
    examples = (VolatilityPattern("4s", period="12s"),)

    def reference(self, x, time, every, period):
        visit = time // 4
        sums = pd.Series(x**2).groupby(visit).sum(min_count=1).dropna()
        ended = [sums[sums.index < now] for now in visit]
        usual = [
            past[past.index % 3 == now % 3].mean() for past, now in zip(ended, visit, strict=True)
        ]
        return np.sqrt(np.array(usual) / [past.mean() for past in ended])

    def warm_up(self, every, period):
        return np.argmax(ordinary(self.examples[0], 90, seed=2)[1] >= 12)


def weighted_shape(x, weights):
    centred = x - np.average(x, weights=weights)
    second, third, fourth = (np.average(centred**k, weights=weights) for k in (2, 3, 4))
    return third / second**1.5, fourth / second**2 - 3


def final(kernel, x, time=None):
    kernel.update_many(x, time)
    return kernel.report()


@pytest.mark.parametrize("every", [1, 7, "10s"])
def test_realised_measures_equal_their_formulas(every):
    x, time = with_gaps(noise(3000)), np.random.default_rng(1).exponential(size=3000).cumsum()
    x[1500] = 20
    size, ticks = abs(samples(x, time, every)), x[~np.isnan(x)]
    n, variance, bipower = len(size), size @ size, np.pi / 2 * size[1:] @ size[:-1]
    quarticity = n * np.pi**2 / 4 * (size[3:] * size[2:-1]) @ (size[1:-2] * size[:-3])
    spread = (np.pi**2 / 4 + np.pi - 5) * max(1, quarticity / bipower**2) / n
    products = np.correlate(ticks, ticks, "full")[len(ticks) - 21 : len(ticks) + 20]
    parzen = 1.5 * interpolate.BSpline.basis_element(np.linspace(-21, 21, 5))(np.arange(-20, 21))
    expected = {
        "variance": variance,
        "bipower": bipower,
        "robust_variance": products @ parzen,
    }
    kernel = RealisedVariance(every)
    out = kernel.update_many(x, time)
    report = kernel.report()
    for name, value in expected.items():
        assert (out[name][-1], report[name]) == pytest.approx((value, value), rel=1e-11), name
    assert (report["n"], report["tick_variance"]) == (n, pytest.approx(ticks @ ticks))
    assert report["p_value"] == pytest.approx(stats.norm.sf((1 - bipower / variance) / spread**0.5))


def test_the_report_adds_up_the_periods():
    x, time = noise(300), np.arange(300)
    kernel = RealisedVariance(7, period="100s")
    out = kernel.update_many(x, time)
    for name in ("variance", "bipower", "robust_variance"):
        alone = [final(RealisedVariance(7), part)[name] for part in np.split(x, 3)]
        assert_allclose(out[name][99::100], alone, rtol=1e-12)
        assert kernel.report()[name] == pytest.approx(sum(alone))


def test_the_robust_variance_sees_through_bid_ask_bounce():
    true = noise(200_000)
    bounce = np.random.default_rng(1).choice([-1.0, 1.0], len(true) + 1)
    report = final(RealisedVariance(), true + np.diff(bounce))
    assert report["variance"] == pytest.approx(3 * true @ true, rel=0.02)
    assert report["robust_variance"] == pytest.approx(true @ true, rel=0.06)


def test_a_jump_is_flagged_once_on_its_own_tick_and_bipower_resists_it():
    x = noise(20_000)
    x[[5003, 15_007]] = 50, -50
    kernel = RealisedVariance(10)
    assert np.flatnonzero(kernel.update_many(x)["jump"] == 1).tolist() == [5003, 15_007]
    report = kernel.report()
    assert report["jumps"] == 2
    assert report["variance"] > 24_000 > 21_500 > report["bipower"] > 19_000
    assert report["p_value"] < 1e-6


def test_the_jump_test_has_its_size_without_jumps():
    report = final(RealisedVariance(), noise(500, 2000))
    assert (report["p_value"] < 0.05).mean() == pytest.approx(0.05, abs=0.015)
    assert report["jumps"].sum() < 1e-4 * 500 * 2000


def test_a_flat_price_has_no_variance_and_no_verdict():
    report = final(RealisedVariance(), np.zeros(100))
    assert (report["variance"], report["jumps"]) == (0, 0)
    assert np.isnan([report["p_value"], report["jump_share"]]).all()


def test_moments_match_scipy_at_a_large_offset():
    x = np.exp(noise(5000)) + 1e9
    report, exact = final(Moments(), x), x - 1e9
    assert report["skewness"] == pytest.approx(stats.skew(exact), rel=1e-11)
    assert report["kurtosis"] == pytest.approx(stats.kurtosis(exact), rel=1e-11)
    assert report["variance"] == pytest.approx(exact.var(), rel=1e-11)
    assert report["mean"] == pytest.approx(x.mean(), rel=1e-15)


def test_kurtosis_forgets_and_is_undefined_on_flat_data():
    x = np.exp(noise(500))
    expected = weighted_shape(x, 0.99 ** np.arange(500)[::-1])[1]
    assert Moments(0.99).update_many(x)["kurtosis"][-1] == pytest.approx(expected, rel=1e-10)
    assert np.isnan(Moments().update_many(np.full(50, 0.1))["kurtosis"]).all()


def test_the_pattern_of_a_simulated_market_is_recovered():
    time = (86400 * np.arange(40)[:, None] + np.arange(9 * 3600, 16 * 3600, 10)).ravel()
    true = np.array([2.0, 1.2, 0.8, 0.6, 0.8, 1.0, 1.5])
    x = noise(len(time)) * true[time % 86400 // 3600 - 9]
    kernel = VolatilityPattern("1h")
    factor = kernel.update_many(x, time)["factor"]
    report, typical = kernel.report(), np.sqrt(np.mean(true**2))
    assert_allclose(report["factor"][9:16], true / typical, rtol=0.02)
    assert_allclose(report["variance"][9:16], 360 * true**2, rtol=0.04)
    assert_array_equal(report["visits"], np.repeat([0, 40, 0], [9, 7, 8]))
    assert np.nanstd(x / factor) == pytest.approx(typical, rel=0.02)


@pytest.mark.parametrize(
    ("kernel", "bad"),
    [
        (RealisedVariance, {"every": 0}),
        (RealisedVariance, {"every": 2.5}),
        (RealisedVariance, {"every": "often"}),
        (RealisedVariance, {"period": 5}),
        (VolatilityPattern, {"every": "7m"}),
        (VolatilityPattern, {"every": "1ms"}),
        (Moments, {"forgetting": 0}),
    ],
)
def test_bad_parameters_are_named(kernel, bad):
    with pytest.raises(ParameterError, match=f"^{next(iter(bad))} must"):
        kernel(**bad)
