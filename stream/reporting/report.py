"""What a run found, as data."""

import contextlib
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from ..engine.engine import Engine
from ..jobs import job
from ..jobs.job import Reports, Units
from .doubts import OF_TIMES, Doubt, suspected, withheld
from .wording import moment

Event = Mapping[str, Any]
"""An alert, as a report lists it."""
FORMAT = 1
WITHHELD = "The figures are withheld, since the doubts about the times of the rows make them wrong."


def by_key(nodes: Mapping[str, list[dict[str, Any]]]) -> dict[Any, Reports]:
    """Regroup a graph's report. What all keys share appears under each."""
    grouped: dict[Any, dict[str, dict[str | None, Any]]] = {}
    for name, entries in nodes.items():
        for entry in entries:
            grouped.setdefault(entry["key"], {}).setdefault(name, {})[entry["channel"]] = entry
    shared = grouped.pop(None, {}) if len(grouped) > 1 else {}
    return {key: {**shared, **reports} for key, reports in grouped.items()}


def attention(findings: str | None, engine: Engine) -> dict[Any, float]:
    """The keys that a job would have looked at first, and how urgently."""
    rule = job.find(findings).attention if findings else None
    if rule is None:
        return {}
    needs, names = rule(engine), engine.keys.names
    return {names[slot]: needs[slot] for slot in np.flatnonzero(needs).tolist() if slot in names}


def is_about_all_keys(findings: str | None) -> bool:
    return findings is not None and job.find(findings).is_about_all_keys


def explain(
    findings: str,
    reports: Reports,
    units: Units,
    doubts: Sequence[Doubt] = (),
    key: Any = None,
    alerts: Sequence[Event] = (),
) -> list[str]:
    """One key's findings, less those that the doubts withhold. `alerts` may be of any keys."""
    of_keys = {suspicion.kind for suspicion in job.find(findings).suspicions}
    common = [
        doubt
        for doubt in doubts
        if doubt["kind"] not in of_keys
        and (doubt["kind"] in OF_TIMES or doubt["key"] in (None, key))
    ]
    if withheld(findings, [doubt for doubt in common if doubt["kind"] in OF_TIMES]) is None:
        return [WITHHELD]
    own = suspected(job.find(findings).suspicions, None, reports, units)
    bearing = doubts if is_about_all_keys(findings) else [*common, *own]
    if (nodes := withheld(findings, bearing)) is None:
        return ["The figures are withheld, because of the doubts."]
    if latest := _latest([one for one in alerts if one.get("key") == key], units):
        reports = {**reports, job.ALERTS: latest}
    try:
        said = job.find(findings).findings({**reports, **{name: {} for name in nodes}}, units)
    except KeyError as error:
        return [f"The {findings} findings need {error}, which this config's nodes do not give."]
    if names := " and ".join(name for name in nodes if name in reports):
        said.append(f"The figures from {names} are withheld, because of the doubts.")
    return said


def _latest(alerts: Sequence[Event], units: Units) -> dict[str | None, dict[str, job.Raised]]:
    """The last alert of each channel and reason."""
    found: dict[str | None, dict[str, job.Raised]] = {}
    zone = ZoneInfo(units[job.ZONE]) if job.ZONE in units else None
    for (channel, reason), one in {(one["channel"], one["reason"]): one for one in alerts}.items():
        when = "" if one.get("time") is None else moment(one["time"], zone)
        value = math.nan if one["value"] is None else one["value"]
        found.setdefault(channel, {})[reason] = job.Raised(when, value)
    return found


def explained(
    account: dict[str, Any], nodes: dict[str, Any], findings: str | None, units: Units
) -> dict[str, Any]:
    """A whole report, from its account and the reports of its nodes."""
    said = []
    if findings and account["rows"]["read"]:
        grouped = by_key(nodes)
        if is_about_all_keys(findings):
            grouped = {None: next(iter(grouped.values()))}
        alerts: dict[Any, list[Event]] = {}
        for event in account.get("alerts", {}).get("recent", ()):
            alerts.setdefault(event.get("key"), []).append(event)
        for key, reports in grouped.items():
            text = explain(findings, reports, units, account["doubts"], key, alerts.get(key, ()))
            said.append({"key": key, "text": text})
    return account | {"findings": said, "nodes": nodes}


def as_json(report: dict[str, Any]) -> str:
    """Strict JSON, with one line for each key and channel."""
    nodes = [
        f"  {dump(name)}: [\n   " + ",\n   ".join(map(dump, entries)) + "]"
        for name, entries in report["nodes"].items()
    ]
    parts = [f" {dump(name)}: {dump(value)}" for name, value in report.items() if name != "nodes"]
    return "{\n" + ",\n".join([*parts, ' "nodes": {\n' + ",\n".join(nodes) + "}"]) + "\n}\n"


def dump(value: Any) -> str:
    """One line of JSON in ASCII, with null for NaN and infinity."""
    with contextlib.suppress(UnicodeEncodeError):  # msgspec is quicker, but escapes too little
        if (text := msgspec.json.encode(value, enc_hook=_strict)).isascii():
            return msgspec.json.format(text, indent=0).decode()
    return json.dumps(_strict(value), allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, complex):
        return _strict([value.real, value.imag])
    return [_strict(item) for item in value] if isinstance(value, list | tuple) else value
