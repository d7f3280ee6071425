"""Fitting a history, for every model that can."""

import pickle

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.stats import multivariate_normal
from statsmodels.tsa.arima.model import ARIMA as PeerARIMA
from statsmodels.tsa.holtwinters import ExponentialSmoothing
from statsmodels.tsa.statespace.structural import UnobservedComponents

from driftline.kernels import AR, ARIMA, GARCH, HoltWinters, Kalman, simulation
from driftline.kernels.core.checks import ParameterError
from driftline.stream import ConfigError, Graph
from support.contract import assert_same_bits, state_of
from support.series import certified, noise, textbook, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")

ARMA21 = lfilter([1, 0.4], [1, -1.2, 0.5], noise(100_000))
FITTABLE = (
    AR(2),
    ARIMA((2, 0, 1)),
    GARCH(),
    GARCH(errors="t", asymmetric=True, intercept=True),
    HoltWinters(0.3, 0.1, damping=0.9),
    HoltWinters(0.3, gamma=0.2, period=4),
    Kalman.local_level(0.3, 2.0),
    Kalman.local_trend(0.3, 0.1, 2.0),
    Kalman(F=1, H=1, Q=0.5, R=2),
)


@pytest.mark.parametrize("kernel", FITTABLE, ids=repr)
class TestEveryModel:
    def test_the_fit_lives_in_state_and_survives_pickling(self, kernel):
        x = with_gaps(ARMA21[:500])
        fitted = kernel._fitted(x[:400])
        assert kernel.report()["rows"] == 0
        assert fitted.report()["rows"] == 400
        assert fitted._state.dtype == kernel._state.dtype
        assert fitted._step.params.tobytes() == kernel._step.params.tobytes()
        slot = kernel._with_state(fitted._state)
        twins = [slot, fitted.copy(), *(pickle.loads(pickle.dumps(k)) for k in (fitted, slot))]
        twins.append(slot.replace())
        assert repr(twins[2]) == repr(fitted)
        expected = fitted.update_many(x[400:])
        for twin in twins:
            assert_same_bits(twin.update_many(x[400:]), expected)
            assert_same_bits(state_of(twin), state_of(fitted))

    @pytest.mark.parametrize(
        ("x", "reason"),
        [
            (np.full(200, np.nan), "every sample is missing"),
            (np.full(200, 0.1), "flat"),
            ([1.0, 2.5], "needs .* samples and has 2"),
            ([], "has 0"),
            (noise(50, 2), "one series"),
        ],
    )
    def test_a_history_that_cannot_be_fitted_says_why(self, kernel, x, reason):
        with pytest.raises(ValueError, match=f"cannot fit: .*{reason}"):
            kernel._fitted(x)

    @pytest.mark.parametrize("scale", [1e-6, 1e4])
    def test_the_scale_does_not_matter(self, kernel, scale):
        x = ARMA21[:400] + 2 * noise(400, seed=1)
        plain, scaled = (kernel._fitted(s * x).forecast(2) for s in (1, scale))
        assert_allclose(scaled.mean / scale, plain.mean, atol=1e-3)
        assert_allclose(scaled.variance / scale**2, plain.variance, rtol=1e-3)


def test_arima_gives_the_published_aics_of_the_production_index(data):
    x = textbook(data, "prodn")
    for order, aic in certified(data, "prodn_sarima_210_01Q_12")["aic_by_Q"].items():
        report = ARIMA.fit(x, (2, 1, 0), (0, 1, int(order), 12)).report()
        assert report["aic"] == pytest.approx(aic, abs=0.01)
    assert len(ARIMA.fit(x, (2, 1, 0), (0, 1, range(1, 5), 12)).report()["seasonal_ma"]) == 3


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_arima_matches_statsmodels_and_continues_its_forecasts(gaps):
    x = with_gaps(10 + ARMA21[:500], gaps)
    peer = PeerARIMA(x[:400], order=(2, 0, 1)).fit(cov_type="approx")
    report = ARIMA.fit(x[:400], (2, 0, 1)).report()
    assert_allclose(
        np.hstack([report[k] for k in ("mean", "ar", "ma", "sigma2")]), peer.params, 1e-3
    )
    stderr = np.hstack([report[f"{name}_stderr"] for name in ("mean", "ar", "ma")])
    assert_allclose(stderr, peer.bse[:-1], rtol=3e-3)
    assert peer.llf - 1e-7 < report["loglik"] < peer.llf + 1e-4
    assert report["aic"] == pytest.approx(peer.aic, abs=1e-3)

    mean, *ar, ma, sigma2 = peer.params
    kernel = ARIMA((2, 0, 1), ar=ar, ma=ma, mean=mean, sigma2=sigma2, learn=False)
    expected = peer.append(x[400:]).predict(400)
    assert_allclose(kernel.update_many(x)["prediction"][400:], expected, rtol=0, atol=1e-8)


