"""The job `diagnose`: what its reports say about a series, in plain sentences."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import diagnosis_gaps as gaps
from . import diagnosis_seasons as seasonal
from . import diagnosis_words as words
from .diagnosis_words import LEVEL, NO_PERIOD, SHORT, SLIGHT, p
from .job import Job

Report = Mapping[str, Any]
Reports = Mapping[str, Report]

_FEWEST = 50  # samples for a diagnosis, and residuals for the ARCH test
_FEWEST_UNBROKEN = 30  # rows with all their lags, for the unit root test
_DOUBTFUL = 0.2  # up to here, a short series may only lack the rows to reject a unit root
_QUICK_RETURN = 30.0  # n (1 - lag-1 autocorrelation); about one random walk in 700 exceeds it
_TREND_SHARE, _TREND_RATIO = 0.35, 5.0  # high, since long memory imitates a faint trend
_GAPPY = 0.001  # the share of gaps from which Yule-Walker orders run high
_RIPPLE = 6.0  # height over background


def findings(nodes: Mapping[str, Mapping[None, Report]], units: Mapping[str, str]) -> list[str]:
    """Describe one series from each node's report.

    The first sentence is about stationarity. A series with a unit root is then described by its
    changes, since its own correlations, spectrum and memory would only restate the unit root. One
    with seasons is described without them, for the same reason.
    """
    reports = {name: channels[None] for name, channels in nodes.items()}
    if obstacle := _obstacle(reports):
        return [obstacle]
    seasons = reports.get("seasons")  # which the job's first edition lacks
    if seasons and seasonal.decides(seasons):
        sentences = seasonal.findings(
            seasons, _period(reports, "change_" if _moves(seasons) else "")
        )
    elif seasons and _hides_a_unit_root(reports):
        sentences = _with_a_unit_root(reports, words.hidden_unit_root(seasons["slope"]))
    elif _has_trend(reports):
        sentences = _about_a_trend(reports)
    elif _is_stationary(reports):
        sentences = [_stationary(reports["unit_root"]["p_value"]), *_description(reports, "")]
    else:
        sentences = _with_a_unit_root(reports, _unit_root(reports))
    absent = seasons["absent"] if seasons else 0
    if missing := reports["acf"]["missing"] + absent:
        rows = reports["acf"]["rows"] + absent
        sentences.append(f"Missing and left out: {missing:,} of {rows:,} rows.")
    return sentences


def _moves(seasons: Report) -> bool:
    return bool(seasons["level"] != "stationary")


def _obstacle(reports: Reports) -> str | None:
    acf, change, test = reports["acf"], reports["change_acf"], reports["trend_unit_root"]
    if acf["n"] < _FEWEST:
        return f"Too little data: a diagnosis needs {_FEWEST} samples, and has {acf['n']}."
    if acf["variance"] == 0:
        return f"Constant: every sample is {acf['mean']:.6g}."
    if test["n"] < _FEWEST_UNBROKEN:
        return (
            f"Too little data between gaps: {acf['missing']:,} of {acf['rows']:,} rows are "
            "missing, which leaves too few unbroken runs. Drop or fill those rows first."
        )
    typical_change = change["variance"] + change["mean"] ** 2
    if math.isnan(test["p_value"]) or reports["square_acf"]["mean"] < 1e-14 * typical_change:
        exact = "No noise: each sample follows exactly from those before, so no test applies."
        return exact if (period := _period(reports, "")) == NO_PERIOD else f"{exact} {period}"
    return None


def _hides_a_unit_root(reports: Reports) -> bool:
    """Whether Dickey-Fuller rejects one only because of the noise on top of it."""
    seasons = reports["seasons"]
    wanders = seasons["level"].endswith("unit root") and seasons["n"] >= SHORT
    rejected = _has_trend(reports) or _is_stationary(reports)
    # A cycle that is no season stays in the series, and distorts its slowest movements.
    return bool(wanders and rejected and not _periods(reports, ""))


def _has_trend(reports: Reports) -> bool:
    test, acf = reports["trend_unit_root"], reports["acf"]
    if not test["p_value"] < LEVEL:
        return False
    # Given enough rows, a noisy trend rejects a unit root even with no trend term. So ask whether
    # the line is a real part of the spread; that share of the statistic is about its own t-ratio.
    share = abs(test["slope"]) * acf["n"] / math.sqrt(12 * acf["variance"])
    line_matters = share > _TREND_SHARE and share * abs(test["statistic"]) > _TREND_RATIO
    return line_matters or not _is_stationary(reports)


def _is_stationary(reports: Reports) -> bool:
    p_value, acf = reports["unit_root"]["p_value"], reports["acf"]
    if p_value < LEVEL:
        return True
    doubtful = p_value < _DOUBTFUL or _whiteness(reports, "") >= LEVEL
    return doubtful and acf["n"] < SHORT and _returns_quickly(reports, "")


def _returns_quickly(reports: Reports, prefix: str) -> bool:
    """Whether neighbours differ far more than a random walk's do, for the range covered.

    This backs up Dickey-Fuller, which has little power on a short series that needs many lags.
    """
    acf = reports[f"{prefix}acf"]
    lag1 = acf["acf"][1] / (1 - _gap_share(reports))
    return bool(acf["n"] * (1 - lag1) > _QUICK_RETURN)


def _stationary(p_value: float) -> str:
    if p_value < LEVEL:
        return words.stationary(p_value)
    return (
        "Probably stationary: it returns to its mean far sooner than a random walk would, though "
        f"a slowly wandering level cannot be ruled out (Dickey-Fuller {p(p_value)})."
    )


def _about_a_trend(reports: Reports) -> list[str]:
    test = reports["trend_unit_root"]
    return [
        words.trend(test["slope"], test["p_value"]),
        "Whiteness, AR order and memory would only reflect the trend: subtract it and run again.",
        _arch(reports),
        _period(reports, "change_"),
    ]


def _unit_root(reports: Reports) -> str:
    change = reports["change_acf"]
    slope = change["mean"] if abs(change["mean"]) > 3 * change["mean_stderr"] else math.nan
    return words.unit_root(reports["unit_root"]["p_value"], slope, change["n"])


def _with_a_unit_root(reports: Reports, first: str) -> list[str]:
    again = reports["change_unit_root"]["p_value"]
    if not (again < LEVEL or _returns_quickly(reports, "change_")):
        return [first, words.changes_wander(again)]
    lead = "What follows describes its changes from row to row."
    return [first, lead, *_description(reports, "change_")]


def _description(reports: Reports, prefix: str) -> list[str]:
    p_value, acf = _whiteness(reports, prefix), reports[f"{prefix}acf"]["acf"]
    return [
        words.whiteness(p_value, acf),
        words.NO_ORDER if p_value >= LEVEL else _order(reports, prefix),
        _arch(reports),
        _period(reports, prefix),
        _memory(reports, prefix),
    ]


def _whiteness(reports: Reports, prefix: str) -> float:
    """Ljung-Box over the first two lags and over all: the smaller p-value, doubled.

    Each lag's variance is widened for any ARCH, as Diebold proposed.
    """
    from scipy.special import chdtrc

    acf, squares = reports[f"{prefix}acf"], reports["square_acf"]
    n, lags = acf["n"], np.arange(1, len(acf["acf"]))
    widening = 1.0
    if _has_arch(reports):
        widening += np.maximum(squares["acf"][1:], 0) * squares["variance"] / squares["mean"] ** 2
    statistics = n * (n + 2) * np.cumsum(acf["acf"][1:] ** 2 / (n - lags) / widening)
    return min(2 * float(chdtrc(lags, statistics)[[1, -1]].min()), 1.0)


def _gap_share(reports: Reports) -> float:
    """The share of samples that a gap parts from the next one."""
    return float(1 - reports["change_acf"]["n"] / (reports["acf"]["n"] - 1))


def _order(reports: Reports, prefix: str) -> str:
    order = reports[f"{prefix}order"]
    if _gap_share(reports) > _GAPPY:
        # The unit root regression uses complete rows only, and is an AR with one more lag.
        lags = reports[f"{prefix}unit_root"]["lags"]
        return f"AR order {lags + 1} by BIC, on the rows clear of gaps."
    bic, aic = order["bic_order"], order["aic_order"]
    sentence = f"AR order {bic} by BIC" + (
        " and AIC." if aic == bic else f"; AIC, which leans to longer models, chooses {aic}."
    )
    return sentence + words.remark_on_order(bic, len(order["bic"]) - 1)


def _has_arch(reports: Reports) -> bool:
    arch = reports["arch"]
    rejected = arch["engle_p_value"] < LEVEL and arch["mcleod_li_p_value"] < LEVEL
    return bool(arch["n"] >= _FEWEST and rejected)


def _arch(reports: Reports) -> str:
    arch = reports["arch"]
    engle, mcleod_li = arch["engle_p_value"], arch["mcleod_li_p_value"]
    if arch["n"] < _FEWEST or math.isnan(engle + mcleod_li):
        return words.TOO_FEW_FOR_ARCH
    tests = f"Engle {p(engle)}, McLeod-Li {p(mcleod_li)}"
    is_slight = np.nanmax(reports["square_acf"]["acf"][1:]) < SLIGHT
    return words.arch(_has_arch(reports), min(engle, mcleod_li), tests, is_slight)


def _periods(reports: Reports, prefix: str) -> list[float]:
    """Periods in rows, the strongest first, from Welch's estimates if they have a peak."""
    rows = reports["acf"]["rows"]
    welch = [reports[prefix + name] for name in ("long_spectrum", "spectrum", "slow_spectrum")]
    if with_peaks := [spectrum for spectrum in welch if spectrum["peak_rms"][0] > 0]:
        return _peak_periods(max(with_peaks, key=lambda found: found["peak_rms"][0]), rows, 0.0)
    fitted, periods = reports[f"{prefix}ar_spectrum"], []
    if reports[f"{prefix}order"]["bic_order"] >= 2:  # a cycle takes two lags
        # Gaps and ARCH add noise to the autocorrelations, which ripples an AR spectrum.
        noisy = _gap_share(reports) > _GAPPY or _has_arch(reports)
        periods = _peak_periods(fitted, rows, _RIPPLE if noisy else 0.0)
    return periods or _hidden_period(reports[f"{prefix}randomness"], fitted)


