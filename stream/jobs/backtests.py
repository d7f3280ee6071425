"""What a backtest supports, in sentences. A test that could not be made supports nothing."""

import math
from collections.abc import Iterator

from .market_words import Report, count, length, percent, time_of_day

# A long recording makes every flaw significant, so a flaw must also be large enough to matter.
SIGNIFICANT = 0.01
_RATE_TOLERANCE = 1.2  # as a ratio to the promised rate
_HOUR_TOLERANCE = 1.8
_SHORTFALL_TOLERANCE = 1.1
_LOSS_TOLERANCE = 1.04
_CLUSTERING = 2.0  # the rate after a breach, as a ratio to the overall rate
_EXPECTED_BREACHES = 5
_NOTABLE_BREACH = 1.5  # times the value at risk


def of_spans(report: Report) -> Iterator[str]:
    trials, least = f"{count(report['n'], 'span')} of {length(report['span'])}", enough(report)
    if report["n"] >= least:
        yield from sentences(report, trials)
    elif not math.isnan(report["value_at_risk"]):
        yield f"That is untested so far: a backtest needs {least:,} spans, and has had {trials}."


def last_breach(report: Report) -> Iterator[str]:
    if report["last_breach"] > _NOTABLE_BREACH:
        span = length(report["span"]).removeprefix("1 ")
        yield (
            f"The last {span} lost {report['last_breach']:.1f} times the value at risk. One such "
            "move raises the forecast only as far as past ones have lasted, so allow a margin."
        )


def enough(report: Report) -> int:
    """The trials that a backtest needs."""
    return round(_EXPECTED_BREACHES / float(report["risk_level"]))


def sentences(report: Report, trials: str) -> Iterator[str]:
    """A backtest in words. `trials` counts and names them, as in "1,000 ticks"."""
    if not report["n"]:
        return
    level, rate = report["risk_level"], report["rate"]
    record = f"{rate:.2%} of {trials} breached the value at risk"
    if report["n"] < (least := enough(report)):
        yield f"Backtest: {record}. That is too few to judge by; wait for {least:,}."
        return
    differs, faults = _is_low(report, "kupiec"), list(_faults(report))
    if differs and rate > level * _RATE_TOLERANCE:
        faults.insert(0, "It understates the risk: allow a margin.")
        record += f", not {percent(level)}"
    is_close = level / _RATE_TOLERANCE <= rate <= level * _RATE_TOLERANCE
    if faults:
        yield f"The backtest fails: {record}. {' '.join(faults)}"
    elif differs and rate < level / _RATE_TOLERANCE:
        yield f"Backtest: {record}, not {percent(level)}. It errs on the safe side.{_more(report)}"
    elif report["kupiec_p_value"] < SIGNIFICANT and not is_close:
        yield (
            f"Backtest: {record}, against {percent(level)} promised. It is too early to say that "
            f"this is more than chance.{_more(report)}"
        )
    else:
        differs |= report["kupiec_p_value"] < SIGNIFICANT
        verdict = "close to" if differs else "within chance of"
        yield f"Backtest: {record}, {verdict} the {percent(level)} promised.{_more(report)}"
    if _is_low(report, "christoffersen") and report["repeat_rate"] > _CLUSTERING * rate:
        yield (
            f"Breaches come in runs: {percent(report['repeat_rate'])} of them were followed at "
            "once by another, so allow a margin after one."
        )


def _is_low(report: Report, test: str) -> bool:
    """Whether a test has failed.

    Findings are read again and again, so a fault must show in a sequential test.
    """
    return bool(report.get(f"sequential_{test}_p_value", math.nan) < SIGNIFICANT)


def _faults(report: Report) -> Iterator[str]:
    if _is_low(report, "hour") and report["worst_rate"] > _HOUR_TOLERANCE * report["risk_level"]:
        start, end = (time_of_day(3600 * hour) for hour in report["worst_hours"])
        yield f"From {start} to {end} the rate was {percent(report['worst_rate'])}."
    if _is_low(report, "loss") and report["loss_ratio"] > _LOSS_TOLERANCE:
        yield (
            f"Its quantile loss is {report['loss_ratio']:.2f} times that of a naive forecast from "
            "past returns alone, so its rises and falls mislead."
        )
    if _is_low(report, "shortfall") and report["shortfall_ratio"] > _SHORTFALL_TOLERANCE:
        yield f"Breaches averaged {report['shortfall_ratio']:.2f} times the expected shortfall."


def _more(report: Report) -> str:
    """What the other tests showed, where they could be made."""
    shown = []
    if report.get("hour_p_value", math.nan) >= SIGNIFICANT:
        shown.append("No time of day has stood out.")
    if (ratio := report.get("shortfall_ratio", math.nan)) > 0:
        why = ", which may yet be chance" if ratio > _SHORTFALL_TOLERANCE else ""
        shown.append(f"Breaches averaged {ratio:.2f} times the expected shortfall{why}.")
    if (ratio := report["loss_ratio"]) > 0:
        verdict = "better" if ratio < 1 else "slightly worse"
        if not _is_low(report, "loss"):
            so_far = f"{'better' if ratio < 1 else 'worse'} so far"
            verdict = so_far if report["loss_p_value"] < SIGNIFICANT else "no clear difference"
        shown.append(f"The quantile loss is {ratio:.2f} times a naive forecast's: {verdict}.")
    return "".join(f" {sentence}" for sentence in shown)


def why_none(report: Report, node: str) -> str:
    """Why a node that forecasts a span has no figure."""
    if report["is_too_sparse"]:
        return f"prices are too far apart. Set nodes.{node}.span to their spacing, such as 1h or 1d"
    return f"it needs prices that move, for at least {length(2 * report['span'])} and 20 rows"