def test_arima_estimates_a_drift_at_a_large_offset():
    x = (0.3 + ARMA21[:400]).cumsum()
    peer = PeerARIMA(np.diff(x), order=(2, 0, 1)).fit(method_kwargs={"factr": 1, "pgtol": 0})
    report = ARIMA.fit(1e9 + x, (2, 1, 1), intercept=True).report()
    assert_allclose(
        np.hstack([report[k] for k in ("mean", "ar", "ma", "sigma2")]), peer.params, 1e-3
    )
    for name in ("aic", "aicc", "bic"):
        assert report[name] == pytest.approx(getattr(peer, name), abs=1e-3)


def test_the_search_finds_the_order():
    found = ARIMA.fit(ARMA21[:2000], (range(4), 0, range(3)), criterion="bic").report()
    alone = ARIMA.fit(ARMA21[:2000], (2, 0, 1)).report()
    for name in ("ar", "ma", "ar_stderr", "bic"):
        assert_allclose(found[name], alone[name], rtol=1e-4)
    with pytest.raises(ParameterError, match="different differences"):
        ARIMA.fit(ARMA21, (1, [0, 1], 1))


def test_a_straight_line_has_no_likelihood():
    line = 3 + 0.1 * np.arange(100)
    with pytest.raises(ValueError, match="flat"):
        ARIMA.fit(line, (2, 1, 1), intercept=True)
    with pytest.raises(ValueError, match="flat"):
        Kalman.fit(line, "local_trend")


def test_learning_carries_on_from_a_fit_to_near_the_fit_of_everything():
    kernel = ARIMA.fit(ARMA21[:2000], (2, 0, 1), learn=True)
    start, batch = kernel.report(), ARIMA.fit(ARMA21[:2000], (2, 0, 1)).report()
    for name in ("ar", "ma", "mean", "sigma2", "aic", "ar_stderr"):
        assert_allclose(start[name], batch[name], rtol=1e-9)
    kernel.update(ARMA21[2000])
    assert_allclose(kernel.report()["ar"], start["ar"], atol=0.002)
    kernel.update_many(ARMA21[2001:20_000])
    whole = ARIMA.fit(ARMA21[:20_000], (2, 0, 1)).report()
    assert (abs(kernel.report()["ar"] - whole["ar"]) < whole["ar_stderr"]).all()


def test_garch_gives_the_benchmark_on_dem_gbp(data):
    x = np.loadtxt(data / "textbook/dem2gbp.csv", delimiter=",", skiprows=1, usecols=0)
    truth, report = certified(data, "fcp_garch11"), GARCH.fit(x).report()
    names = ("mean", "omega", "alpha", "beta")
    assert_allclose([report[name] for name in names], truth["coef"], rtol=2e-5)
    assert_allclose([report[f"{name}_stderr"] for name in names], truth["se_hessian"], rtol=1e-4)
    assert report["loglik"] == pytest.approx(truth["loglik"], abs=1e-5)


@pytest.mark.parametrize("errors", ["normal", "t", "ged"])
@pytest.mark.parametrize("asymmetric", [False, True])
def test_garch_matches_arch(errors, asymmetric):
    x = simulation.garch(0.05, 0.05, 0.85, gamma=0.1, errors="t", shape=7).sample(3000, seed=2)
    kernel = GARCH.fit(x, intercept=False, asymmetric=asymmetric, errors=errors)
    peer = arch_model(x, mean="Zero", o=int(asymmetric), dist=errors).fit(
        disp="off", cov_type="classic", backcast=np.mean(x**2), tol=1e-12
    )
    report = kernel.report()
    names = [name for name in ("omega", "alpha", "gamma", "beta", "shape") if name in report]
    assert_allclose([report[name] for name in names], peer.params, rtol=1e-3)
    assert_allclose([report[f"{name}_stderr"] for name in names], peer.std_err, rtol=1e-2)
    assert report["loglik"] == pytest.approx(peer.loglikelihood, abs=1e-5)
    assert_allclose(kernel.forecast(5).variance, peer.forecast(horizon=5).variance.iloc[-1], 1e-3)


