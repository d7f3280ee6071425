"""Plots of what a kernel knows now: correlations, tests, spectra and Allan curves."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...kernels import Model
from ...kernels.dependence import autocovariance
from ...kernels.inertial import terms
from ..engine.wiring import Instance
from ..reporting import units
from .charts import BLUE, BROWN, GREEN, GREY, ORANGE, PURPLE, RED, TEAL, Axis, Chart, Mark
from .paths import PARAMETERS
from .probes import Probe, order_statistics, residual_acf
from .scene import Scene
from .series import axis_of, is_band_proven, is_off_scale, name_of, unit_of

Report = Mapping[str, Any]
_LAG = Axis("lag (rows)")
_AHEAD = 24
_MOST_TESTS = 100
_SIGNIFICANT = 0.05
_SMALLEST_P = 1e-12


def _correlogram(title: str, name: str, lags: Any, values: Any, band: Any = np.nan) -> Chart:
    marks = [
        Mark("band", "95% band", GREY, lags, np.negative(band), band),
        Mark("stems", name, BLUE, lags, values),
    ]
    note = "With no correlation, 95% would lie in the band." if np.isfinite(band).any() else ""
    return Chart(title, _LAG, Axis(name), marks if np.isfinite(values).any() else [], note)


def autocorrelations(scene: Scene, one: Instance) -> Iterator[Chart]:
    report, name = scene.report(one), name_of(scene, one.inputs[0])
    lags = np.arange(1, len(report["acf"]))
    band = report["bartlett_band"][1:] if "band" in report else np.nan
    yield _correlogram(f"ACF of {name}", "autocorrelation", lags, report["acf"][1:], band)
    if "pacf" in report:
        partial, given = report["pacf"][1:], one.node.operator.arguments
        yield _correlogram(
            f"PACF of {name}", "partial autocorrelation", lags, partial, report["band"]
        )
        yield _ljung_box(name, report, given.get("fitted", 0), given.get("forgetting", 1.0))


def cross_correlation(scene: Scene, one: Instance) -> Iterator[Chart]:
    report, names = scene.report(one), " and ".join(name_of(scene, name) for name in one.inputs)
    title = f"Cross-correlation of {names}"
    yield _correlogram(title, "correlation", report["lag"], report["ccf"], report["band"])


def ljung_box_p_values(report: Report, fitted: int, forgetting: float) -> tuple[Any, Any]:
    """Lags, and the p-value of the test over all lags up to each."""
    from scipy.special import chdtrc

    whole = autocovariance.Estimate(*(report[name] for name in autocovariance.Estimate._fields))
    lags = np.arange(fitted + 1, min(len(whole.acf), fitted + _MOST_TESTS + 1))
    if whole.n < 2:
        return lags, np.full(len(lags), np.nan)
    with np.errstate(all="ignore"):
        parts = [whole._replace(acf=whole.acf[: lag + 1]) for lag in lags]
        statistics = [autocovariance.portmanteau(part, forgetting)[0] for part in parts]
    return lags, chdtrc(lags - fitted, statistics)


def _ljung_box(name: str, report: Report, fitted: int, forgetting: float) -> Chart:
    lags, p_values = ljung_box_p_values(report, fitted, forgetting)
    marks = [
        Mark("room", "", GREY, fitted + 1, [0.005, 1.0]),
        Mark("dashes", "5% level", RED, lags, _SIGNIFICANT),
        Mark("dots", "p-value", BLUE, lags, np.maximum(p_values, _SMALLEST_P)),
    ]
    note = "A point under the line means correlation up to that lag."
    if any(p_values < _SMALLEST_P):
        note += f" Values under {_SMALLEST_P:g} are drawn there."
    return Chart(f"Ljung-Box test of {name}", _LAG, Axis("p-value", "log"), marks, note)


def residual_checks(scene: Scene, one: Instance) -> Iterator[Chart]:
    from scipy.special import ndtri

    signals = (one.signal("z"),)
    if Probe("ranks", signals) not in scene.records:
        return
    report = residual_acf().report(scene.records[Probe("correlation", signals)])
    acf = report["acf"][1:]
    lags = np.arange(1, len(acf) + 1)
    yield _correlogram("ACF of the residuals", "autocorrelation", lags, acf, report["band"])
    own = scene.report(one)
    names = ["coef"] if one.node.operator.name == "ar" else PARAMETERS["arima"]
    yield _ljung_box("the residuals", report, sum(np.size(own.get(n, ())) for n in names), 1.0)

    ranks, values = order_statistics(scene.records[Probe("ranks", signals)])
    if len(ranks) and not is_off_scale(scene, one):
        normal = ndtri((ranks - 0.5) / ranks[-1])
        marks = [
            Mark("dashes", "normal", RED, normal[[0, -1]], normal[[0, -1]]),
            Mark("dots", "residuals", BLUE, normal, values),
        ]
        note = "Ends steeper than the line are tails heavier than the normal's."
        x, y = Axis("normal quantile (σ)"), Axis("residual quantile (σ)")
        yield Chart("Q-Q plot of the residuals", x, y, marks, note)


def ahead(scene: Scene, one: Instance) -> Iterator[Chart]:
    if not is_band_proven(scene, one):
        return
    model = scene.kernel(one)
    assert isinstance(model, Model)
    forecast, steps = model.forecast(_AHEAD), np.arange(1, _AHEAD + 1)
    marks = [
        Mark("band", "95% band", BLUE, steps, *forecast.interval()),
        Mark("line", "forecast", BLUE, steps, forecast.mean),
    ]
    yield Chart("Forecast from here", Axis("rows ahead"), axis_of(scene, one.inputs[0]), marks)


def spectrum(scene: Scene, one: Instance) -> Iterator[Chart]:
    report, given = scene.report(one), one.inputs[0]
    marks = [
        Mark("line", "density", BLUE, report["frequency"][:-1], report["density"][:-1]),
        Mark("dots", "peak", RED, report["peak_frequency"], report["peak_density"]),
    ]
    if (report["density"] > 0).any():  # so that a flat spectrum looks flat
        middle = np.median(report["density"][report["density"] > 0])
        marks.append(Mark("room", "", GREY, report["frequency"][1], [middle / 12, middle * 12]))
    per = "Hz" if report["unit"] == "Hz" else f"({report['unit']})"
    power = units.squared(unit_of(scene, given) or "units")
    x, y = Axis(f"frequency ({report['unit']})", "log"), Axis(f"density ({power}/{per})", "log")
    yield Chart(f"Spectrum of {name_of(scene, given)}", x, y, marks)


def allan(scene: Scene, one: Instance) -> Iterator[Chart]:
    report, given = scene.report(one), one.inputs[0]
    known = report["adev"] > 0
    tau, adev = report["tau"][known], report["adev"][known]
    marks = [
        Mark("band", "95% band", BLUE, tau, report["adev_low"][known], report["adev_high"][known])
    ][report["moved"] :]  # the limits are those of noise
    if len(tau):
        fine = np.geomspace(tau[0], tau[-1], 100)
        colours = (BROWN, GREEN, PURPLE, ORANGE, TEAL)
        for name, shape, colour in zip(terms.NAMES, terms.shapes(fine).T, colours, strict=True):
            term = report[name] * np.sqrt(shape)
            shown = term > adev.min() / 3  # further down, a term would only stretch the axis
            marks.append(Mark("dashes", name.replace("_", " "), colour, fine[shown], term[shown]))
    marks += [
        Mark("line", "fit", GREY, tau, report["fitted_adev"][known]),
        Mark("dots", "measured", BLUE, tau, adev),
    ]
    x = Axis(f"averaging time τ ({'rows' if np.isnan(report['rate']) else 's'})", "log")
    y = Axis(axis_of(scene, given, "deviation").label, "log")
    yield Chart(f"Allan deviation of {name_of(scene, given)}", x, y, marks)


def orders(scene: Scene, one: Instance) -> Iterator[Chart]:
    report, marks = scene.report(one), []
    for name, label, colour in (("aicc", "AICc", BLUE), ("bic", "BIC", ORANGE)):
        if np.isfinite(values := report[name]).any():
            above = 1 + values - np.nanmin(values)
            marks.append(Mark("line", label, colour, np.arange(len(values)), above))
    title = f"Order of autoregression for {name_of(scene, one.inputs[0])}"
    yield Chart(
        title, Axis("order"), Axis("1 + criterion − least", "log"), marks, "Lower is better."
    )


def daily_pattern(scene: Scene, one: Instance) -> Iterator[Chart]:
    report = scene.report(one)
    marks = [Mark("stems", "volatility", BLUE, report["start"] / 3600, report["factor"])]
    x, y = Axis("time into the period (h)"), Axis("volatility (× the average)")
    yield Chart("Volatility by time of day", x, y, marks)
