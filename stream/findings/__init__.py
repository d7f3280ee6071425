"""What the reports of a shipped job mean, in plain sentences."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

NAMES = ("calibration", "diagnosis", "health", "risk")
COUNTED = "counted"
"""The unit of a time that was made from a stated rate, and so shows nothing of the real timing."""
Reports = Mapping[str, Mapping[str | None, Mapping[str, Any]]]
"""One key's reports, by node and then by channel."""


def by_key(nodes: Mapping[str, list[dict[str, Any]]]) -> dict[Any, Reports]:
    """Regroup a graph's report. What all keys share appears under each."""
    grouped: dict[Any, dict[str, dict[str | None, Any]]] = {}
    for name, entries in nodes.items():
        for entry in entries:
            grouped.setdefault(entry["key"], {}).setdefault(name, {})[entry["channel"]] = entry
    shared = grouped.pop(None, {}) if len(grouped) > 1 else {}
    return {key: {**shared, **reports} for key, reports in grouped.items()}


def explain(name: str, reports: Reports, units: Mapping[str, str]) -> list[str]:
    try:
        return list(import_module(f"{__name__}.{name}").findings(reports, units))
    except KeyError as error:
        return [f"The {name} findings need {error}, which this config's nodes do not give."]
