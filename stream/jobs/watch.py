"""The job `watch`: a metric's incidents, in plain sentences."""

import datetime
import math
from collections.abc import Iterator, Mapping
from typing import Any
from zoneinfo import ZoneInfo

from ...kernels.watch.band import COVERAGE
from ...kernels.watch.reasons import REASONS
from ..engine.engine import Engine
from .job import ZONE, Job, Reports, Suspicion, Units, span

Report = Mapping[str, Any]
_DAY = 86_400.0
_FIRST_DATE = 631_152_000  # 1990; an earlier time counts from a start


def findings(reports: Reports, units: Units) -> list[str]:
    said = []
    for channel, report in reports["watch"].items():
        own = _about(report, units)
        said += [sentence if channel is None else f"{channel}: {sentence}" for sentence in own]
    return said


def _about(report: Report, units: Units) -> Iterator[str]:
    samples = report["samples"]
    if report["learning"]:
        yield f"Still learning what is usual, after {_counted(samples, 'value')}: no alerts yet."
        yield from _absences(report, units)
        return
    yield _tally(report, samples, units)
    yield from _absences(report, units)
    if report["is_rate"]:
        step = "row" if math.isnan(report["last_time"]) else "second"
        restarts = _counted(report["restarts"], "restart")
        yield f"The values are the counter's rise in a {step}. It had {restarts}."
    for fields in zip(*report["latest"].values(), strict=True):
        incident = dict(zip(report["latest"], fields, strict=True))
        yield f"{_when(incident, units)}: {incident['reason']}{_figures(incident)}."
    if report["flat_rows"]:
        yield f"It is flat now, and has been for {report['flat_rows']:,} values."
    yield (
        f"{_pattern(report)} The band that is meant to hold {COVERAGE:.0%} of the values held "
        f"{report['coverage']:.1%}."
    )


def _absences(report: Report, units: Units) -> Iterator[str]:
    if report["stopped_rows"] and report["samples"]:
        last = _after(report["last_row"], report["last_time"], units)
        yield f"The values stop after {last}: the last {report['stopped_rows']:,} rows have none."
    if report["missing"] > (report["stopped_rows"] if report["samples"] else 0):
        yield f"No value is given in {report['missing']:,} of {_counted(report['rows'], 'row')}."
    if report["gaps"]:
        time, length = report["longest_gap_time"], report["longest_gap"]
        size = f"{length:,.0f} rows" if math.isnan(time) else span(length)
        gaps = "a gap" if report["gaps"] == 1 else f"{report['gaps']:,} gaps, the longest"
        start = _after(report["longest_gap_row"], time, units)
        yield f"It has {gaps} of {size} after {start}. A change within a gap may go unseen."


def _after(row: int, time: float, units: Units) -> str:
    return _when({"row": row, "time": time}, units).replace("Row", "row")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def _tally(report: Report, samples: int, units: Units) -> str:
    values = f"{samples:,} values"
    if _FIRST_DATE < report["last_time"] < 1e10:  # which shows a key whose rows have ceased
        values += f" up to {_after(report['last_row'], report['last_time'], units)}"
    if not report["incidents"]:
        return f"No incidents in {values}."
    total = f"{_counted(report['incidents'], 'incident')} in {values}"
    if (kept := len(report["latest"]["row"])) == report["incidents"]:
        return f"{total}."
    counts = ((reason, report[reason.replace(" ", "_")]) for reason in REASONS)
    listed = ", ".join(f"{reason} {count:,}" for reason, count in counts if count)
    return f"{total} ({listed}). These are the last {kept}."


def _when(incident: Report, units: Units) -> str:
    if not _FIRST_DATE < incident["time"] < 1e10:
        row = f"Row {incident['row'] + 1:,}"
        return row if math.isnan(incident["time"]) else f"{row}, at {incident['time']:,.10g} s"
    moment = datetime.datetime.fromtimestamp(incident["time"], ZoneInfo(units.get(ZONE, "UTC")))
    return moment.strftime("%Y-%m-%d %H:%M:%S %Z")


def _figures(incident: Report) -> str:
    reason, observed, expected = incident["reason"], incident["observed"], incident["expected"]
    if reason == "flat line":
        return f" at {observed:,.10g}"
    now, usual = told_apart(observed, expected)
    if reason.startswith("spread"):
        return f", with changes of about {now} from row to row, where {usual} was usual"
    about = "" if reason.startswith("spike") else "about "
    return f", {about}{now} where {usual} was expected"


def told_apart(observed: float, expected: float) -> tuple[str, str]:
    """Two figures with enough digits to show their difference, however large the offset."""
    largest, apart = max(abs(observed), abs(expected)), abs(observed - expected)
    digits = min(3 + int(math.log10(max(largest / apart, 1.0))), 15) if apart else 3
    return _figure(observed, digits), _figure(expected, digits)


def _figure(value: float, digits: int) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def _pattern(report: Report) -> str:
    if report["pattern"] != "none":
        return f"It follows a {report['pattern']} pattern."
    if math.isnan(report["interval"]):
        return "No daily or weekly pattern is looked for without times; source.rate gives them."
    if report["duration"] < 2 * _DAY:
        return "It is too soon to tell a daily pattern."
    if report["duration"] < 14 * _DAY:
        return "No daily pattern is in use, and it is too soon to tell a weekly one."
    return "No daily or weekly pattern is in use."


def _attention(engine: Engine) -> Any:
    incidents = engine.field("watch", "incidents")
    return () if incidents is None else incidents


def _mixed(reports: Reports, units: Units) -> str | None:
    if not any(report["is_mixed"] for report in reports["watch"].values()):
        return None
    return (
        "Rows that share a time differ much more than rows at successive times do, so several "
        "series seem to be mixed. Name the column that tells them apart with --column key=NAME."
    )


def _named(reports: Reports, sign: str) -> str | None:
    """What to call the columns whose reports have this sign, if any do."""
    found = [channel for channel, report in reports["watch"].items() if report[sign]]
    return ", ".join(channel or "the metric" for channel in found) or None


def _counter(reports: Reports, units: Units) -> str | None:
    if not (names := _named(reports, "is_counter")):
        return None
    return (
        f"The values of {names} rise and hardly ever fall, like a counter's. A change in its rate "
        "may be missed, and a restart raises alerts. To watch the rate, give "
        "--set nodes.watch.counter=true."
    )


def _stopped(reports: Reports, units: Units) -> str | None:
    if not (names := _named(reports, "stopped_rows")):
        return None
    return (
        f"The latest rows have no values for {names}. Blank rows raise no alerts, so check "
        "whatever reports it."
    )


JOB = Job(
    findings,
    front_page=("watch",),
    withholds={"mixed_series": ()},
    suspicions=(
        Suspicion("mixed_series", ("watch",), _mixed, sign="shared_times"),
        Suspicion("counter", ("watch",), _counter, sign="is_counter"),
        Suspicion("values_stopped", ("watch",), _stopped, sign="has_stopped"),
    ),
    attention=_attention,
)