def test_garch_learns_on_from_a_fit_and_drops_its_stale_standard_errors():
    x = simulation.garch(0.05, 0.1, 0.85).sample(60_000)
    kernel = GARCH()._fitted(x[:3000])
    start = kernel.report()
    assert start["beta"] == GARCH.fit(x[:3000], intercept=False).report()["beta"]
    assert start["beta_stderr"] > 0
    kernel.update(x[3000])
    assert kernel.report()["beta"] == pytest.approx(start["beta"], abs=0.003)
    assert np.isnan(kernel.report()["beta_stderr"])
    kernel.update_many(x[3001:])
    assert kernel.report()["beta"] == pytest.approx(0.85, abs=0.015)


def test_a_garch_weight_on_its_bound_has_no_standard_error():
    x = simulation.garch(0.1, 0.0, 0.7, gamma=0.3).sample(3000, seed=1)
    report = GARCH.fit(x, asymmetric=True).report()
    assert report["alpha"] == pytest.approx(0, abs=1e-7)
    assert np.isnan(report["alpha_stderr"])
    assert abs(report["gamma"] - 0.3) < 3 * report["gamma_stderr"]


@pytest.mark.parametrize("seasonal", ["additive", "multiplicative"])
def test_holt_winters_fits_at_least_as_well_as_statsmodels(seasonal):
    level = 100 + (0.3 + noise(240)).cumsum()
    x = level * np.resize([1.2, 0.7, 1.1, 1.0], 240) + 2 * noise(240, seed=1)
    peer = ExponentialSmoothing(x, trend="add", seasonal=seasonal, seasonal_periods=4).fit()
    kernel = HoltWinters.fit(x, trend=True, period=4, seasonal=seasonal)
    assert 0.97 * peer.sse < 240 * kernel.report()["sigma2"] < (1 + 1e-7) * peer.sse
    assert_allclose(kernel.forecast(3).mean, peer.forecast(3), rtol=2e-3)


def smoothing_process(rows, period, alpha, beta, gamma):
    level, trend, x = 0.0, 0.1, []
    season = 5 * np.sin(2 * np.pi * np.arange(period) / period)
    for row, error in enumerate(noise(rows).tolist()):
        x.append(level + trend + season[row % period] + error)
        level, trend = level + trend + alpha * error, trend + alpha * beta * error
        season[row % period] += gamma * error
    return x


@pytest.mark.parametrize(("period", "beta"), [(4, 0.05), (96, 0.005)])
def test_holt_winters_recovers_its_constants_and_covers(period, beta):
    x = smoothing_process(60_000, period, 0.3, beta, 0.2)
    kernel = HoltWinters.fit(x[:10_000], trend=True, period=period)
    report = kernel.report()
    assert_allclose([report[k] for k in ("alpha", "beta", "gamma")], [0.3, beta, 0.2], atol=0.02)
    assert 0.94 < np.mean(abs(kernel.update_many(x[10_000:])["z"]) < 1.96) < 0.96


def test_a_multiplicative_fit_keeps_its_starting_level_positive():
    kernel = HoltWinters.fit(np.arange(100.0), True, 4, "multiplicative", damped=True)
    assert kernel.forecast(1).mean[0] == pytest.approx(100, abs=0.1)


def test_holt_winters_never_returns_an_unstable_model():
    truth = HoltWinters(0.3, 0.3, 0.3, period=24)
    fitted = HoltWinters.fit(smoothing_process(1000, 24, 0.3, 0.3, 0.3), trend=True, period=24)
    for kernel in (truth, fitted):
        kernel.update_many(noise(200_000))
    assert truth.report()["restarts"] > 0
    assert fitted.report()["restarts"] == 0
    assert np.std(fitted.update_many(noise(1000))["residual"]) < 3


def test_holt_winters_keeps_given_starting_values_and_swaps_constants():
    x = ARMA21[:200] + 3 * noise(200, seed=1)
    peer = ExponentialSmoothing(x, initialization_method="known", initial_level=4.0).fit()
    kernel = HoltWinters(0.5, initial_level=4.0)._fitted(x)
    assert kernel.report()["alpha"] == pytest.approx(peer.params["smoothing_level"], abs=1e-4)
    assert kernel.replace(alpha=1.0).update(7.0) == pytest.approx(7.0)


