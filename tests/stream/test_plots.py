"""What is plotted, against the outputs themselves and against other libraries."""

import filecmp
import html
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa import stattools

from driftline.kernels import (
    ACF,
    AR,
    EWMA,
    GARCH,
    Allan,
    Decimate,
    Kalman,
    Spectrum,
    Threshold,
    simulation,
)
from driftline.stream import Graph
from driftline.stream.graph.inputs import as_batch
from driftline.stream.viewing import document, plot, traces
from driftline.stream.viewing.probes import Envelope, Probe
from support.catalogue import examples
from support.commands import RETURNS, SMOOTH, driftline
from support.viewing import SCRIPT, content, marks, trades

pytest.importorskip("bokeh")
X = simulation.arima(ar=[0.6]).sample(5000, seed=1)


@pytest.fixture
def plotted(tmp_path):
    def pages(*arguments, **options):
        plot(*arguments, **options).save(tmp_path / "plot.html")
        return content(tmp_path / "plot.html")["plotted"][0]["pages"]

    return pages


def traced(graph, *batches):
    tracer = traces.Tracer()
    signals = tuple(dict.fromkeys(tracer.watch(graph._engine)))
    for batch in batches:
        for rows in tracer.paths.take(as_batch(batch, graph._engine)):
            for piece in graph._engine.feed(rows, signals):
                tracer.take(piece)
        tracer.flush()
    return tracer


def smoothing(**limits):
    return Graph(**limits).add("smooth", EWMA(alpha=0.5), "x")


def envelope(tracer, key=None):
    return Envelope(tracer.records(key)[Probe("series", ("x",))])


@pytest.mark.parametrize("rows", [1, 512, 513, 1025, 100_001])
def test_each_bucket_holds_its_extremes_however_the_rows_are_cut(rows):
    rng = np.random.default_rng(rows)
    x = rng.standard_cauchy(rows)
    parts = np.split(x, np.sort(rng.integers(rows, size=9)))
    found = envelope(traced(smoothing(), *({"x": part} for part in parts)))
    spans = np.split(x, range(found.width, rows, found.width))
    assert min(rows, 257) <= len(spans) <= 512
    assert found.low.tolist() == [span.min() for span in spans]
    assert found.high.tolist() == [span.max() for span in spans]
    at, values = found.line()
    assert (np.diff(at) >= 0).all() and (x[at.astype(int) - 1] == values).all()


def test_a_spike_keeps_its_time_and_a_gap_stays_a_gap(plotted):
    x = np.zeros(300_000)
    x[123_457], x[200_000:210_000] = 9.0, np.nan
    line = marks(plotted(EWMA(alpha=0.5), x, time=np.arange(len(x)) / 10)["/data"], "x")["x"]
    assert line.x[np.nanargmax(line.y)] == 12_345.7 and np.nanmax(line.y) == 9
    assert np.isnan(line.y[(line.x > 20_200) & (line.x < 20_800)]).all()
    assert len(line.y) <= 1024


def test_a_slow_output_is_plotted_at_the_rows_that_made_it(plotted):
    pages = plotted(Graph().add("slow", Decimate(10, method="mean"), "x"), {"x": X[:100]})
    line = marks(pages["slow"], "slow")["slow"]
    assert line.x.tolist() == list(range(10, 101, 10))
    np.testing.assert_allclose(line.y, X[:100].reshape(10, 10).mean(axis=1))


def test_later_keys_get_coarser_traces_and_then_none(monkeypatch):
    monkeypatch.setattr(traces, "_TIERS", ((512, 100_000), (32, 10_000)))
    keys = np.arange(20_000) % 10
    tracer = traced(smoothing(), {"key": keys, "x": keys + np.arange(20_000) * 1e-6})
    widths = [envelope(tracer, key).width for key in range(10) if tracer.records(key)]
    assert widths == [4, 4, 64, 64, 64]
    assert [int(envelope(tracer, key).high.max()) for key in range(5)] == list(range(5))


def test_an_evicted_key_makes_room_for_another(monkeypatch):
    monkeypatch.setattr(traces, "_TIERS", ((32, 1),))
    batches = ({"key": [key], "time": [100 * i], "x": [i]} for i, key in enumerate("abc"))
    tracer = traced(smoothing(idle="1s"), *batches)
    assert not tracer.records("a") and envelope(tracer, "c").low.tolist() == [2]


def test_forecasts_and_bands_are_the_outputs(plotted):
    model = AR(1)
    page, out = plotted(model, X[:300])["ar"], model.update_many(X[:300])
    drawn, known = marks(page, "x with one-step forecasts"), np.isfinite(out["variance"])
    np.testing.assert_array_equal(drawn["forecast"].y, out["prediction"])
    limits = stats.norm.interval(0.95, out["prediction"][known], out["variance"][known] ** 0.5)
    np.testing.assert_allclose([drawn["95% band"].y, drawn["95% band"].top], limits)
    ahead = marks(page, "Forecast from here")["forecast"]
    np.testing.assert_array_equal(ahead.y, model.forecast(len(ahead.y)).mean)


