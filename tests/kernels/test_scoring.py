import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.tools import eval_measures

from driftline.kernels import AR, BestOf, LeastCost, Score
from driftline.kernels.core.checks import ParameterError
from support.contract import Contract
from support.series import autoregression, with_gaps


def faded_mean(values, forgetting):
    values = values[np.isfinite(values).reshape(len(values), -1).all(axis=1)]
    if not len(values):
        return np.nan
    return np.average(values, axis=0, weights=forgetting ** np.arange(len(values))[::-1])


class TestScore(Contract):
    examples = (Score(level=0.9, period=3, forgetting=0.9, window=10),)

    def reference(self, x, time, forgetting, **arguments):
        errors = abs(x[:, 0] - x[:, 1])
        return [faded_mean(errors[: t + 1], forgetting) for t in range(len(x))]


def test_scores_of_a_model_match_the_batch_ones():
    x, kernel = with_gaps(autoregression([0.7], 50_000), 0.02), Score(0.95, period=2)
    forecasts = AR(2).update_many(x)
    out = kernel.update_many(np.column_stack([x, forecasts["prediction"], forecasts["variance"]]))
    scored, report = np.isfinite(forecasts["residual"]), kernel.report()
    pair = x[scored], forecasts["prediction"][scored]
    expected = {
        "mae": eval_measures.meanabs(*pair),
        "rmse": eval_measures.rmse(*pair),
        "mase": eval_measures.meanabs(*pair) / np.nanmean(abs(x[2:] - x[:-2])),
        "coverage": np.mean(abs(forecasts["z"][scored]) <= stats.norm.ppf(0.975)),
        "bias": eval_measures.bias(*pair),
        "median_absolute_error": eval_measures.medianabs(pair[0][-1000:], pair[1][-1000:]),
        "n": scored.sum(),
    }
    assert {name: report[name] for name in expected} == pytest.approx(expected)
    assert {name: out[name][-1] for name in out} == pytest.approx({k: expected[k] for k in out})
    assert 0.94 < report["coverage"] < 0.96


def test_scores_without_a_variance_or_a_scale_are_nan():
    kernel = Score()
    kernel.update_many([[5.0, 4.0], [5.0, 7.0]])
    report = kernel.report()
    assert_array_equal([report["mae"], report["mase"], report["coverage"]], [1.5, np.nan, np.nan])


class TestBestOf(Contract):
    examples = (BestOf(3), BestOf(2, forgetting=0.8, loss="absolute"))

    def reference(self, x, time, models, forgetting=0.99, loss="squared"):
        losses = abs(x[:, :1] - x[:, 1:]) ** (2 if loss == "squared" else 1)
        predictions = np.full(len(x), np.nan)
        for t in range(1, len(x)):
            standing = faded_mean(losses[:t], forgetting) + 0 * x[t, 1:]
            if np.isfinite(standing).any():
                predictions[t] = x[t, 1 + np.nanargmin(standing)]
        return predictions

    def warm_up(self, **arguments):
        return 1


def test_following_the_leader_beats_every_model_across_a_change():
    x = np.append(autoregression([0.9], 3000), autoregression([-0.9], 3000))
    predictions = np.outer(np.append(0.0, x[:-1]), [0.9, 0.0, -0.9])
    kernel = BestOf(3)
    out = kernel.update_many(np.column_stack([x, predictions]))
    assert (out["choice"][2999], out["choice"][-1], kernel.report()["best"]) == (0, 2, 2)
    errors = x[:, None] - predictions
    assert np.nanmean(out["residual"] ** 2) < 0.3 * np.mean(errors**2, axis=0).min()
    assert_allclose(out["variance"][-1], faded_mean(errors[:-1, 2] ** 2, 0.99))
    assert_allclose(kernel.report()["loss"], faded_mean(errors**2, 0.99))
    assert_array_equal(kernel.report()["followed"], np.bincount(out["choice"][1:].astype(int)))


class TestLeastCost(Contract):
    examples = (LeastCost(1.0, 3.0), LeastCost(4.0, 1.0, window=12))

    def reference(self, x, time, over, under, window=None):
        level, spread = under / (over + under), np.sqrt(x[:, 2])
        if window is None:
            return stats.norm.ppf(level, x[:, 1], spread)
        z = (x[:, 0] - x[:, 1]) / spread
        earlier = (z[:t][np.isfinite(z[:t])][-window:] for t in range(len(x)))
        quantiles = [np.quantile(e, level) if len(e) >= 5 else np.nan for e in earlier]
        return x[:, 1] + spread * quantiles

    def warm_up(self, window=None, **arguments):
        return 5 if window else 0


@pytest.mark.parametrize(("errors", "window"), [(stats.norm(), None), (stats.expon(-1), 1000)])
def test_no_other_offset_costs_noticeably_less(errors, window):
    actual, kernel = 10 + 2 * errors.rvs(50_000, random_state=0), LeastCost(3.0, 1.0, window)
    out = kernel.update_many(np.column_stack([actual, np.full((50_000, 2), [10.0, 4.0])]))
    shortfall = actual - np.linspace(6, 12, 121)[:, None]
    costs, report = np.maximum(shortfall, -3 * shortfall).mean(axis=1), kernel.report()
    assert report["cost"] == pytest.approx(np.nanmean(out["cost"]))
    assert report["cost"] == pytest.approx(costs.min(), rel=0.005)
    assert report["plain_cost"] == pytest.approx(costs[80], rel=0.001)
    assert report["share_under"] == pytest.approx(0.75, abs=0.01)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Score(level=95), "level must be a number in"),
        (lambda: BestOf(1), "models must be a whole number from 2"),
        (lambda: LeastCost(0, 1), "over must be"),
        (lambda: LeastCost(1, 99, window=50), "window must be a whole number from 100"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(ParameterError, match=message):
        build()
