"""Settling, from a column's name and first cells, how its times are written."""

import contextlib
import datetime
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ..errors import OptionError, Unreadable, quote
from . import dates, digits, hunches, names, numbers
from .calendars import SpreadsheetDays, Stored, Written, Years, decimals_of
from .counts import EPOCH_YEARS, Counts, Epoch
from .times import DECIMALS, NANOSECONDS, POSSIBLE, TimeColumn, TimeReader, UnknownUnit

_SPELLINGS = {
    "ns": "ns|nsecs?|nano(s|seconds?)",
    "us": "[uμ](s|secs?)|micro(s|seconds?)",
    "ms": "ms|msecs?|milli(s|seconds?)",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hours?",
    "d": "d|days?",
}
_WORDS = re.compile("[A-Z]?[a-z]{4,}|[A-Z]{5,}|(?<=[a-z])(?:[NUM][Ss]|Sec)$")
STORED = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_NUMERIC_FORMATS = ("spreadsheet", "years", "number")


def reader_for(
    column: TimeColumn,
    unit: str | None = None,
    time_format: str | None = None,
    is_utc: bool = False,
    wanted: Collection[str] = (),
) -> TimeReader:
    """The reader of a column, given what was stated about it.

    `is_utc` says that stored timestamps are. The columns that are `wanted` beside the time show
    what rate is likely.
    """
    cells = [c for c in column.sample if c is not None and not numbers.is_missing(str(c))]
    stored = [cell for cell in cells if isinstance(cell, STORED)]
    if 2 * len(stored) > len(cells):
        return Stored(column, stored, is_utc)
    if time_format is not None and time_format not in _NUMERIC_FORMATS:
        return Written(column, _compiled(time_format), time_format)
    cells = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in cells]
    texts = [cell for cell in cells if isinstance(cell, str) and not _is_number(cell)]
    if 2 * len(texts) > len(cells) - cells.count("0"):
        return _text_reader(column, texts)
    sample = _numbers(cells, column.number)
    if time_format == "spreadsheet":
        return _spreadsheet(column, sample)
    if time_format == "years":
        return Years(column, sample.values)
    if time_format == "number":
        return UnknownUnit(column, hunches.advice(sample, wanted))
    if unit is not None:
        return _stated(column, sample, unit, f"in {unit}")
    if (unit := unit_in(column.name)) == "d" and sample.is_within(*hunches.RECENT_DAYS):
        return _spreadsheet(column, sample)  # as days since 1970, they would lie in the future
    if unit is not None:
        return _stated(column, sample, unit, f"in {unit}, by its name")
    return _inferred(column, cells, sample, wanted)


def seconds_by_default(column: TimeColumn, is_utc: bool, wanted: Collection[str]) -> TimeReader:
    """The reader of a program's `time`, whose numbers are seconds unless they show otherwise."""
    sample = _numbers([c for c in column.sample if type(c) in (int, float)], column.number)
    advice = ""
    try:
        reader = reader_for(column, is_utc=is_utc, wanted=wanted)
    except OptionError as error:
        if not sample.values:
            raise
        reader, advice = UnknownUnit(column, ""), str(error)
    if not reader.is_known and abs(sample.middle) < POSSIBLE.stop / NANOSECONDS["s"]:
        if not advice and hunches.is_unlike_seconds(sample, wanted):
            advice = f"Confirm that with --set source.time_unit=s, or else {reader.advice}."
        if advice:
            text = f"The numbers in {quote(column.name)} were taken as seconds. {advice}"
            column.doubts.add("time_notation", text, subject=column.name)
        reader = _stated(column, sample, "s", "taken as seconds")
    return reader


def _compiled(time_format: str) -> re.Pattern[str]:
    if "%" not in time_format:
        raise OptionError(
            f'time_format {quote(time_format)} is neither a pattern such as "%Y-%m-%d %H:%M:%S" '
            f"nor one of {', '.join(map(repr, _NUMERIC_FORMATS))}"
        )
    return dates.compile_format(time_format)


def _is_number(text: str) -> bool:
    return numbers.is_number(text) and numbers.amount_in(text) is None


def _text_reader(column: TimeColumn, texts: Sequence[str]) -> TimeReader:
    if (style := dates.detect(texts)) is None:
        raise OptionError(
            f"{quote(texts[0])} in {quote(column.name)} is no time that Driftline knows. Set "
            'source.time_format, such as "%Y-%m-%d %H:%M:%S.%f", or use no time with '
            "--column time="
        )
    return Written(column, style, dates.styles()[style])