def test_no_forecast_is_drawn_whose_band_does_not_hold(plotted):
    nominal = Kalman.local_level(level_variance=1e-4, observation_variance=1.0)
    page = plotted(nominal, X[:300] / 100)["kalman"]
    assert marks(page, "x with one-step forecasts")
    assert "Forecast from here" not in str(page)


def test_residual_diagnostics_match_statsmodels_and_a_sort(plotted):
    page, z = plotted(AR(2), X)["ar"], AR(2).update_many(X)["z"]
    z = z[np.isfinite(z)]
    tests = marks(page, "Ljung-Box test of the residuals")["p-value"]
    assert tests.x.tolist() == list(range(3, 21))
    np.testing.assert_allclose(tests.y, acorr_ljungbox(z, tests.x, model_df=2).lb_pvalue, 1e-6)
    quantiles = marks(page, "Q-Q plot of the residuals")["residuals"]
    ranks = np.rint(stats.norm.cdf(quantiles.x) * len(z) - 0.5).astype(int)
    assert len(ranks) > 50 and ranks[[0, -1]].tolist() == [0, len(z) - 1]
    np.testing.assert_array_equal(quantiles.y, np.sort(z)[ranks])


def test_parameter_paths_are_the_estimates_at_those_rows(plotted):
    path = marks(plotted(AR(2), X)["ar"], "Parameter paths")["coef 2"]
    assert 32 <= len(path.x) <= 65 and path.x[-1] == len(X)
    for rows, estimate in zip(path.x.astype(int)[::8], path.y[::8], strict=True):
        design = np.c_[np.ones(rows - 2), X[1 : rows - 1], X[: rows - 2]]
        assert estimate == pytest.approx(np.linalg.lstsq(design, X[2:rows])[0][2], abs=1e-6)


def test_correlograms_need_no_data_and_match_statsmodels(plotted):
    acf = ACF(10)
    acf.update_many(X)
    page = plotted(acf)["acf"]
    expected = stattools.acf(X, nlags=10)
    bartlett = [1 + 2 * (expected[1:lag] ** 2).sum() for lag in range(1, 11)]
    drawn = marks(page, "ACF of x")
    np.testing.assert_allclose(drawn["autocorrelation"].y, expected[1:], atol=1e-10)
    np.testing.assert_allclose(
        drawn["95% band"].top, stats.norm.ppf(0.975) * np.sqrt(bartlett) / len(X) ** 0.5
    )
    partial = marks(page, "PACF of x")["partial autocorrelation"].y
    np.testing.assert_allclose(partial, stattools.pacf(X, 10, "ldb")[1:], atol=1e-10)


def test_breaches_and_alerts_are_marked_on_their_rows(plotted):
    x = np.random.default_rng(0).standard_t(3, 500)
    limit = GARCH().update_many(x)["value_at_risk"]
    breaches = marks(plotted(GARCH(), x)["garch"], "Value at risk and its breaches")["breach"]
    assert breaches.x.tolist() == (np.flatnonzero(x < -limit) + 1).tolist() != []
    page = plotted(Threshold(above=5.0), 9.0 * np.isin(np.arange(9999), [70, 7000]))["threshold"]
    assert marks(page, "Alerts on x")["alert"].x.tolist() == [71, 7001]


def test_allan_terms_follow_their_laws_and_axes_carry_units(plotted):
    x = np.random.default_rng(0).normal(0, 0.5, 50_000)
    page = plotted(Allan(rate=100.0), x, units="deg/s")["allan"]
    term = marks(page, "Allan deviation of x")["noise density"]
    np.testing.assert_allclose(term.y, 0.05 / term.x**0.5, rtol=0.02)
    assert page["charts"][0]["x"] == {"label": "averaging time τ (s)", "scale": "log"}
    assert page["charts"][0]["y"] == {"label": "deviation (deg/s)", "scale": "log"}


def test_a_long_spectrum_is_thinned_and_keeps_its_peak(plotted):
    x = np.sin(2 * np.pi * 0.3125 * np.arange(70_000)) + np.resize(X, 70_000)
    page = plotted(Spectrum(segment=16384, rate=8.0), x, units="g")["spectrum"]
    line = marks(page, "Spectrum of x")["density"]
    assert len(line.x) <= 1200 and line.x[line.y.argmax()] == 2.5
    assert page["charts"][0]["y"]["label"] == "density (g²/Hz)"


def test_every_kernel_can_be_plotted_before_it_has_seen_a_row(plotted):
    for kernel in {kernel.name: kernel for kernel in examples()}.values():
        assert plotted(kernel)[kernel.name]["estimates"]["rows"], kernel


