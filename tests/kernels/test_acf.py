import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.regression.linear_model import yule_walker
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa import stattools

from driftline.kernels import ACF, AR
from driftline.kernels.core.checks import ParameterError
from support.contract import Contract
from support.series import autoregression, certified, noise, textbook, with_gaps


def weighted_acf(x, lags, forgetting=1.0):
    present = ~np.isnan(x)
    weights = forgetting ** np.arange(len(x))[::-1] * present
    if present.sum() < 2:
        return np.full(lags + 1, np.nan)
    values = np.nan_to_num(x)
    scaled = np.sqrt(weights) * (values - np.average(values, weights=weights))
    return np.array([scaled[k:] @ scaled[: len(x) - k] for k in range(lags + 1)]) / (
        scaled @ scaled
    )


class TestACF(Contract):
    examples = (ACF(5), ACF(40, forgetting=0.95), ACF(3, window=12))

    def reference(self, x, time, lags, forgetting=1.0, window=10**9):
        return [weighted_acf(x[: t + 1][-window:], 1, forgetting)[1] for t in range(len(x))]

    def warm_up(self, **arguments):
        return 1


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("window", [None, 100])
def test_report_matches_statsmodels_throughout_the_stream(gaps, window):
    x, kernel, seen = (
        with_gaps(autoregression([0.6, -0.3], 3000) + 50, gaps),
        ACF(40, window=window),
        0,
    )
    for stop in [*range(60, 135), 1000, 3000]:
        kernel.update_many(x[seen:stop])
        seen, report, part = stop, kernel.report(), x[:stop][-(window or stop) :]
        acf = stattools.acf(part, nlags=40, missing="conservative", fft=False)
        n = np.isfinite(part).sum()
        q, p = stattools.q_stat(acf[1:], n)
        assert_allclose(report["acf"], acf, rtol=0, atol=1e-12)
        assert_allclose(
            report["pacf"], stattools.levinson_durbin(acf, 40, isacov=True)[2], atol=1e-10
        )
        assert_allclose([report["ljung_box"], report["p_value"]], [q[-1], p[-1]], rtol=1e-9)
        assert_allclose(
            [report["mean"], report["variance"]], [np.nanmean(part), np.nanvar(part)], rtol=1e-12
        )
        assert (report["n"], report["band"]) == (n, pytest.approx(1.959964 / n**0.5))


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_forgetting_matches_the_weighted_definition(gaps):
    x, kernel = with_gaps(autoregression([0.8], 1001), gaps), ACF(40, forgetting=0.95)
    kernel.update_many(x)
    assert_allclose(kernel.report()["acf"], weighted_acf(x, 40, 0.95), atol=1e-12)


def test_ljung_box_with_forgetting_rejects_white_noise_at_about_its_level():
    kernel = ACF(10, forgetting=0.995)
    kernel.update_many(noise(1500, 2000))
    assert 0.035 < np.mean(kernel.report()["p_value"] < 0.05) < 0.07


@pytest.mark.parametrize(
    ("name", "digits"),
    [("lew", 13), ("numacc1", 14), ("numacc2", 13), ("numacc3", 9), ("numacc4", 7)],
)
def test_nist_certified_values(data, name, digits):
    kernel, truth = ACF(1), certified(data, "nist_univariate")[name]
    lag1 = kernel.update_many(textbook(data, f"nist_{name}"))["lag1"][-1]
    assert_allclose([lag1, kernel.report()["acf"][1]], float(truth["r1"]), rtol=10.0**-digits)
    assert_allclose(kernel.report()["mean"], float(truth["mean"]), rtol=1e-14)


@pytest.mark.parametrize("options", [{}, {"forgetting": 0.99}])
def test_trailing_gaps_change_neither_bands_nor_ljung_box(options):
    kernel = ACF(10, **options)
    kernel.update_many(noise(300))
    before = kernel.report()
    kernel.update_many(np.full(200, np.nan))
    for name in ("n", "band", "ljung_box", "acf"):
        assert_allclose(kernel.report()[name], before[name], rtol=1e-10)


@pytest.mark.parametrize("options", [{"forgetting": 0.95}, {"window": 100}])
def test_a_huge_level_leaves_no_trace_once_it_is_forgotten(options):
    x = autoregression([0.5], 3000)
    shifted, plain = ACF(5, **options), ACF(5, **options)
    shifted.update_many(np.concatenate([noise(64) + 1e9, x]))
    plain.update_many(x)
    assert_allclose(shifted.report()["acf"], plain.report()["acf"], atol=1e-10)


def test_what_cannot_be_known_is_nan():
    short, flat = ACF(5), ACF(5)
    short.update_many([1.0, 3.0, 2.0])
    flat.update_many(np.full(100, 0.1))
    assert np.isfinite(short.report()["acf"]).tolist() == [True] * 3 + [False] * 3
    assert np.isnan([short.report()["p_value"], *flat.report()["acf"]]).all()
    assert flat.report()["variance"] == 0


def test_portmanteau_tests_and_bartlett_bands_match_statsmodels():
    x, kernel = autoregression([0.15], 300), ACF(10, fitted=2)
    kernel.update_many(x)
    report = kernel.report()
    assert_allclose(
        [report[name] for name in ("ljung_box", "p_value", "box_pierce", "box_pierce_p_value")],
        acorr_ljungbox(x, [10], boxpierce=True, model_df=2).iloc[0],
        rtol=1e-10,
    )
    acf, limits = stattools.acf(x, nlags=10, alpha=0.05, result_object=False)
    assert_allclose(report["bartlett_band"], limits[:, 1] - acf, rtol=1e-10)


def test_portmanteau_tests_keep_their_level_on_residuals_only_when_corrected():
    x = autoregression([0.5, -0.3], 2000 * 400).reshape(2000, 400).T
    model = AR(2)
    model.update_many(x)
    coef = model.report()["coef"].T
    residuals = x[2:] - coef[0] * x[1:-1] - coef[1] * x[:-2]
    corrected = ACF(10, fitted=2)
    corrected.update_many(residuals)
    for name in ("p_value", "box_pierce_p_value"):
        assert 0.035 < np.mean(corrected.report()[name] < 0.05) < 0.065
    assert np.mean(corrected.replace(fitted=0).report()["p_value"] < 0.05) < 0.03


def test_mean_stderr_is_that_of_the_fitted_autoregression():
    x, kernel = autoregression([0.5, 0.3], 5000), ACF(2)
    kernel.update_many(x)
    coef, sigma = yule_walker(x, 2, method="mle", result_object=False)
    assert_allclose(kernel.report()["mean_stderr"], sigma / (1 - coef.sum()) / 4997**0.5)


@pytest.mark.parametrize(("coef", "gaps"), [(0.9, 0), (0.9, 0.1), (-0.5, 0)])
def test_mean_stderr_gives_intervals_that_cover(coef, gaps):
    kernel = ACF(10)
    kernel.update_many(with_gaps(autoregression([coef], 3_000_000), gaps).reshape(1000, -1).T)
    report = kernel.report()
    assert 0.93 < np.mean(abs(report["mean"]) < 1.96 * report["mean_stderr"]) < 0.97


def test_a_model_must_leave_a_degree_of_freedom():
    with pytest.raises(ParameterError, match="fitted must be a whole number from 0 to 4"):
        ACF(5, fitted=5)