def _numbers(cells: Sequence[Any], number: numbers.NumberReader) -> hunches.Sample:
    values, has_point = [], []
    for cell in cells:
        with contextlib.suppress(Unreadable):
            if abs(value := number(cell)) < 1e19:
                text = number.plain(cell) if isinstance(cell, str) else None
                values.append(value)
                has_point.append(type(cell) is float or "." in (text or ""))
    return hunches.Sample(values, has_point)


def unit_in(name: str) -> str | None:
    words = [*re.findall(r"[^\W_]+", names.unit_of(name) or ""), *_WORDS.findall(name[-200:])]
    for unit, spelling in _SPELLINGS.items():
        if any(re.fullmatch(spelling, word.casefold()) for word in words):
            return unit
    return None


def _stated(column: TimeColumn, sample: hunches.Sample, unit: str, description: str) -> TimeReader:
    if unit in DECIMALS and int(sample.middle * NANOSECONDS[unit]) in EPOCH_YEARS:
        return Epoch(column, unit, description, is_stated=True)
    return Counts(column, unit, description)


def _spreadsheet(column: TimeColumn, sample: hunches.Sample) -> TimeReader:
    return SpreadsheetDays(column, max(map(decimals_of, sample.values), default=0))


def _inferred(
    column: TimeColumn, cells: Sequence[Any], sample: hunches.Sample, wanted: Collection[str]
) -> TimeReader:
    """The reader of numbers about which nothing was stated."""
    name = column.name.casefold()
    is_date = bool(re.search("(?<!up)date|month|year|yyyy", name))
    layout = digits.date_layout(cells, is_date)
    if layout is None and not is_date and hunches.epoch_unit(sample) is None:
        layout = digits.clock_layout(column.name, cells, has_date=False)
    if layout is not None:
        style = dates.compile_format(layout.time_format)
        reader = Written(column, style, f"in digits, as {layout.time_format}", layout.width)
        reader.time_format = layout.time_format
        if not layout.is_certain:
            note_inference(column, spelled(layout.time_format), layout.time_format)
        return reader
    if unit := hunches.epoch_unit(sample):
        return Epoch(column, unit, f"in {unit} since 1970", is_stated=False)
    if hunches.are_spreadsheet_days(sample, is_date):
        if not is_date:
            note_inference(column, "a spreadsheet's days since 1900", "spreadsheet")
        return _spreadsheet(column, sample)
    if not hunches.is_inertial(wanted) and (per_year := hunches.rows_per_year(sample, is_date)):
        if is_date or per_year == 12:
            if not is_date:
                note_inference(column, "years, a month apart", "years")
            return Years(column, sample.values)
        advice = "add --set source.time_format=years, or source.time_unit=s if they are seconds"
        column.doubts.add(
            "time_notation",
            f"{quote(column.name)} could hold years or seconds, so no unit was assumed: {advice}.",
            subject=column.name,
        )
        return UnknownUnit(column, advice)
    if sample.has_fractions and "date" not in name and sample.middle < 1e8:
        if digits.could_be_clock(cells):
            return digits.SecondsSoFar(column, "taken as seconds")
        return Counts(column, "s", "taken as seconds")
    if is_date and sample.is_within(10_000, 10**8):
        return UnknownUnit(
            column, "give the order of its digits, as in --set source.time_format=%d%m%Y"
        )
    return UnknownUnit(column, hunches.advice(sample, wanted))


def spelled(time_format: str) -> str:
    """A format of digits as people write it: "%H%M%S" is HHMMSS."""
    letters = {"Y": "YYYY", "y": "YY", "m": "MM", "d": "DD", "H": "HH", "M": "MM", "S": "SS"}
    return re.sub("%3?(.)", lambda match: letters.get(match[1], "fff"), time_format)


def note_inference(column: TimeColumn, meaning: str, time_format: str) -> None:
    """Raise the doubt about a reading of numbers that is likely, but not certain."""
    column.doubts.add(
        "time_notation",
        f"The numbers in {quote(column.name)} look like {meaning}, and were read so. Set "
        f'source.time_format to "{time_format}" to confirm that, or source.time_unit if they '
        "count seconds or another unit.",
        subject=column.name,
    )
