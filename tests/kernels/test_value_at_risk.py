import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from driftline.kernels import GARCH, Backtest, ValueAtRisk, simulation
from driftline.kernels.core.checks import ParameterError
from support.contract import Contract


class TestBacktest(Contract):
    examples = (Backtest(), Backtest(hourly=True))

    def reference(self, x, time, hourly=False):
        trials = (~np.isnan(x.sum(axis=1))).cumsum()
        return (x[:, 0] < -x[:, 1]).cumsum() / np.where(trials, trials, np.nan)


class TestValueAtRisk(Contract):
    examples = (ValueAtRisk(0.125), ValueAtRisk(0.125, forgetting=0.99, hourly=True))

    def reference(self, x, time, **arguments):
        return None

    def warm_up(self, **arguments):
        return 7


def standardised(returns):
    return np.column_stack([returns, np.zeros(len(returns)), np.ones(len(returns))])


def backtest(breaches, level):
    kernel = Backtest(level)
    kernel.update_many(np.column_stack([-2.0 * breaches, np.ones(len(breaches))]))
    return kernel.report()


def test_the_tests_equal_scipys_likelihood_ratios():
    breaches = (np.random.default_rng(0).random(3000) < 0.06).astype(float)
    breaches[100:104], breaches[::50] = 1, np.nan
    report = backtest(breaches, 0.05)
    counts = np.array([(breaches == 0).sum(), (breaches == 1).sum()])
    coverage = stats.power_divergence(counts, counts.sum() * np.array([0.95, 0.05]), lambda_=0)
    pairs = [[((breaches[:-1] == a) & (breaches[1:] == b)).sum() for b in (0, 1)] for a in (0, 1)]
    independence = stats.chi2_contingency(pairs, correction=False, lambda_=0)
    assert (report["n"], report["breaches"]) == (counts.sum(), counts[1])
    assert_allclose([report["kupiec"], report["kupiec_p_value"]], coverage, rtol=1e-9)
    assert_allclose(
        [report["christoffersen"], report["christoffersen_p_value"]], independence[:2], rtol=1e-9
    )
    assert report["p_value"] == pytest.approx(stats.chi2.sf(coverage[0] + independence[0], 2))
    assert report["repeat_rate"] == pairs[1][1] / sum(pairs[1])


def test_breaches_in_a_run_pass_kupiec_and_fail_christoffersen():
    report = backtest(np.repeat([0, 1, 0], [500, 10, 490]), 0.01)
    assert report["kupiec_p_value"] == pytest.approx(1)
    assert report["christoffersen_p_value"] < 1e-10


def test_no_breaches_is_evidence_and_no_trials_is_not():
    assert backtest(np.zeros(1000), 0.01)["kupiec"] == pytest.approx(-2000 * np.log(0.99))
    report = Backtest().report()
    assert np.isnan([report["rate"], report["kupiec_p_value"], report["p_value"]]).all()


def test_garch_t_value_at_risk_passes_its_backtest():
    returns = simulation.garch(0.05, 0.1, 0.85, errors="t", shape=6).sample(200_000, seed=1)
    forecast = GARCH(errors="t").update_many(returns)["value_at_risk"]
    kernel = Backtest()
    kernel.update_many(np.column_stack([returns, forecast]))
    assert 0.009 < kernel.report()["rate"] < 0.011
    assert kernel.report()["p_value"] > 0.01


@pytest.mark.parametrize("level", [0.001, 0.01, 0.05])
@pytest.mark.parametrize(
    "errors", [stats.norm(), stats.t(3), stats.skewnorm(-4)], ids=["normal", "t", "skewed"]
)
def test_the_tail_is_within_two_percent_of_sorting_the_losses(errors, level):
    returns, kernel = errors.rvs(100_000, random_state=1), ValueAtRisk(level)
    out = kernel.update_many(standardised(returns))
    for row in (50_000, 99_999):
        quantile = np.quantile(-returns[:row], 1 - level, method="weibull")
        shortfall = -returns[:row][-returns[:row] > quantile].mean()
        assert out["value_at_risk"][row] == pytest.approx(quantile, rel=0.02)
        assert out["expected_shortfall"][row] == pytest.approx(shortfall, rel=0.02)


def test_from_the_first_forecast_the_quantile_is_in_the_bin_of_the_sorted_losses():
    returns = stats.t(3).rvs(1000, random_state=2)
    out = ValueAtRisk().update_many(standardised(returns))
    for row in range(99, 1000):
        loss = np.sort(-returns[:row])[-int(np.ceil(0.01 * (row + 1) - 0.5))]
        assert out["value_at_risk"][row] == pytest.approx(loss, rel=0.08)
    assert (out["expected_shortfall"][99:] > out["value_at_risk"][99:]).all()


def test_a_forecast_uses_the_models_mean_and_scale_but_not_its_own_row():
    returns = stats.t(5).rvs(2000, random_state=3)
    mean, deviation = np.sin(np.arange(2000)), 2 + np.cos(np.arange(2000))
    plain = ValueAtRisk().update_many(standardised(returns))
    rows = np.column_stack([mean + deviation * returns, mean, deviation**2])
    rows[-1, 0] = -1e6
    out = ValueAtRisk().update_many(rows)
    for name in ("value_at_risk", "expected_shortfall"):
        assert_allclose(out[name], plain[name] * deviation - mean, rtol=1e-9, atol=1e-12)
    assert_allclose(out["breach"], [*plain["breach"][:-1], 1])


def test_a_variance_that_is_not_positive_is_missing():
    kernel = ValueAtRisk()
    kernel.update_many([[1, 0, 0], [1, 0, -1], [np.nan, 0, 0], [1, 0, 1]])
    assert kernel.report()["missing"] == 3


@pytest.mark.parametrize("kernel", [Backtest, ValueAtRisk])
def test_a_confidence_is_not_taken_for_a_risk_level(kernel):
    with pytest.raises(ParameterError, match="risk_level must be"):
        kernel(0.99)
