import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX

from driftline.kernels import ARIMA
from driftline.kernels.core.checks import ParameterError
from support.contract import ModelContract
from support.series import noise, with_gaps

ARMA21 = {"order": (2, 0, 1), "ar": [1.2, -0.5], "ma": [0.4]}
AIRLINE = {"order": (0, 1, 1), "seasonal": (0, 1, 1, 12), "ma": [-0.4], "seasonal_ma": [-0.6]}
EVERYTHING = {
    "order": (1, 1, 1),
    "seasonal": (1, 1, 1, 2),
    "ar": [0.5],
    "ma": [0.3],
    "seasonal_ar": [-0.4],
    "seasonal_ma": [-0.6],
}
FACTORS = ("ar", "ma", "seasonal_ar", "seasonal_ma")


def simulate(n, order, seasonal=(0, 0, 0, 1), seed=0, **given):
    x, period = noise(n, seed=seed), seasonal[3]
    for name, lag in zip(FACTORS, (1, 1, period, period), strict=True):
        tail = np.kron(given.get(name, []), np.eye(lag)[-1])
        x = lfilter([1], [1, *-tail], x) if name.endswith("ar") else lfilter([1, *tail], [1], x)
    for lag in [1] * order[1] + [period] * seasonal[1]:
        x = lfilter([1], [1, *-np.eye(lag)[-1]], x)
    return x


def statsmodels_filter(x, order, seasonal=(0, 0, 0, 0), mean=0.0, sigma2=1.0, **given):
    """Predictions and variances with an exact diffuse start, and the log-likelihood after it."""
    trend = mean * (np.arange(len(x)) if order[1] else 1.0)
    model = SARIMAX(x - trend, order=order, seasonal_order=seasonal, use_exact_diffuse=True)
    model.ssm.tolerance = 0
    result = model.filter([*np.hstack([given.get(k, []) for k in FACTORS]), sigma2]).filter_results
    design = model["design"][0]
    finite, infinite = (
        0 if covariance is None else np.einsum("i,ijt,j->t", design, covariance[..., :-1], design)
        for covariance in (result.predicted_state_cov, result.predicted_diffuse_state_cov)
    )
    known = np.where(infinite > 1e-8, np.nan, 1.0)
    prediction = design @ result.predicted_state[:, :-1] + trend
    return known * prediction, known * finite, np.nansum(known * result.llf_obs)


def learner(model, **options):
    return ARIMA(model["order"], model.get("seasonal"), **options)


def errors(report, model):
    return np.hstack([report[name] - model[name] for name in FACTORS if name in model])


class TestARIMA(ModelContract):
    examples = (
        ARIMA((2, 0, 1)),
        ARIMA((0, 1, 1), (0, 1, 1, 2), forgetting=0.99),
        ARIMA(**ARMA21, mean=20.0, learn=False),
        ARIMA(**EVERYTHING, sigma2=2.0, learn=False),
    )

    def reference(self, x, time, learn=True, **model):
        return None if learn else x - statsmodels_filter(x, **model)[0]

    def warm_up(self, order, seasonal=(0, 0, 0, 0), learn=True, **others):
        lost = order[1] + seasonal[1] * seasonal[3]
        return lost + learn * (20 + (not lost))


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize(
    "model",
    [ARMA21 | {"mean": 3.0}, EVERYTHING, AIRLINE, {"order": (0, 2, 0)}],
    ids=["arma", "everything", "airline", "twice summed"],
)
def test_given_coefficients_match_the_exact_filter_of_statsmodels(model, gaps):
    x = with_gaps(simulate(600, **model), gaps)
    kernel = ARIMA(**model, sigma2=1.5, learn=False)
    out, ahead = kernel.update_many(x), kernel.forecast(30)
    mean, variance, loglik = statsmodels_filter(np.append(x, [np.nan] * 30), **model, sigma2=1.5)
    assert_allclose(np.append(out["prediction"], ahead.mean), mean, rtol=1e-9, atol=1e-9)
    assert_allclose(np.append(out["variance"], ahead.variance), variance, rtol=1e-9)
    assert kernel.report()["loglik"] == pytest.approx(loglik, rel=1e-9)


def test_a_settled_filter_wakes_up_for_a_gap():
    x, kernel = simulate(500, **EVERYTHING), ARIMA(**EVERYTHING, sigma2=1.0, learn=False)
    kernel.update_many(x[:400])
    assert kernel._state["settled"].all()
    x[[400, 401, 404]] = np.nan
    expected = statsmodels_filter(x, **EVERYTHING)[0][400:]
    assert_allclose(kernel.update_many(x[400:])["prediction"], expected, rtol=1e-10)


def test_a_season_that_is_never_seen_is_never_predicted():
    x = simulate(60_000, **AIRLINE)
    x[5::12] = np.nan
    x[[1, 3, 14]] = np.nan
    out = ARIMA(**AIRLINE, sigma2=1.0, learn=False).update_many(x)
    assert np.isnan(out["prediction"][5::12]).all()
    assert np.isfinite(out["z"][48:]).sum() == np.isfinite(x[48:]).sum()
    assert np.nanstd(out["z"]) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("gap", [10_000, 1_000_000])