def test_plotting_leaves_the_subject_as_it_was_and_takes_frames_and_river_nodes(plotted):
    from river import drift

    graph = smoothing().add("drift", drift.PageHinkley(), "x")
    before = pickle.dumps(graph.report())
    pages = plotted(graph, pd.DataFrame({"x": np.repeat([0.0, 50.0], 200)}))
    assert 200 < marks(pages["drift"], "Alerts on x")["alert"].x[0] < 210
    assert pickle.dumps(graph.report()) == before
    framed = plot(graph)._repr_html_()
    assert html.unescape(framed.split('srcdoc="')[1].split('"')[0]).endswith("</html>\n")


def test_tracing_changes_no_output(file):
    common = "run", "ticks", "--source", file(trades(0, 3000)), "--output"
    driftline(*common, "plain.csv")
    driftline(*common, "traced.csv", "--report", "a.html")
    assert filecmp.cmp("plain.csv", "traced.csv", shallow=False)


def test_of_thousands_of_keys_all_are_listed_and_the_notable_plotted(file):
    rows = [f"K{i % 3000},{99 if i == 8500 else 1}\n" for i in range(12_000)]
    config = SMOOTH + '[nodes.high]\nkernel = "threshold"\nabove = 50\ninput = "price"\n'
    data = file("key,price\n" + "".join(rows))
    driftline("run", file(config, "a.toml"), "--source", data, "--report", "a.html")
    found = content("a.html")
    assert len(found["keys"]["rows"]) == 3000 and len(found["plotted"]) == 12
    first = found["plotted"][0]
    assert first["id"] == "K2500"
    assert marks(first["pages"]["high"], "Alerts on price")["price"].y.tolist() == [1, 1, 99, 1]


def test_pages_stop_at_the_budget_and_text_never_becomes_markup(file, monkeypatch):
    monkeypatch.setattr(document, "_PLOT_BYTES", 100_000)
    data = file(trades(0, 3000))
    driftline("run", file(RETURNS, "a.toml"), "--source", data, "--report", "a.html")
    (only,) = content("a.html")["plotted"]
    assert "/overview" in only["pages"] and "mean" not in only["pages"]
    with open("a.html", encoding="utf-8") as page:
        assert SCRIPT not in page.read()


def test_a_run_with_no_rows_has_a_report(file):
    data = file("price\n")
    driftline("run", file(RETURNS, "a.toml"), "--source", data, "--report", "a.html")
    assert content("a.html")["status"]["rows"] == 0


@pytest.mark.parametrize("option", [("--report", "a.html"), ("--serve", "0")])
def test_without_bokeh_the_run_does_not_start(file, monkeypatch, option):
    monkeypatch.setattr(document, "bokeh_folder", lambda: None)
    arguments = "run", file(SMOOTH, "a.toml"), "--source", file(trades(0, 9)), "--output", "-"
    result = driftline(*arguments, *option, status=2)
    assert "the extra `plot`" in result.err and not result.out


@pytest.mark.parametrize("has_bokeh", [True, False])
@pytest.mark.slow
def test_the_demo_ends_with_a_report_or_how_to_get_one(file, tmp_path, monkeypatch, has_bokeh):
    if not has_bokeh:
        monkeypatch.setattr(document, "bokeh_folder", lambda: None)
    said, page = driftline("demo").err, tmp_path / "driftline-demo.html"
    assert said.endswith(str(page) if has_bokeh else ',<4"')
    assert page.exists() == has_bokeh
    if has_bokeh:
        findings = content(page)["plotted"][0]["pages"]["/overview"]["findings"]
        assert "value at risk" in " ".join(findings).lower()
        attitude = content(tmp_path / "driftline-demo-orientation.html")
        assert "SIMULATED" in attitude["description"]
        assert "magnetic disturbance" in marks(attitude["plotted"][0]["pages"]["/overview"], "Yaw")


def test_parameters_are_sampled_at_the_same_rows_however_they_are_cut():
    def sampled_rows(size):
        parts = ({"x": part} for part in np.split(X, range(size, len(X), size)))
        samples = traced(Graph().add("ar", AR(2), "x"), *parts).paths.samples
        return [records["rows"].item() for one in samples for records in one.records.values()]

    assert sampled_rows(len(X)) == sampled_rows(37) == list(range(128, len(X), 128))


def test_a_notebook_page_shows_doubts_and_clean_data_has_none(tmp_path):
    def doubts(subject, data):
        plot(subject, data).save(tmp_path / "plot.html")
        return content(tmp_path / "plot.html")["doubts"]

    time = 1.7e9 + np.arange(len(X))
    assert doubts(smoothing(), {"time": time, "x": X}) == []
    (doubt,) = doubts(smoothing(), {"time": time[::-1], "x": X})
    assert doubt.startswith("4,999 of 5,000 rows") and doubt.endswith("Sort the data by time.")