def _peak_periods(spectrum: Report, rows: int, least_ratio: float) -> list[float]:
    found = spectrum["peak_frequency"][spectrum["peak_ratio"] > least_ratio]
    decimation = round(rows / spectrum["rows"])
    return list(decimation * 2 * spectrum["frequency"][-1] / found)


def _hidden_period(test: Report, spectrum: Report) -> list[float]:
    """Fisher's test for a lone tone, held against the AR spectrum in place of a flat one."""
    period, n, density = test["fisher_period"], test["window_n"], spectrum["density"]
    if not (test["fisher_g_p_value"] < LEVEL and period <= n / 5):
        return []
    expected = np.interp(1 / period, np.linspace(0, 0.5, len(density)), density) / density.mean()
    ordinates = n / 2
    stands_out = test["fisher_g"] * ordinates / expected > math.log(ordinates / LEVEL)
    return [period] if stands_out else []


def _period(reports: Reports, prefix: str) -> str:
    if "seasons" in reports and seasonal.periods(reports["seasons"]):
        return seasonal.about_periods(reports["seasons"], reports["ar_spectrum"]["rate"])
    periods = _periods(reports, prefix)
    if not periods:
        return NO_PERIOD
    if "seasons" in reports and gaps.distort_cycles(reports["seasons"]):
        return gaps.UNMEASURED_CYCLE
    period = _fundamental(np.array(periods))
    rate = reports[f"{prefix}ar_spectrum"]["rate"]
    sentence = f"Dominant period: about {words.period(period, rate)}"
    if others := [words.figure(other) for other in periods if abs(other / period - 1) > 0.02]:
        sentence += f", with other peaks at {', '.join(others)}"
    return sentence + "."


def _fundamental(periods: NDArray[np.float64]) -> float:
    """The strongest period, or the multiple of it that has the most peaks as its harmonics.

    A season that is not a sine wave can be strongest at a harmonic. A multiple that is not itself
    a peak needs three harmonics to count.
    """
    best, most = periods[0], 0
    for candidate in periods[0] * np.arange(1, 7):
        ratios = candidate / periods
        harmonics = ratios.round()[(abs(ratios - ratios.round()) < 0.05) & (ratios > 0.5)]
        if len(harmonics) > most and (1 in harmonics or len(harmonics) >= 3):
            best, most = candidate, len(harmonics)
    return float(best)


def _memory(reports: Reports, prefix: str) -> str:
    memory = reports[f"{prefix}memory"]
    if math.isnan(memory["rescaled_range"]):
        return "Too little data to judge its memory."
    return words.memory(memory, has_cycle=bool(_periods(reports, prefix)))


JOB = Job(
    findings,
    front_page=("ar_spectrum", "acf"),
    withholds={"mostly_absent": ()},
    suspicions=gaps.SUSPICIONS,
)
