import numpy as np
import pytest
import statsmodels.api as sm
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from statsmodels.tsa.arima_process import arma2ma

from driftline.kernels import AR
from support.contract import ModelContract
from support.series import autoregression, noise, with_gaps


def design(x, order, intercept=True):
    rows = sliding_window_view(np.concatenate([np.full(order, np.nan), x]), order + 1)[:, ::-1]
    rows = rows[np.isfinite(rows).all(axis=1)]
    return np.column_stack([rows[:, 1:], np.ones((len(rows), int(intercept)))]), rows[:, 0]


class TestAR(ModelContract):
    examples = (AR(2), AR(1, intercept=False), AR(4, forgetting=0.95))

    def reference(self, x, time, order, forgetting=1.0, intercept=True):
        residuals, filled = np.full(len(x), np.nan), x.copy()
        for t in range(order + 1, len(x)):
            lags, y = design(x[:t], order, intercept)
            if len(y) >= 2 * lags.shape[1]:
                root = np.sqrt(forgetting ** np.arange(len(y))[::-1])
                coef = np.linalg.lstsq(lags * root[:, None], y * root)[0]
                prediction = coef @ [*filled[t - order : t][::-1], *[1] * intercept]
                residuals[t] = x[t] - prediction
                filled[t] = prediction if np.isnan(x[t]) else x[t]
        return residuals

    def warm_up(self, order, intercept=True, **others):
        return order + 2 * (order + intercept)


@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.parametrize(("order", "intercept"), [(2, True), (1, False), (12, True)])
def test_report_equals_ols(order, intercept, gaps):
    x, kernel, seen = (
        with_gaps(autoregression([0.6, -0.3], 5000) + 7, gaps),
        AR(order, intercept=intercept),
        0,
    )
    for stop in (80, 81, 500, 5000):
        kernel.update_many(x[seen:stop])
        seen, report = stop, kernel.report()
        lags, y = design(x[:stop], order, intercept)
        fit = sm.OLS(y, lags).fit()
        assert_allclose(
            [*report["coef"], *[report["intercept"]] * intercept], fit.params, rtol=1e-9
        )
        assert_allclose(
            [*report["stderr"], *[report["intercept_stderr"]] * intercept], fit.bse, rtol=1e-9
        )
        assert_allclose([report["sigma2"], report["n"]], [fit.scale, fit.nobs], rtol=1e-9)


def test_a_prediction_is_the_same_whether_or_not_its_sample_comes():
    kernel = AR(3)
    for value in np.random.default_rng(0).normal(size=100):
        without = kernel.copy().update_many([np.nan])["prediction"]
        np.testing.assert_array_equal(kernel.update_many([value])["prediction"], without)


def test_there_is_no_prior_even_with_as_few_rows_as_coefficients():
    x, kernel = 1e-6 * noise(5), AR(2)
    kernel.update_many(x[:4])
    assert np.isnan(kernel.report()["coef"]).all()
    kernel.update(x[4])
    assert_allclose(kernel.report()["coef"], np.linalg.solve(*design(x, 2))[:2], rtol=1e-9)


def test_forecast_follows_the_psi_weights():
    x, kernel = autoregression([0.9, -0.4], 800) + 3, AR(2)
    kernel.update_many(x)
    fit, forecast = sm.tsa.AutoReg(x, 2).fit(), kernel.forecast(20)
    psi = arma2ma([1, *-fit.params[1:]], [1], 20)
    assert_allclose(forecast.mean, fit.forecast(20), rtol=1e-9)
    assert_allclose(forecast.variance, fit.ssr / (798 - 3) * np.cumsum(psi**2), rtol=1e-9)
    low, high = forecast.interval(0.9)
    assert_allclose(high - low, 2 * 1.6448536 * np.sqrt(forecast.variance), rtol=1e-7)


def test_z_has_unit_variance_just_after_gaps():
    x = with_gaps(autoregression([1.2, -0.4], 100_000), 0.2)
    z = AR(2).update_many(x)["z"]
    assert np.nanstd(z[1000:][np.isnan(x[999:-1])]) == pytest.approx(1, abs=0.02)


def test_standard_errors_with_forgetting_match_the_spread_of_estimates():
    kernel = AR(1, forgetting=0.995)
    kernel.update_many(np.column_stack([autoregression([0.5], 1500, seed) for seed in range(1000)]))
    report = kernel.report()
    assert report["stderr"].mean() == pytest.approx(report["coef"].std(), rel=0.06)
    assert report["sigma2"].mean() == pytest.approx(1, abs=0.01)


def test_a_large_offset_costs_no_digits():
    x = np.round(autoregression([0.6, -0.3], 2000) * 1024) / 1024
    near, far = AR(2), AR(2)
    near.update_many(x)
    far.update_many(x + 1e9)
    assert_allclose(far.report()["coef"], near.report()["coef"], rtol=1e-12)


@pytest.mark.parametrize("level", [0.0, 9.81])
@pytest.mark.parametrize("intercept", [True, False])
def test_survives_a_million_flat_samples_and_converges_again(level, intercept):
    x, kernel = autoregression([0.6, -0.3], 3000), AR(2, forgetting=0.98, intercept=intercept)
    fresh = kernel.copy()
    kernel.update_many(x)
    flat = kernel.update_many(np.full(1_000_000, level))
    assert_allclose(flat["prediction"][5000:], level, atol=1e-9)
    numbers = kernel._state["factor"]
    assert not ((numbers != 0) & (abs(numbers) < np.finfo(float).tiny)).any(), "subnormals"
    kernel.update_many(x)
    fresh.update_many(x)
    assert_allclose(kernel.report()["coef"], fresh.report()["coef"], atol=1e-9)


def test_collinear_data_is_predicted_but_has_no_standard_errors():
    kernel = AR(2)
    kernel.update_many(np.arange(100.0))
    assert_allclose(kernel.forecast(2).mean, [100, 101])
    assert np.isnan(kernel.report()["stderr"]).all()
