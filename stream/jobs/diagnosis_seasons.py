"""The findings of `diagnose` for a series with seasons, from the report of its `seasons` node."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import diagnosis_words as words
from .diagnosis_words import LEVEL, SHORT, p

Report = Mapping[str, Any]

_WITHIN_LAGS = 13  # the longest season that the other nodes' lags take up
_SLIGHT_GROWTH = 0.4
_MOST_HARMONICS = 24  # with more, a value for each row of the cycle is the simpler model
_MOST_ERROR_LAGS = 4
_STRONG_ECHO = 0.3  # an autocorrelation, a cycle apart


def periods(report: Report) -> list[float]:
    return [period for period in report["period"] if not math.isnan(period)]


def decides(report: Report) -> bool:
    """Whether this report is the better guide.

    In a short series, lags do better on a short cycle that changes or follows no calendar.
    """
    if report["level"] == "seasonal unit root":
        return True
    if report["absent"] and (report["level"] == "exact" or not math.isnan(report["p_value"])):
        return True  # no other node knows of those rows
    found = periods(report)
    changes = report["evolves"] or abs(report["growth"]) > _SLIGHT_GROWTH
    is_loose = changes or any(period != round(period) for period in found)
    if not found or (max(found) <= _WITHIN_LAGS and is_loose and report["n"] < SHORT):
        return False
    return report["level"] == "exact" or not math.isnan(report["p_value"])


def findings(report: Report, period: str) -> list[str]:
    """The sentences about a series with seasons. `period` is the one about its periods."""
    if report["level"] == "seasonal unit root":
        return _with_a_seasonal_root(report, period)
    if report["level"] == "exact":
        what = "the pattern repeats exactly" if periods(report) else "it is a straight line"
        return [f"No noise: {what}, so no test applies.", period]
    if not periods(report):
        return _without_a_season(report, period)
    season = "season" if len(periods(report)) == 1 else "seasons"
    sentences = [_level(report, season), period, *_change_of_pattern(report)]
    if report["change_p_value"] >= LEVEL:
        return [*sentences, words.changes_wander(report["change_p_value"])]
    rest = {"stationary": f"what is left without the {season}"}
    rest["trend"] = f"{rest['stationary']} and the line"
    subject = rest.get(report["level"], f"its changes from row to row, without the {season}")
    return [
        *sentences,
        f"What follows describes {subject}.",
        *_description(report),
        *_model(report),
    ]


def _description(report: Report, has_cycle: bool = False) -> list[str]:
    acf, arch = report["acf"], _arch(report["arch_p_value"])
    whiteness = words.whiteness(report["white_p_value"], acf)
    echoes = [abs(acf[round(period)]) for period in periods(report) if round(period) < len(acf)]
    if report["evolves"] and max(echoes, default=0) > _STRONG_ECHO:
        left = (
            "AR order and memory would only reflect the correlation from one cycle to the next. "
            "If that is near 1, take a seasonal difference and run again."
        )
        return [whiteness, left, arch]
    return [whiteness, _order(report), arch, words.memory(report, has_cycle)]


def _without_a_season(report: Report, period: str) -> list[str]:
    p_value, slope = report["p_value"], report["slope"]
    changes = "What follows describes its changes from row to row."
    if report["level"] == "stationary":
        sentences = [words.stationary(p_value)]
    elif report["level"] == "trend":
        sentences = [words.trend(slope, p_value), "What follows describes it without the line."]
    elif report["level"] == "hidden unit root":
        sentences = [words.hidden_unit_root(slope), changes]
    else:
        sentences = [words.unit_root(p_value, slope, report["n"]), changes]
    if report["change_p_value"] >= LEVEL:
        return [sentences[0], words.changes_wander(report["change_p_value"])]
    *tests, memory = _description(report, has_cycle=period != words.NO_PERIOD)
    return [*sentences, *tests, period, memory]


def _with_a_seasonal_root(report: Report, period: str) -> list[str]:
    lag, wanders = round(report["period"][0]), report["change_p_value"] >= LEVEL
    subject = "its seasonal differences"
    if wanders:
        test = f"Dickey-Fuller {p(report['change_p_value'])}"
        subject = f"the row-to-row changes of {subject}, which wander too ({test})"
    lags = min(report["ar_order"], _MOST_ERROR_LAGS, lag - 1)
    return [
        "Probably not stationary: each place in the cycle wanders by itself, like a series with a "
        f"seasonal unit root. Take a seasonal difference, x[t] - x[t-{lag}]. A pattern that "
        "changed abruptly, or that returns slowly, can look the same.",
        period,
        f"What follows describes {subject}.",
        *_description(report),
        f"A model to start from: ARIMA.fit(x, order=({lags}, {int(wanders)}, {int(wanders)}), "
        f"seasonal=(0, 1, 1, {lag})).",
    ]


def about_periods(report: Report, rate: float) -> str:
    rate = 1 / report["step"] if report["absent"] else rate
    first, *others = (words.period(period, rate) for period in periods(report))
    sentence = f"Dominant period: about {first}"
    if others:
        count = "a second season" if len(others) == 1 else "other seasons"
        return f"{sentence}, with {count} of about {' and '.join(others)}."
    if report["harmonics"][0] > 1:
        return f"{sentence}, with other peaks at its harmonics, since it is not a sine wave."
    return f"{sentence}."


def _level(report: Report, season: str) -> str:
    p_value, slope, beneath = report["p_value"], report["slope"], f"beneath the {season}"
    if report["level"] == "stationary":
        return (
            f"Stationary apart from the {season}: it keeps returning to its mean "
            f"(Dickey-Fuller {p(p_value)})."
        )
    if report["level"] == "trend":
        return words.trend(slope, p_value, f"{beneath} it")
    if report["level"] == "hidden unit root":
        return words.hidden_unit_root(slope, f"{beneath}, its")
    return words.unit_root(p_value, slope, report["n"], f"{beneath} it")


def _change_of_pattern(report: Report) -> list[str]:
    sentences, growth = [], report["growth"]
    if abs(growth) > _SLIGHT_GROWTH:
        sentence = f"The pattern {'grows' if growth > 0 else 'shrinks'} over the series."
        if report["positive"]:
            sentence += " If its size follows the level, take logarithms and run again."
        sentences.append(sentence)
    if report["evolves"]:
        sentences.append(
            "The pattern changes from one cycle to the next. Only its steady part was taken out, "
            "so the tests are rough."
        )
    return sentences


def _order(report: Report) -> str:
    order = report["ar_order"]
    if order == 0 and report["white_p_value"] >= LEVEL:
        return words.NO_ORDER
    return f"AR order {order} by BIC.{words.remark_on_order(order, len(report['acf']) - 1)}"


def _arch(p_value: float) -> str:
    if math.isnan(p_value):
        return words.TOO_FEW_FOR_ARCH
    return words.arch(p_value < LEVEL, p_value, f"McLeod-Li {p(p_value)}")


def _model(report: Report) -> list[str]:
    """Waves for a steady, smooth pattern about a line, and smoothing for one that moves."""
    found = sorted(periods(report))
    longest, needed = found[-1], int(np.nanmax(report["harmonics"]))
    harmonics = min(needed, _MOST_HARMONICS, int(found[0] / 2))
    wanders, has_slope = report["level"].endswith("unit root"), not math.isnan(report["slope"])
    moves = wanders or report["evolves"] or abs(report["growth"]) > _SLIGHT_GROWTH
    # One season of the longest period holds all those that divide it.
    holds_all = all(abs(longest / one - round(longest / one)) < 0.005 for one in found)
    is_whole = abs(longest - round(longest)) < (0.002 * longest if report["evolves"] else 1e-3)
    if holds_all and is_whole and (moves or harmonics < needed):
        trend = "trend=True, " if has_slope else ""
        return [f"A model to start from: HoltWinters.fit(x, {trend}period={round(longest)})."]
    listed = [float(f"{period:.6g}") for period in found]
    shown = [int(period) if period.is_integer() else period for period in listed]
    arguments = ["trend=1"] if has_slope else []
    arguments.append(f"period={shown if shown[1:] else shown[0]}")
    if harmonics > 1:
        arguments.append(f"harmonics={harmonics}")
    if lags := min(report["ar_order"] + wanders, _MOST_ERROR_LAGS):
        arguments.append(f"error_order={lags}")
    return [f"A model to start from: Regression({', '.join(arguments)})."]
