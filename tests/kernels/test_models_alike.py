"""What AR, ARIMA, GARCH, Holt-Winters and Kalman do alike, and that their figures are true."""

import pickle
import signal
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from driftline.kernels import AR, ARIMA, GARCH, HoltWinters, Kalman, Regression
from driftline.kernels.arima import orders
from driftline.stream import Graph
from support.contract import assert_same_bits, state_of
from support.series import garch_returns, noise, with_gaps

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:::statsmodels")

X = 10 + lfilter([1], [1, -0.8], noise(400)) + noise(400, seed=1)
MODELS = (AR, ARIMA, GARCH, HoltWinters, Kalman)
FIGURES = ("n", "sigma2", "loglik", "aic", "aicc", "bic")


def printed(model):
    """The numbers on each line of a summary's tables, by the line's label."""
    lines = (line.partition("  ") for line in model.summary().splitlines())
    return {label: cells.replace(",", "").split() for label, _, cells in lines if label and cells}


@pytest.fixture(scope="module", params=MODELS, ids=lambda kind: kind.__name__)
def fitted(request):
    return request.param.fit(X)


class TestEveryModel:
    def test_it_is_fitted_with_no_settings_and_carries_on(self, fitted):
        model, coming = fitted.copy(), fitted.forecast(3)
        assert np.all(abs(coming.mean - X[-1]) < 3 * np.sqrt(coming.variance))
        out = model.update_many([9.0])
        assert out["prediction"][0] == pytest.approx(coming.mean[0])
        assert out["variance"][0] == pytest.approx(coming.variance[0])
        assert model.report()["rows"] == len(X) + 1

    def test_its_figures_have_the_same_names_and_agree_with_each_other(self, fitted):
        n, sigma2, loglik, aic, aicc, bic = map(fitted.report().get, FIGURES)
        count = round(aic / 2 + loglik)
        assert len(X) - 24 <= n <= len(X) and 2 <= count <= 26
        assert aic == pytest.approx(2 * count - 2 * loglik)
        assert aicc == pytest.approx(aic + 2 * count * (count + 1) / (n - count - 1))
        assert bic == pytest.approx(count * np.log(n) - 2 * loglik)
        assert loglik == pytest.approx(-n / 2 * np.log(2 * np.pi * np.e * sigma2), rel=0.03)

    def test_its_summary_shows_its_report(self, fitted):
        summary, report, shown = fitted.summary(), fitted.report(), printed(fitted)
        assert repr(summary) == str(summary) and summary.startswith(type(fitted).__name__)
        assert "nan" not in summary.split()
        assert shown.keys() > {*FIGURES}
        for label, cells in shown.items():
            name, _, lag = label.partition(" ")
            keys = [key for key in (name, f"{name}_stderr") if key in report]
            for key, cell in zip(keys, cells, strict=False):
                value = report[key][int(lag) - 1] if lag else report[key]
                assert float(cell) == pytest.approx(value, rel=5e-3 if key != name else 1e-4)
            assert f">{label}</td>" in summary._repr_html_()

    def test_after_a_reset_the_history_gives_the_same_forecasts_again(self, fitted):
        model = pickle.loads(pickle.dumps(fitted))
        assert model.summary() == fitted.summary()
        model.reset()
        assert model.report()["rows"] == 0 and "aic" not in printed(model)
        model.update_many(X)
        assert_allclose(model.forecast(3).mean, fitted.forecast(3).mean, rtol=1e-12)
        assert_allclose(model.forecast(3).variance, fitted.forecast(3).variance, rtol=1e-12)

    def test_times_after_a_fit_without_them_change_nothing(self, fitted):
        days = pd.Series(X[:50], pd.date_range("2024", periods=50))
        expected = fitted.copy().update_many(X[:50])["variance"]
        assert_allclose(fitted.copy().update_many(days)["variance"], expected, rtol=1e-12)

    @pytest.mark.slow
    def test_nor_do_they_in_a_graph(self, fitted):
        expected = fitted.copy().update_many(X[:50])["variance"]
        days = pd.DataFrame({"x": X[:50]}, pd.date_range("2024", periods=50))
        out = Graph().add("m", fitted, "x").process(days, ["m.variance"])
        assert_allclose(out["m.variance"], expected, rtol=1e-12)

    def test_fit_on_an_instance_is_refused(self, fitted):
        with pytest.raises(TypeError, match="fit builds a new model"):
            fitted.fit(X)

    @pytest.mark.skipif(sys.platform == "win32", reason="it has no timer of processor time")
    def test_ctrl_c_leaves_it_as_some_whole_batch_left_it(self, fitted):
        model, twin, batch = fitted.copy(), fitted.copy(), np.tile(X, 50)
        twin.copy().update_many(X, outputs=())
        before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
        try:
            for work in (lambda: model.update_many(batch, outputs=()), lambda: type(model).fit(X)):
                with pytest.raises(KeyboardInterrupt):
                    signal.setitimer(signal.ITIMER_VIRTUAL, 0.004)
                    while True:
                        work()
        finally:
            signal.signal(signal.SIGVTALRM, before)
        twin.update_many(np.tile(X, model.report()["rows"] // len(X) - 1), outputs=())
        assert_same_bits(state_of(model), state_of(twin))
        assert_same_bits(state_of(type(model).fit(X)), state_of(fitted))


@pytest.mark.parametrize(
    "make",
    [
        lambda: AR.fit(X, 1, forgetting=0.99),
        lambda: ARIMA.fit(X, (1, 0, 1), learn=True),
        lambda: GARCH.fit(X, learn=True),
        lambda: HoltWinters.fit(X, learn=True),
        lambda: Kalman.fit(X).replace(level_variance=5.0),
    ],
    ids=["ar", "arima", "garch", "holt_winters", "kalman"],
)
@pytest.mark.slow
def test_no_criterion_is_shown_once_the_estimates_have_left_the_fit(make):
    model = make()
    model.update_many(X[:50])
    assert not printed(model).keys() & {"loglik", "aic", "bic"}
    if hasattr(model, "learn"):
        frozen = model.replace(learn=False)
        assert not printed(frozen).keys() & {"loglik", "aic", "bic"}
        assert "stderr" not in frozen.summary()


def assert_same_figures(model, peer, tolerance):
    report = model.report()
    assert report["n"] == peer.nobs
    assert_allclose([report["aic"], report["bic"]], [peer.aic, peer.bic], rtol=0, atol=tolerance)


def test_ar_has_the_likelihood_and_the_order_of_statsmodels():
    from statsmodels.tsa.ar_model import AutoReg, ar_select_order

    chosen = ar_select_order(X, 24, ic="bic").ar_lags
    model, peer = AR.fit(X, criterion="bic"), AutoReg(X, chosen).fit()
    assert model.order == len(chosen) > 1
    assert_same_figures(model, peer, 1e-8)
    assert_allclose(model.report()["ar"], peer.params[1:])
    assert_allclose(model.report()["ar_stderr"], peer.bse[1:], rtol=0.01)  # n - k for its n
    assert float(printed(model)["intercept"][1]) == pytest.approx(peer.bse[0], rel=0.01)
    assert AR.fit(with_gaps(X, 0.1), criterion="bic").order <= 3


def test_garch_has_the_likelihood_of_arch():
    from arch import arch_model

    x = garch_returns(0.1, 0.15, 0.75, 2000)
    model = GARCH.fit(x)
    peer = arch_model(x).fit(disp="off", backcast=model.initial_variance, cov_type="classic")
    assert_same_figures(model, peer, 0.01)
    stderr = [float(printed(model)[name][1]) for name in ("mean", "omega", "alpha", "beta")]
    assert_allclose(stderr, peer.std_err, rtol=0.02)


@pytest.mark.parametrize("seasonal", [None, "add", pytest.param("mul", marks=pytest.mark.slow)])
def test_holt_winters_has_the_likelihood_of_statsmodels(seasonal):
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    x, settings = X, {}
    if seasonal:
        x = 20 + X + np.resize([3, 0, -1, -2], 400) * (1 + 0.1 * noise(400, seed=2).cumsum())
        settings = {"period": 4, "seasonal": "additive" if seasonal == "add" else "multiplicative"}
    model = HoltWinters.fit(x, **settings)
    peer = ETSModel(pd.Series(x), seasonal=seasonal, seasonal_periods=4).fit(disp=False)
    assert_same_figures(model, peer, 0.5 if seasonal == "mul" else 0.01)


def test_kalman_has_the_likelihood_of_statsmodels():
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    model = Kalman.fit(X)
    peer = UnobservedComponents(X, "llevel", use_exact_diffuse=True)
    peer = peer.fit(disp=False, cov_type="approx")
    assert_same_figures(model, peer, 1e-3)
    assert model.report()["sigma2"] == pytest.approx(peer.forecasts_error_cov[0, 0, -1], rel=1e-3)
    stderr = [float(printed(model)[f"{name}_variance"][1]) for name in ("observation", "level")]
    assert_allclose(stderr, peer.bse, rtol=0.01)


@pytest.mark.parametrize(
    ("x", "d", "drifts"),
    [
        (X, 0, False),
        (with_gaps(noise(400).cumsum(), 0.2), 1, False),
        ((0.5 + noise(400)).cumsum(), 1, True),
        (noise(400).cumsum().cumsum(), 2, False),
    ],
)
def test_arima_with_no_order_finds_the_differences(x, d, drifts):
    order, has_drift = orders.suited(x, None)
    assert (order[1], has_drift) == (d, drifts)


@pytest.mark.slow
def test_a_summary_has_a_table_for_each_channel_and_names_a_regressions_terms():
    model = AR(1)
    model.update_many(pd.DataFrame({"<a>": X, "b": noise(400)}))
    assert model.summary().count("ar 1") == 2 and "channel b" in model.summary()
    assert "channel &lt;a&gt;" in model.summary()._repr_html_()
    line = Regression(trend=1)
    line.update_many(X)
    assert float(printed(line)["t"][2]) == pytest.approx(line.report()["p_value"][1], abs=1e-3)
