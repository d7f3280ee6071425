"""The sentences of `diagnose` that do not depend on which node gave the figures."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

LEVEL = 0.01  # strict, since one diagnosis runs many tests
SHORT = 500
SLIGHT = 0.05  # an autocorrelation, or a distance of H from a half, too small to matter
NO_PERIOD = "No dominant period."
NO_ORDER = "AR order 0: earlier values do not help a linear forecast."
TOO_FEW_FOR_ARCH = "Too little data to test for ARCH effects."

_STRONG_EVIDENCE, _SOME_EVIDENCE = 6.0, 2.0  # differences of BIC
_DURATIONS = ("year", 31_557_600), ("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1)


def p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"


def stationary(p_value: float) -> str:
    return f"Stationary: it keeps returning to its mean (Dickey-Fuller {p(p_value)})."


def trend(slope: float, p_value: float, subject: str = "it") -> str:
    return (
        f"Not stationary: {subject} {_drift(slope)}, and keeps returning to that straight line "
        f"(Dickey-Fuller with a trend, {p(p_value)}). A step in level can look the same."
    )


def unit_root(p_value: float, slope: float, n: int, subject: str = "it") -> str:
    """The sentence for a series with a unit root. `slope` is NaN if there is no clear drift."""
    verdict = "Not stationary" if p_value >= 0.05 else "Probably not stationary"
    sentence = (
        f"{verdict}: {subject} wanders like a series with a unit root "
        f"(Dickey-Fuller {p(p_value)}){_and_drift(slope)}."
    )
    if n < SHORT:
        sentence += " In so short a series, a slow return to the mean would look the same."
    return sentence


def hidden_unit_root(slope: float, whose: str = "its") -> str:
    return (
        f"Probably not stationary: {whose} level wanders like a series with a unit root"
        f"{_and_drift(slope)}. That shows in its slowest movements, though Dickey-Fuller, which "
        "noise misleads, rejects one. Steps in level, or a very slow return, look the same."
    )


def changes_wander(p_value: float) -> str:
    return (
        f"Its changes wander too (Dickey-Fuller {p(p_value)}): difference it, or take logarithms"
        " if it grows in proportion to its size, and run again."
    )


def _drift(slope: float) -> str:
    return f"{'rises' if slope > 0 else 'falls'} by about {abs(slope):.2g} a row"


def _and_drift(slope: float) -> str:
    return "" if math.isnan(slope) else f", and {_drift(slope)}"


def whiteness(p_value: float, acf: NDArray[np.float64]) -> str:
    test = f"(adjusted Ljung-Box {p(p_value)})"
    if p_value >= LEVEL:
        return f"White: no autocorrelation shows up to lag {len(acf) - 1} {test}."
    lag = 1 + int(np.nanargmax(abs(acf[1:])))
    size = "only " if abs(acf[lag]) < SLIGHT else ""
    return f"Not white: the largest autocorrelation is {size}{acf[lag]:.2g}, at lag {lag} {test}."


def remark_on_order(order: int, most: int) -> str:
    if order == 0:
        return " The correlation is too weak or too scattered to be worth a coefficient."
    if order >= 0.75 * most:
        return " So long a fit suggests a moving-average, seasonal or long-memory part."
    return ""


def arch(is_there: bool, least_p_value: float, tests: str, is_slight: bool = False) -> str:
    if not is_there:
        return f"No {'clear ' if least_p_value < 0.05 else ''}ARCH effects ({tests})."
    return (
        f"{'Slight ' if is_slight else ''}ARCH effects: large forecast errors come in clusters "
        f"({tests}). A variance that steps, or that follows the level, looks the same."
    )


def memory(report: Mapping[str, Any], has_cycle: bool = False) -> str:
    hurst, evidence = report["arfima"], report["arfima_evidence"]
    is_windowed = report["window_n"] < report["n"]
    scope = f" in the last {report['window_n']:,} samples" if is_windowed else ""
    # The fit covers all frequencies; the lowest, where memory lives, have to agree with it.
    lowest_agree = report["whittle"] - 0.5 > 1.64 * report["whittle_stderr"]
    if not (hurst > 0.5 + SLIGHT and evidence > _SOME_EVIDENCE and lowest_agree):
        return f"Short memory: nothing{scope} needs more than an autoregression."
    if has_cycle:
        return "Its memory cannot be judged until the cycle is removed."
    estimate = f"Hurst exponent {hurst:.2f} ± {1.96 * report['arfima_stderr']:.2f}{scope}"
    if evidence > _STRONG_EVIDENCE:
        verdict = f"Long memory: correlations fade too slowly for an autoregression ({estimate})."
    else:
        verdict = f"Possibly long memory ({estimate}), but an autoregression fits nearly as well."
    return f"{verdict} A level that drifts or steps looks the same."


def period(rows: float, rate: float) -> str:
    """A period in words: in rows, and in time if the rows have a rate."""
    return f"{figure(rows)} rows" + ("" if math.isnan(rate) else f" ({_duration(rows / rate)})")


def figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.12g}"


def _duration(seconds: float) -> str:
    for unit, length in _DURATIONS:
        if seconds >= 0.99 * length:
            count = figure(seconds / length)
            return f"{count} {unit}" if count == "1" else f"{count} {unit}s"
    return f"{figure(1 / seconds)} Hz"
