import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
from statsmodels.tsa.stattools import adfuller

from driftline.kernels import ADF, ARCHTest, Randomness
from driftline.kernels.core.checks import ParameterError
from support.contract import Contract
from support.series import autoregression, garch_returns, noise, textbook, with_gaps

TRENDS = {"none": "n", "constant": "c", "linear": "ct"}
RANDOMNESS = "turning_points", "difference_signs", "rank", "cumulative_periodogram", "fisher_g"


def report_on(kernel, x):
    kernel.update_many(x)
    return kernel.report()


def assert_level(p_values):
    """With 2,000 trials, 0.015 is three standard errors of a 5% rate."""
    assert len(p_values) == 2000
    assert np.isfinite(p_values).all()
    assert 0.035 < np.mean(p_values < 0.05) < 0.065


def growing_regressions(columns):
    """For each row, the complete rows so far as regressors and response, if they overdetermine."""
    table = np.column_stack(columns)
    for stop in range(1, len(table) + 1):
        rows = table[:stop][np.isfinite(table[:stop]).all(axis=1)]
        yield (rows[:, :-1], rows[:, -1]) if len(rows) >= table.shape[1] else (None, None)


def lagged(x, lag):
    return np.append(np.full(lag, np.nan), x[:-lag])


class TestARCHTest(Contract):
    examples = (ARCHTest(3), ARCHTest(3, order=2))

    def reference(self, x, time, lags, order=0):
        squares = x**2
        if order:
            columns = [np.ones(len(x)), *(lagged(x, k + 1) for k in range(order)), x]
            fits = growing_regressions(columns)
            sums = [0 if y is None else np.linalg.lstsq(design, y)[1][0] for design, y in fits]
            squares = np.diff(sums, prepend=0)
            squares[squares == 0] = np.nan
        columns = [np.ones(len(x)), *(lagged(squares, k + 1) for k in range(lags)), squares]
        return [
            np.nan if y is None else len(y) - np.linalg.lstsq(design, y)[1][0] / y.var()
            for design, y in growing_regressions(columns)
        ]

    def warm_up(self, lags, order=0):
        return 2 * lags + 1 + (2 * order + 1 if order else 0)


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e4])
def test_arch_tests_match_statsmodels_at_any_scale(scale):
    x = garch_returns(0.1, 0.1, 0.8, 1000)
    report = report_on(ARCHTest(3), scale * x)
    engle = het_arch(x, nlags=3, result_object=False)[:2]
    assert_allclose([report["engle"], report["engle_p_value"]], engle, rtol=1e-9)
    mcleod_li = acorr_ljungbox(x**2, [3]).iloc[0]
    assert_allclose([report["mcleod_li"], report["mcleod_li_p_value"]], mcleod_li, rtol=1e-9)


def test_arch_tests_keep_their_level():
    report = report_on(ARCHTest(3), noise(1000, 2000))
    assert_level(report["engle_p_value"])
    assert_level(report["mcleod_li_p_value"])


def test_autocorrelation_passes_for_arch_unless_an_order_is_given():
    x = 5 + signal.lfilter([1], [1, -1.5, 0.6], noise(1000, 2000), axis=0)
    assert np.mean(report_on(ARCHTest(3), x)["engle_p_value"] < 0.05) > 0.99
    report = report_on(ARCHTest(3, order=2), x)
    assert_level(report["engle_p_value"])
    assert_level(report["mcleod_li_p_value"])


def test_arch_tests_are_nan_when_every_square_is_the_same():
    report = report_on(ARCHTest(3), [0.1, -0.1] * 50)
    assert np.isnan([report["engle_p_value"], report["mcleod_li_p_value"]]).all()


class TestADF(Contract):
    examples = (ADF(0, trend="none"), ADF(4, trend="linear", criterion="aic"))

    def reference(self, x, time, lags, trend, criterion=None):
        change, terms = x - lagged(x, 1), list(TRENDS).index(trend)
        columns = [lagged(x, 1), *(np.arange(len(x)) ** power for power in range(terms))]
        columns += [*(lagged(change, k + 1) for k in range(lags)), change]

        def t_ratio(design, y):
            inverse = np.linalg.pinv(design)
            sigma2 = np.sum((y - design @ (inverse @ y)) ** 2) / (len(y) - len(inverse))
            return inverse[0] @ y / np.sqrt(sigma2 * inverse[0] @ inverse[0])

        return [np.nan if y is None else t_ratio(d, y) for d, y in growing_regressions(columns)]

    def warm_up(self, lags, trend, criterion=None):
        return 2 * lags + 2 + list(TRENDS).index(trend)


@pytest.mark.parametrize("trend", TRENDS)
@pytest.mark.parametrize("criterion", [None, "aic", "bic"])
def test_dickey_fuller_matches_statsmodels(trend, criterion):
    models = [1.0], [1.3, -0.3], [0.9], [0.5, 0.2, 0.2], [1.02], [0.0]
    for seed, coef in enumerate(models):
        x = autoregression(coef, 200, seed) + 3
        report = report_on(ADF(4, trend, criterion), np.append(np.nan, x))
        expected = adfuller(x, 4, TRENDS[trend], criterion, result_object=False)[:4]
        actual = [report[name] for name in ("statistic", "p_value", "lags", "n")]
        assert_allclose(actual, expected, rtol=1e-8)