@pytest.mark.parametrize("model", ["local_level", Kalman(1, 1, 1, 1)], ids=["builder", "matrices"])
def test_kalman_gives_the_variances_of_the_nile(data, model):
    truth = certified(data, "nile_local_level")
    report = Kalman.fit(textbook(data, "nile"), model).report()
    names = ("level_variance", "observation_variance")
    found = [report[name] for name in (names if model == "local_level" else "QR")]
    assert_allclose(np.ravel(found), [truth[name] for name in names], rtol=1e-4)


def test_kalman_matches_statsmodels_and_covers():
    x = with_gaps(noise(50_000).cumsum() + 3 * noise(50_000, seed=1))
    peer = UnobservedComponents(x[:5000], "llevel", use_exact_diffuse=True)
    peer = peer.fit(disp=False, cov_type="approx")
    kernel = Kalman.fit(x[:5000])
    report, names = kernel.report(), ("observation_variance", "level_variance")
    assert_allclose([report[name] for name in names], peer.params, rtol=1e-3)
    assert_allclose([report[f"{name}_stderr"] for name in names], peer.bse, rtol=3e-3)
    z = kernel.update_many(x[5000:])["z"]
    assert 0.94 < np.mean(abs(z[np.isfinite(z)]) < 1.96) < 0.96


def test_kalman_on_an_uneven_clock_maximises_the_joint_density():
    steps = np.random.default_rng(3).exponential(0.01, 150)
    time = steps.cumsum()
    x = (20 * np.sqrt(steps) * noise(150)).cumsum() + 2 * noise(150, seed=1)
    change = np.diff(np.eye(150), axis=0)

    def cost(logs):
        covariance = np.exp(logs[0]) * np.diag(steps[1:]) + np.exp(logs[1]) * change @ change.T
        return -multivariate_normal(cov=covariance).logpdf(np.diff(x))

    report = Kalman.fit(x, time=time).report()
    expected = np.exp(minimize(cost, np.log([400, 4])).x)
    assert_allclose([report["level_variance"], report["observation_variance"]], expected, 1e-3)


def test_kalman_finds_variances_that_are_many_decades_apart():
    velocity = 1e-4 * noise(200_000, 2).cumsum(axis=0)
    x = 0.1 * velocity.cumsum(axis=0)[::10] + 3 * noise(20_000, 2, seed=1)
    report = Kalman.fit(x, "constant_velocity").report()
    for name, truth in {"acceleration_variance": 1e-7, "observation_variance": 9}.items():
        assert abs(report[name] - truth) < 3 * report[f"{name}_stderr"] < truth / 2


def test_a_kalman_variance_of_zero_stays_zero():
    report = Kalman.fit(ARMA21[:300], Kalman.local_trend(0, 1, 1)).report()
    assert report["level_variance"] == 0
    assert report["trend_variance"] > 0


@pytest.mark.parametrize("model", ["local_level", "local_trend"])
def test_an_even_index_of_times_changes_no_kalman_forecast(model):
    x = 0.5 * np.arange(200) + noise(200).cumsum() + 2 * noise(400)[200:]
    series = pd.Series(x, pd.date_range("2020", periods=200, freq="D"))
    plain, timed = Kalman.fit(x, model), Kalman.fit(series, model)
    for part in ("mean", "variance"):
        assert_allclose(*(getattr(k.forecast(5), part) for k in (timed, plain)), rtol=1e-3)
    assert_same_bits(state_of(timed), state_of(Kalman.fit(x, model, time=series.index)))


@pytest.mark.parametrize(
    "fit", [lambda x: ARIMA.fit(x, (1, 0, 0)), GARCH.fit, HoltWinters.fit, Kalman.fit]
)
def test_a_table_of_one_series_is_fitted_as_that_series(fit):
    table = pd.DataFrame({"time": np.arange(200), "x": ARMA21[:200]})
    assert_allclose(fit(table).forecast(3).mean, fit(ARMA21[:200]).forecast(3).mean)


@pytest.mark.parametrize("model", FITTABLE[1:], ids=repr)
def test_fit_on_an_instance_is_refused_since_its_settings_would_be_lost(model):
    with pytest.raises(TypeError, match=rf"call {type(model).__name__}.fit\(x"):
        model.fit(ARMA21[:200])


@pytest.mark.parametrize("model", FITTABLE, ids=repr)
def test_a_graph_refuses_to_wait_for_a_history_that_can_never_do(model):
    with pytest.raises(ConfigError, match="fit of the node 'm': cannot fit: this model needs"):
        Graph().add("m", model, "x", fit=2)