def test_a_very_long_gap_loses_no_accuracy(gap):
    x = simulate(40, (0, 2, 0))
    kernel = ARIMA((0, 2, 0), sigma2=1.0, learn=False)
    kernel.update_many(np.append(x, np.full(gap, np.nan)))
    out = kernel.update_many(x)
    assert_allclose(out["residual"][2:], np.diff(x, 2), atol=1e-6)
    assert_allclose(out["variance"][2:], 1.0, rtol=1e-3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("model", [ARMA21, AIRLINE], ids=["arma", "airline"])
def test_learning_reaches_the_truth(model, gaps, seed):
    kernel = learner(model)
    kernel.update_many(with_gaps(50 + simulate(200_000, **model, seed=seed), gaps))
    assert abs(errors(kernel.report(), model)).max() < 0.02
    assert kernel.report()["sigma2"] == pytest.approx(1, abs=0.02)


def test_running_standard_errors_describe_the_scatter_of_the_estimates():
    scores = []
    for seed in range(200):
        kernel = learner(ARMA21)
        kernel.update_many(7 + simulate(5000, **ARMA21, seed=seed))
        report = kernel.report()
        stderr = np.hstack([report[f"{name}_stderr"] for name in ("ar", "ma", "mean")])
        scores.append(np.append(errors(report, ARMA21), report["mean"] - 7) / stderr)
    assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=0.15)


@pytest.mark.parametrize("model", [ARMA21, AIRLINE], ids=["arma", "airline"])
def test_intervals_cover_at_their_nominal_rate(model):
    x, kernel, inside = simulate(61_000, **model, seed=5), learner(model), []
    z = kernel.copy().update_many(with_gaps(x))["z"]
    assert 0.94 < np.mean(abs(z[np.isfinite(z)]) < 1.96) < 0.96
    kernel.update_many(x[:1000])
    for coming in x[1000:].reshape(-1, 15):
        low, high = kernel.forecast(15).interval(0.95)
        inside.append((low < coming) & (coming < high))
        kernel.update_many(coming)
    assert_allclose(np.mean(inside, axis=0)[[0, 4, 14]], 0.95, atol=0.01)


@pytest.mark.parametrize(
    "x",
    [np.diff(noise(1500)), noise(1500).cumsum().cumsum(), 1.02 ** np.arange(1500), [1, -1] * 750],
    ids=["overdifferenced", "underdifferenced", "explosive", "alternating"],
)
def test_learning_stays_causal_and_invertible(x):
    kernel = learner(ARMA21)
    kernel.update_many(x[:21])
    for value in x[21:]:
        kernel.update(value)
        state = kernel._state["coefficients"][0]
        assert abs(np.roots([1, *-state[:2]])).max() < 1
        assert abs(state[2]) < 1


@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (1e30, 0), (1, 1e9)])
def test_scale_and_offset_do_not_matter(scale, offset):
    x, plain, moved = simulate(5000, **ARMA21), learner(ARMA21), learner(ARMA21)
    plain.update_many(x)
    moved.update_many(scale * x + offset)
    assert_allclose(errors(moved.report(), ARMA21), errors(plain.report(), ARMA21), atol=1e-6)


@pytest.mark.parametrize(
    "before",
    [simulate(20_000, (1, 0, 0), ar=[-0.7]), np.append(noise(500), np.zeros(1_000_000)), [1e6]],
    ids=["another model", "stalled feed", "outlier"],
)
def test_forgetting_follows_a_change(before):
    kernel = learner(ARMA21, forgetting=0.999)
    kernel.update_many(np.concatenate([noise(100), before, simulate(50_000, **ARMA21)]))
    assert abs(errors(kernel.report(), ARMA21)).max() < 0.08


def test_learning_can_be_frozen_and_coefficients_swapped():
    x, kernel = simulate(2000, **ARMA21), learner(ARMA21)
    kernel.update_many(x[:1000])
    frozen = kernel.replace(learn=False)
    assert_allclose(frozen.forecast(3).mean, kernel.forecast(3).mean)
    assert_allclose(frozen.forecast(3).variance, kernel.forecast(3).variance)
    frozen.update_many(x[1000:])
    assert_allclose(frozen.report()["ar"], kernel.report()["ar"], rtol=0)
    swapped = frozen.replace(ar=[0.5, 0.0], ma=[0.0], mean=2.0)
    assert swapped.forecast(1).mean[0] == pytest.approx(2 + 0.5 * (x[-1] - 2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": 2}, r"order must be \(p, d, q\)"),
        ({"order": (1, -1, 0)}, "order entry must be a whole number"),
        ({"order": (1, 0, 0), "seasonal": (1, 0, 0, 1)}, "seasonal period"),
        ({"order": (0, 1, 1), "seasonal": (0, 1, 1, 1440)}, "use HoltWinters"),
        ({"order": (2, 0, 0), "ar": [0.5, 0.5]}, "ar must be causal"),
        ({"order": (0, 0, 1), "ma": [-1.0]}, "ma must be invertible"),
        ({"order": (2, 0, 0), "ar": [0.5]}, "ar must have size 2"),
        ({"order": (0, 0, 1), "learn": False}, "ma is needed"),
    ],
)
def test_bad_parameters_are_explained(arguments, message):
    with pytest.raises(ParameterError, match=message):
        ARIMA(**arguments)
