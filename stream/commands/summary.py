"""The summary at the end of a run."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from ...connectors.parsing.converter import Converter
from ...connectors.parsing.names import ENGINE
from ..graph import fitting
from ..running import report
from ..running.run import Run
from .terminal import safe

_KEYS_SHOWN = 5
_ROWS_SHOWN = 12
_FIELDS_SHOWN = 6
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
_PLAIN = ("key", "channel", "rows", "missing")


def table(*titles: str, numbers_from: int | None = None) -> Table:
    grid = Table(box=None, pad_edge=False, show_header=any(titles), header_style="dim")
    for i, title in enumerate(titles):
        is_number = numbers_from is not None and i >= numbers_from
        grid.add_column(
            Text(safe(title)), justify="right" if is_number else "left", overflow="fold"
        )
    return grid


def add_row(grid: Table, *cells: object) -> None:
    grid.add_row(*(Text(safe(cell)) for cell in cells))


def indented(content: RenderableType) -> Padding:
    return Padding(content, (0, 0, 0, 2), expand=False)


def figure(value: Any) -> str:
    if isinstance(value, np.ndarray | list | tuple):
        return " ".join(map(figure, value))
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float):
        return (
            "-"
            if math.isnan(value)
            else f"{value:,.0f}"
            if 1e4 <= abs(value) < 1e9
            else f"{value:.4g}"
        )
    return "-" if value is None else str(value)


def layout(converter: Converter) -> str:
    """How some data is read, in words."""
    facts = converter.survey.facts
    parts = ["a recording" if facts.get("recording") else facts["format"]]
    if "separator" in facts:
        parts.append(_SEPARATORS.get(facts["separator"], repr(facts["separator"])))
    parts += ["no header"] * (facts.get("header") is False)
    parts += [f"{facts['preamble']} lines of preamble skipped"] if "preamble" in facts else []
    parts += ["decimal comma"] * ("," in converter.decimals)
    parts += [facts["encoding"]] if "encoding" in facts else []
    return ", ".join(parts)


def choices(converter: Converter) -> Iterator[tuple[str, str]]:
    """Each graph column, and where it comes from."""
    if converter.rate:
        yield "time", f"a rate of {converter.rate:g} Hz"
    for column, positions in converter.bound.items():
        names = [converter.names[i] for i in positions]
        origin = " + ".join(f"column {name}" if name.isdigit() else name for name in names)
        how = f", {converter.time.description}" if column == "time" and converter.time else ""
        yield column, origin + how


def show(run: Run, out: Console) -> None:
    found = report.compose(run, _KEYS_SHOWN)
    if not run.config.findings or not found["findings"]:
        _show_nodes(run, found, out)
    for said in found["findings"]:
        out.print(
            Text(
                "\nFindings" + (f" for {safe(said['key'])}" if said["key"] is not None else ""),
                "bold",
            )
        )
        bullets = table("", "")
        for sentence in said["text"]:
            add_row(bullets, "-", sentence)
        bullets.padding = (0, 0, 0, 1)
        out.print(indented(bullets))
    if (more := found["keys"]["held"] - _KEYS_SHOWN) > 0:
        out.print(f"\n{more:,} more keys are not shown; --report FILE has them all.")
    out.print()
    out.print(_account(run, found))


def _account(run: Run, found: Mapping[str, Any]) -> Table:
    grid = table("", "")
    for source in (feed.source for feed in run.intake.feeds):
        if source.converter is None:
            add_row(grid, "source", f"{source.name} (no rows arrived)")
            continue
        add_row(grid, "source", f"{source.name} ({layout(source.converter)})")
        used = {*ENGINE, *(name.removesuffix("?") for name in run.engine.wiring.columns)}
        chosen = [(name, origin) for name, origin in choices(source.converter) if name in used]
        add_row(
            grid,
            "columns",
            "; ".join(n if n == origin else f"{n} = {origin}" for n, origin in chosen),
        )
    for cause in dict.fromkeys(run.left_out.values()):
        names = [name for name, why in run.left_out.items() if why == cause]
        add_row(grid, "left out", f"{', '.join(names)} (no {cause})")
    slots = list(run.engine.keys.slots.values())
    for name, node in run.engine.wiring.nodes.items():
        if count := max(fitting.waiting(one, slots) for one in node.instances):
            whose = f" for {count:,} of {len(slots):,} keys" * run.engine.keys.are_named
            add_row(grid, "not fitted", f"{name}{whose} (it waits for {node.fit:,} rows)")
    pace = (
        f", in {run.seconds:.2f} s ({run.rows_now / run.seconds:,.0f} a second)"
        if run.seconds
        else ""
    )
    add_row(
        grid, "rows", ", ".join(f"{count:,} {name}" for name, count in found["rows"].items()) + pace
    )
    if found["keys"]["held"]:
        evicted = f", {found['keys']['evicted']:,} evicted" * bool(found["keys"]["evicted"])
        add_row(grid, "keys", f"{found['keys']['held']:,}{evicted}")
    for i, count in enumerate(found["alerts"]["counts"]):
        add_row(
            grid,
            "" if i else "alerts",
            f"{count['count']:,} from {count['node']}: {count['reason']}",
        )
    for sink in run.outlets:
        dropped = f", and dropped {sink.dropped:,}" * bool(sink.dropped)
        add_row(grid, "wrote", f"{sink.written:,} rows to {sink.name}{dropped}")
    return grid


def _show_nodes(run: Run, found: Mapping[str, Any], out: Console) -> None:
    for name, entries in found["nodes"].items():
        if not run.ledger.read or not (fields := _fields(entries)):
            continue
        labels = [label for label in ("key", "channel") if entries[0][label] is not None]
        fields += ["missing"] * any(entry["missing"] for entry in entries)
        grid = table(*labels, *fields, numbers_from=len(labels))
        for entry in entries[:_ROWS_SHOWN]:
            add_row(grid, *(entry[label] for label in labels), *(figure(entry[f]) for f in fields))
        kernel = safe(repr(run.engine.wiring.nodes[name].kernel))
        out.print(
            Text.assemble("\n", (name, "bold"), "  ", (kernel, "dim")),
            no_wrap=True,
            overflow="ellipsis",
        )
        out.print(indented(grid))
        if len(entries) > _ROWS_SHOWN:
            out.print(indented(f"and {len(entries) - _ROWS_SHOWN} more"))


def _fields(entries: list[dict[str, Any]]) -> list[str]:
    """The first few estimates that are short and known, and any test's verdict."""
    short = [
        name
        for name, value in entries[0].items()
        if name not in _PLAIN
        and not name.endswith(("stderr", "effective_n"))
        and not isinstance(value, dict)
        and np.ndim(value) < 2
        and np.size(value) <= 4
        and any(figure(entry[name]).strip("-0 ") for entry in entries)
    ]
    return [name for i, name in enumerate(short) if i < _FIELDS_SHOWN or name == "p_value"]
