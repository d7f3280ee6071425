import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter
from statsmodels.regression.linear_model import burg, yule_walker
from statsmodels.tsa import stattools

from driftline.kernels import ACF, Identify
from driftline.kernels.core.checks import ParameterError
from support.contract import Contract
from support.series import autoregression, certified, noise, textbook, with_gaps

CRITERIA = {
    "aic": lambda s, k, n: n * np.log(s) + 2 * k,
    "aicc": lambda s, k, n: n * np.log(s) + 2 * k * n / (n - k - 1),
    "bic": lambda s, k, n: n * np.log(s) + k * np.log(n),
    "hq": lambda s, k, n: n * np.log(s) + 2 * k * np.log(np.log(n)),
    "fpe": lambda s, k, n: s * (n + k) / (n - k),
}


def chosen_order(x, max_order, criterion, forgetting):
    present = np.isfinite(x)
    weights = forgetting ** np.arange(len(x))[::-1] * present
    centred = np.nan_to_num(x - np.average(np.nan_to_num(x), weights=weights))
    unbroken = forgetting ** np.arange(present.sum())
    covariances, values = [], []
    for k in range(min(max_order, present.sum() - 3) + 1):
        pairs = weights[k:] * present[: len(x) - k]
        if not pairs.any():
            break
        mean_product = np.average(centred[k:] * centred[: len(x) - k], weights=pairs)
        share = unbroken[: len(unbroken) - k].sum() / unbroken.sum()
        covariances.append(mean_product * share * forgetting ** (k / 2))
        explained = solve_toeplitz(covariances[:-1], covariances[1:]) @ covariances[1:] if k else 0
        if explained >= covariances[0]:
            break
        n = weights.sum() ** 2 / (weights @ weights)
        values.append(CRITERIA[criterion](covariances[0] - explained, k + 1, n))
    return np.argmin(values)


def report_on(x, *args, **options):
    kernel = Identify(*args, **options)
    kernel.update_many(x)
    return kernel.report()


class TestIdentify(Contract):
    examples = (Identify(4), Identify(4, criterion="fpe", forgetting=0.98))

    def reference(self, x, time, max_order, criterion="aic", forgetting=1.0):
        orders = np.full(len(x), np.nan)
        for stop in range(64, len(x), 64):
            if np.isfinite(x[:stop]).sum() > 2:
                orders[stop - 1 :] = chosen_order(x[:stop], max_order, criterion, forgetting)
        return orders

    def warm_up(self, **arguments):
        return 63


@pytest.mark.parametrize("name", ["log10_lynx", "sunspot_year"])
def test_textbook_orders(data, name):
    x = np.log10(textbook(data, "lynx")) if name == "log10_lynx" else textbook(data, name)
    report, published = report_on(x, 20), certified(data, "ar_order_by_yule_walker")[name]
    assert {criterion: report[f"{criterion}_order"] for criterion in published} == published


@pytest.mark.parametrize("n", [45, 64, 1001])
def test_estimates_of_every_order_match_statsmodels(n):
    x = autoregression([1.2, -0.7], n) + 1000
    report = report_on(np.append([np.nan] * 3, x), 20)
    for order in range(1, 21):
        coef, sigma = yule_walker(x, order, method="mle", result_object=False)
        assert_allclose(report["yule_walker"][order], np.pad(coef, (0, 20 - order)), atol=1e-9)
        assert_allclose(report["sigma2"][order], sigma**2, rtol=1e-9)
        coef, sigma2 = burg(x, order)
        assert_allclose(report["burg"][order], np.pad(coef, (0, 20 - order)), atol=1e-9)
        assert_allclose(report["burg_sigma2"][order], sigma2, rtol=1e-9)
    theta, sigma2 = stattools.innovations_algo(stattools.acovf(x, nlag=20))
    assert_allclose(report["innovations"], theta, atol=1e-9)
    for name, formula in CRITERIA.items():
        expected = formula(sigma2, np.arange(1, 22), n)
        assert_allclose(report[name], expected, rtol=1e-9)
        assert report[f"{name}_order"] == expected.argmin()


@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_live_order_is_the_reported_one(criterion):
    x = with_gaps(lfilter([1, 0.7], [1], noise(640)), 0.02)
    kernel, orders = Identify(4, criterion), set()
    for block in x.reshape(-1, 64):
        live = kernel.update_many(block)["order"][-1]
        assert live == kernel.report()[f"{criterion}_order"]
        orders.add(live)
    assert len(orders) > 1


def test_gaps_do_not_shrink_the_coefficients():
    report = report_on(with_gaps(autoregression([1.2, -0.5], 100_000), 0.2), 4)
    assert_allclose([report["yule_walker"][2, :2], report["burg"][2, :2]], [[1.2, -0.5]] * 2, 0.03)


def test_forgetting_follows_a_change_of_model():
    x = np.append(autoregression([0.9], 5000), autoregression([0.5, -0.6], 8000))
    report, acf = report_on(x, 4, "fpe", forgetting=0.999), ACF(4, forgetting=0.999)
    acf.update_many(x)
    assert report["bic_order"] == 2
    assert_allclose(np.diag(report["yule_walker"], -1), acf.report()["pacf"][1:], atol=1e-12)
    tapered = 0.999 ** (np.arange(len(x))[::-1] / 2) * (x - acf.report()["mean"])
    assert_allclose(report["burg"][4], burg(tapered, 4, demean=False)[0], atol=1e-10)


def test_orders_the_data_cannot_support_are_nan():
    short, flat = report_on([1.0, 3.0, 2.0], 4), report_on(np.ones(100), 4)
    assert np.isfinite(short["sigma2"]).tolist() == [True] * 3 + [False] * 2
    for name in ("yule_walker", "burg", "innovations"):
        assert np.isnan([*short[name][3:, 0], *flat[name][1:, 0]]).all()
    assert np.isnan(flat["aic_order"])


def test_an_unknown_criterion_is_refused():
    with pytest.raises(ParameterError, match="Did you mean 'hq'"):
        Identify(criterion="hqic")
