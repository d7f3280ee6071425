"""`driftline inspect`: how a file is read, and the config that says so."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...connectors.batch import Batch
from ...connectors.control import Control
from ...connectors.errors import DataError
from ...connectors.formats.encoding import exact_times
from ...connectors.options import SourceOptions
from ...connectors.parsing import dates
from ...connectors.parsing.asides import SETTINGS
from ...connectors.parsing.converter import Converter
from ...connectors.parsing.names import ENGINE, USUAL, Request
from ...connectors.parsing.times import TimeReader
from ...connectors.sources.intake import Intake
from ..reporting.sources import choices, layout
from ..reporting.wording import moment, safe
from ..running.ledger import Ledger
from .summary import add_row, table
from .terminal import Terminal, console

_EXAMPLES = 3
_KEYS_COUNTED = 100_000


def everything(options: SourceOptions) -> Request:
    """All columns: the usual and the mapped ones as numbers, and the others as they are."""
    names = dict.fromkeys([*USUAL, *options.columns])
    return Request((), tuple(name for name in names if name not in ENGINE), rest=True)


@dataclass
class _Tally:
    first: Batch = field(default_factory=Batch)
    keys: set[str] = field(default_factory=set)
    last_time: Any = None
    repeated: int = 0
    backward: int = 0
    filtered: int = 0

    def add(self, batch: Batch) -> None:
        if len(self.first) < _EXAMPLES:
            self.first = Batch.join([self.first, batch[: _EXAMPLES - len(self.first)]])
        if "key" in batch.columns and len(self.keys) < _KEYS_COUNTED:
            self.keys.update(batch.columns["key"].tolist())
        if (time := batch.columns.get("time")) is not None:
            joined = time if self.last_time is None else np.concatenate([self.last_time, time])
            self.repeated += int((joined[1:] == joined[:-1]).sum())
            self.backward += int((joined[1:] < joined[:-1]).sum())
            self.last_time = time[-1:]


def inspect(options: SourceOptions, limit: int, terminal: Terminal, control: Control) -> None:
    """Read the first rows of a source, and print what was made of them."""
    control.doubts.announce = lambda _: None  # they are shown with the other facts
    intake = Intake([options], everything(options), control)
    ledger, tally = Ledger(control), _Tally()
    try:
        intake.open()
        while ledger.read < limit and not control.is_stopping():
            if (delivery := intake.read(limit - ledger.read, 0.05)) is None:
                break
            ledger.reject(delivery.rejects)
            ledger.read += len(delivery.batch)
            tally.filtered += delivery.filtered
            if len(delivery.batch):
                tally.add(delivery.batch)
    finally:
        intake.close()
    if (converter := intake.feeds[0].source.converter) is None:
        raise DataError(f"{options.uri}: no rows arrived")

    facts = table("", "")
    for doubt in control.doubts.listed():
        add_row(facts, "doubt", doubt["text"])
    add_row(facts, "format", layout(converter))
    more = " (the first; --limit reads more)" if ledger.read >= limit else ""
    filtered = f", {tally.filtered:,} filtered" if tally.filtered else ""
    add_row(facts, "rows", f"{ledger.read:,} read{more}, {ledger.rejected:,} rejected{filtered}")
    add_row(facts, "time", _about_time(converter, tally))
    if tally.keys:
        some = ", ".join(sorted(tally.keys)[:8]) + (", ..." if len(tally.keys) > 8 else "")
        add_row(facts, "keys", f"{len(tally.keys):,}: {some}")
    for i, topic in enumerate(converter.survey.facts.get("topics", ())):
        add_row(facts, "" if i else "topics", topic)
    grid = table(
        "", "column", "read as", *(f"row {i + 1}" for i in range(len(tally.first))), numbers_from=3
    )
    roles = {at: column for column, positions in converter.bound.items() for at in positions}
    for i, name in enumerate(converter.names if len(tally.first) else ()):
        cells = tally.first.columns[roles.get(i, f"#{i}")]
        shown = exact_times(cells, "s") if roles.get(i) == "time" else cells.tolist()
        add_row(grid, i + 1, name, roles.get(i, ""), *(_short(cell) for cell in shown))
    out = console(stderr=False)
    out.print(facts, "", grid, "", sep="\n")
    print("\n".join(map(safe, _source_table(options, converter))))


def _short(cell: Any) -> str:
    text = f"{cell:.10g}" if type(cell) is float else str(cell)
    return text if len(text) <= 22 else text[:19] + "..."


def _about_time(converter: Converter, tally: _Tally) -> str:
    text = dict(choices(converter)).get("time")
    if text is None:
        return "none found. Name its column with --column time=NAME, or set source.rate"
    if converter.time and not converter.time.is_known:
        text += f": {converter.time.advice}"
    elif tally.last_time is not None and tally.first.clock is not None:
        ends = (tally.first.clock[0], tally.last_time.view(np.int64)[0])
        text += "; from " + " to ".join(moment(end / 1e9) for end in ends)
    repeated = "1 stamp repeats" if tally.repeated == 1 else f"{tally.repeated:,} stamps repeat"
    backward = "1 steps" if tally.backward == 1 else f"{tally.backward:,} step"
    return f"{text}; {repeated} and {backward} back"


def _source_table(options: SourceOptions, converter: Converter) -> Iterator[str]:
    """What was given and what was detected, so that pasting it settles both."""
    defaults = SourceOptions()
    given = {name: getattr(options, name) for name in options.__struct_fields__}
    settings = {k: v for k, v in given.items() if v != getattr(defaults, k) and k != "columns"}
    facts = converter.survey.facts
    settings |= {name: facts[name] for name in ("separator", "encoding") if name in facts}
    if "topic" in facts:
        topics = [facts["topic"], facts["magnetometer"]]
        settings["topic"] = topics if facts["magnetometer"] else facts["topic"]
    if facts.get("header") is False:
        settings |= {"header": False} | ({"skip": facts["preamble"]} if "preamble" in facts else {})
    if converter.decimals == {","}:
        settings["decimal"] = ","
    if converter.rate:
        settings["rate"] = converter.rate
    if converter.time and not options.time_format:
        settings |= _time_settings(converter.time, converter.time_sample)
    yield "[source]"
    yield from (f"{name} = {_toml(value)}" for name, value in settings.items())
    if converter.time and not converter.time.is_known:
        yield f"# time_unit is unknown: {converter.time.advice}"
    yield from ("", "[source.columns]")
    for column in ENGINE:
        if options.columns.get(column) == "" or (column == "key" and converter.empty_keys):
            yield f'{column} = ""'
    yield from (f"{c} = {_toml(options.columns[c])}" for c in SETTINGS if c in options.columns)
    for column, positions in converter.bound.items():
        names = [converter.names[i] for i in positions]
        given_as = [
            i + 1 if n.isdigit() or converter.names.count(n) > 1 else n
            for i, n in zip(positions, names, strict=True)
        ]
        if column == "key" and "+" in str(options.columns.get("key")):
            given_as = [str(options.columns["key"])]
        key = column if re.fullmatch(r"[\w-]+", column, re.ASCII) else _toml(column)
        yield f"{key} = {_toml(given_as if len(given_as) > 1 else given_as[0])}"


def _time_settings(time: TimeReader, sample: Sequence[Any]) -> dict[str, str]:
    """The settings that leave nothing about the time to be guessed."""
    if time.time_format:
        return {"time_format": time.time_format}
    if time.unit and time.description != "as stored":
        return {"time_unit": time.unit}
    if time.style and time.style in dates.NUMERIC:
        example = next(str(cell) for cell in sample if time.style.fullmatch(str(cell).strip()))
        return {"time_format": dates.format_like(example, time.style)}
    return {}


def _toml(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if safe(text) == text else json.dumps(value)