@pytest.mark.parametrize("trend", TRENDS)
def test_dickey_fuller_keeps_its_level(trend):
    walks = signal.lfilter([1], [1, -1.5, 0.5], noise(500, 2000), axis=0)
    assert_level(report_on(ADF(4, trend), with_gaps(walks, 0.01))["p_value"])


def test_dickey_fuller_finds_the_line_that_a_series_returns_to():
    report = report_on(
        ADF(4, "linear", "bic"), autoregression([0.6], 5000) - 0.01 * np.arange(5000)
    )
    assert_allclose([report["gamma"], report["slope"]], [-0.4, -0.01], rtol=0.05)


def test_dickey_fuller_ignores_a_large_offset():
    x = autoregression([0.9], 500).round(3)
    plain, shifted = (report_on(ADF(4), x + offset)["statistic"] for offset in (0, 1e9))
    assert shifted == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize("x", [np.ones(300), np.arange(300) * 0.1, np.sin(np.arange(300.0))])
def test_dickey_fuller_is_nan_on_data_without_noise(x):
    assert np.isnan(report_on(ADF(4, criterion="aic"), x)["p_value"])


def test_dickey_fuller_names_its_trends():
    with pytest.raises(ParameterError, match="none, constant, linear"):
        ADF(1, trend="ct")


class TestRandomness(Contract):
    examples = (Randomness(window=20),)

    def reference(self, x, time, window):
        scores = np.full(len(x), np.nan)
        for t in range(len(x)):
            seen = x[: t + 1][np.isfinite(x[: t + 1])]
            if (n := len(seen)) >= 3:
                turns = np.sum(np.diff(seen)[1:] * np.diff(seen)[:-1] < 0)
                scores[t] = (turns - 2 * (n - 2) / 3) / np.sqrt((16 * n - 29) / 90)
        return scores

    def warm_up(self, **arguments):
        return 2


@pytest.mark.parametrize(("n", "tone"), [(9, 0), (101, 0), (200, 0.5), (700, 0), (700, 0.4)])
def test_randomness_matches_the_definitions_over_its_window(n, tone):
    x = noise(n) + tone * np.sin(np.arange(n))
    report, recent = report_on(Randomness(256), x), x[-256:]
    signs = (np.sum(np.diff(x) > 0) - (n - 1) / 2) / np.sqrt((n + 1) / 12)
    assert_allclose(report["difference_signs"], signs)
    assert_allclose(report["difference_signs_p_value"], 2 * stats.norm.sf(abs(signs)))

    m = len(recent)
    rising = np.triu(recent[:, None] < recent).sum()
    score = (rising - m * (m - 1) / 4) / np.sqrt(m * (m - 1) * (2 * m + 5) / 72)
    assert_allclose(report["rank_p_value"], 2 * stats.norm.sf(abs(score)))

    power = signal.periodogram(recent)[1][1 : (m + 1) // 2]
    test = stats.kstest(power.cumsum()[:-1] / power.sum(), "uniform")
    assert_allclose(report["cumulative_periodogram"], test.statistic)
    assert_allclose(report["cumulative_periodogram_p_value"], test.pvalue)

    g, q = Fraction(power.max() / power.sum()), len(power)
    exact = -sum((-1) ** k * math.comb(q, k) * max(1 - k * g, 0) ** (q - 1) for k in range(1, q))
    assert_allclose([report["fisher_g"], report["fisher_g_p_value"]], [float(g), float(exact)])


def test_fishers_p_value_is_one_for_a_flat_periodogram():
    impulse = np.append(1.0, np.zeros(255))
    assert report_on(Randomness(256), impulse)["fisher_g_p_value"] == pytest.approx(1.0)


@pytest.mark.parametrize("kind", ["continuous", "rounded, with gaps"])
@pytest.mark.slow
def test_randomness_tests_keep_their_level(kind):
    x = noise(1000, 2000)
    if kind != "continuous":
        x = with_gaps(x.round(), 0.02)
    report = report_on(Randomness(256), x)
    for name in RANDOMNESS:
        assert_level(report[f"{name}_p_value"])


def test_each_randomness_test_finds_its_own_departure():
    t = np.arange(250)
    departures = {
        "turning_points": autoregression([0.8], 250),
        "difference_signs": t % 10 + 0.3 * noise(250),
        "rank": t / 150 + noise(250),
        "cumulative_periodogram": autoregression([0.4], 250),
        "fisher_g": np.sin(2 * np.pi * t / 10) + noise(250),
    }
    for name, x in departures.items():
        assert report_on(Randomness(256), x)[f"{name}_p_value"] < 0.001


def test_randomness_is_nan_on_flat_data():
    report = report_on(Randomness(256), np.full(100, 0.1))
    assert np.isnan([report[f"{name}_p_value"] for name in RANDOMNESS]).all()


def test_known_features_of_textbook_series(data):
    assert report_on(Randomness(256), textbook(data, "lynx"))["fisher_period"] == 9.5
    returns = np.loadtxt(data / "textbook" / "dem2gbp.csv", delimiter=",", skiprows=1)[:, 0]
    assert report_on(ARCHTest(3), returns)["engle_p_value"] < 1e-20
