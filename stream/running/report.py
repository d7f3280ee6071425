"""What a run found, as data."""

import contextlib
import json
import math
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ...connectors.disk import replacing
from ...connectors.parsing.names import ENGINE, unit_of
from ...connectors.sinks.base import writing
from .. import findings
from ..errors import RunError
from .run import Run

FORMAT = 1
HTML, YAML = (".html", ".htm"), (".yaml", ".yml")
SUFFIXES = (".json", *HTML, *YAML)


def units(run: Run) -> dict[str, str]:
    """Each column's unit: from the config, else from the data's own header."""
    found = {}
    for converter in filter(None, (feed.source.converter for feed in run.intake.feeds)):
        for column, positions in converter.bound.items():
            if column not in ENGINE and (unit := unit_of(converter.names[positions[0]])):
                found[column] = unit
        if converter.rate:
            found["time"] = findings.COUNTED
    return found | run.config.units


def compose(run: Run, most_keys: int | None = None) -> dict[str, Any]:
    return explained(account(run), run.engine.report(most_keys), run.config.findings, units(run))


def explained(
    account: dict[str, Any], nodes: dict[str, Any], job: str | None, units: dict[str, str]
) -> dict[str, Any]:
    """A whole report, from its account and the reports of its nodes."""
    said = []
    if job and account["rows"]["read"]:
        for key, reports in findings.by_key(nodes).items():
            said.append({"key": key, "text": findings.explain(job, reports, units)})
    return account | {"findings": said, "nodes": nodes}


def account(run: Run) -> dict[str, Any]:
    """A copy of the parts of a report that cost nothing to work out."""
    ledger, engine = run.ledger, run.engine
    return {
        "format": FORMAT,
        "rows": {
            "read": ledger.read,
            "rejected": ledger.rejected,
            "late": engine.late,
            "lost": ledger.lost,
        },
        "keys": {"held": len(engine.keys.slots.keys() - {None}), "evicted": engine.evicted},
        "sinks": [
            {"uri": s.options.uri, "written": s.written, "dropped": s.dropped} for s in run.outlets
        ],
        "rejects": list(ledger.examples),
        "findings": [],
        "alerts": run.alerts.snapshot(),
    }


def write(run: Run, path: Path) -> None:
    if path.suffix.lower() in HTML:
        from ..viewing import document

        text = document.of_run(run)
    else:
        text = _kalibr(run, path) if path.suffix.lower() in YAML else as_json(compose(run))
    with writing(str(path)):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(text.encode())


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


def _kalibr(run: Run, path: Path) -> str:
    from ..findings.kalibr import kalibr_yaml

    sensors = findings.by_key(run.engine.report())
    try:
        if len(sensors) > 1:
            raise ValueError(f"it describes one sensor, and the data has {len(sensors)} keys")
        return kalibr_yaml(next(iter(sensors.values())), units(run))
    except ValueError as error:
        raise RunError(f"cannot write {path}: {error}") from None
