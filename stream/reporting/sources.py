"""How the data was read, in words."""

from collections.abc import Iterator

from ...connectors.parsing.converter import Converter
from ...connectors.sources.intake import Intake
from ...connectors.wording import amount
from ..jobs.job import COUNTED

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
_OF_LOGS = ("topic", "frame")  # they stand among the units
_CLOCKS = {"recorded": "the time of recording"}


def converters(intake: Intake) -> list[Converter]:
    return [feed.source.converter for feed in intake.feeds if feed.source.converter]


def units(intake: Intake) -> dict[str, str]:
    """The units that headers and recordings give, and the topic and frame of a robot's log."""
    found: dict[str, str] = {}
    for converter in converters(intake):
        found |= converter.units
        if converter.rate:
            found["time"] = COUNTED
        facts = converter.survey.facts
        for name in _OF_LOGS:
            if fact := facts.get(name) or facts.get("units", {}).get(name):
                found.setdefault(name, fact)
    return found


def layout(converter: Converter) -> str:
    """How some data is read, in words."""
    facts = converter.survey.facts
    parts = ["a recording" if facts.get("recording") else facts["format"]]
    if "separator" in facts:
        parts.append(_SEPARATORS.get(facts["separator"], repr(facts["separator"])))
    parts += [f"{name} {facts[name]}" for name in (*_OF_LOGS, "magnetometer") if facts.get(name)]
    notes = {
        "no header": facts.get("header") is False,
        f"{amount(facts.get('preamble', 0), 'line')} of preamble skipped": "preamble" in facts,
        "decimal comma": "," in converter.decimals,
        facts.get("encoding", ""): "encoding" in facts,
    }
    parts += [note for note, holds in notes.items() if holds]
    return ", ".join(filter(None, [*parts, facts.get("remark")]))


def choices(converter: Converter) -> Iterator[tuple[str, str]]:
    """Each graph column, and where it comes from."""
    if converter.rate:
        yield "time", f"a rate of {converter.rate:g} Hz"
    stacked = converter.stacker.positions if converter.stacker else {}
    for column, positions in converter.bound.items():
        if column in stacked:
            continue
        names = [converter.names[i] for i in positions]
        origin = " + ".join(f"column {name}" if name.isdigit() else name for name in names)
        how = f", {converter.time.description}" if column == "time" and converter.time else ""
        if origin == "time" and (clock := converter.survey.facts.get("clock")):
            origin, how = _CLOCKS.get(clock, clock), ""
        if column == "time" and converter.time and converter.time.zone:
            how += f", in {converter.time.zone}"
        yield column, origin + how
    if stacked:
        yield "key", "the header"
        yield "price", f"{len(stacked):,} columns"
