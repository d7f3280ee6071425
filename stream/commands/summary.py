"""The summary at the end of a run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from ...connectors.parsing.names import ENGINE
from ...connectors.wording import amount
from ..engine import fitting
from ..engine.engine import Engine
from ..reporting.report import is_about_all_keys
from ..reporting.sources import choices, converters, layout
from ..reporting.wording import delivered, figure, safe
from ..running import account
from ..running.run import Run

_KEYS_SHOWN = 5
_ROWS_SHOWN = 12
_FIELDS_SHOWN = 6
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


def show(run: Run, out: Console) -> None:
    found = account.whole_report(run, _KEYS_SHOWN)
    show_findings(found, run.engine, out)
    more = found["keys"]["held"] - _KEYS_SHOWN
    if more > 0 and not is_about_all_keys(run.config.findings):
        keys = "1 more key is" if more == 1 else f"{more:,} more keys are"
        out.print(f"\n{keys} not shown; --report FILE has them all.")
    out.print()
    out.print(_account(run, found))


def show_findings(found: Mapping[str, Any], engine: Engine, out: Console) -> None:
    """The doubts of a report, and then its findings, or if it has none the figures of its nodes."""
    if found["doubts"]:
        _show_list("Doubts", "bold yellow", [doubt["text"] for doubt in found["doubts"]], out)
    if not found["findings"]:
        _show_nodes(engine, found, out)
    for said in found["findings"]:
        title = "Findings" if said["key"] is None else f"Findings for {safe(said['key'])}"
        _show_list(title, "bold", said["text"], out)


def add_alerts(grid: Table, found: Mapping[str, Any]) -> None:
    for i, one in enumerate(found["alerts"]["counts"]):
        add_row(
            grid, "" if i else "alerts", f"{one['count']:,} from {one['node']}: {one['reason']}"
        )


def _show_list(title: str, style: str, sentences: list[str], out: Console) -> None:
    bullets = table("", "")
    for sentence in sentences:
        add_row(bullets, "-", sentence)
    bullets.padding = (0, 0, 0, 1)
    out.print(Text(f"\n{title}", style))
    out.print(indented(bullets))


def _account(run: Run, found: Mapping[str, Any]) -> Table:
    grid = table("", "")
    for source in (feed.source for feed in run.intake.feeds):
        if source.converter is None:
            add_row(grid, "source", f"{source.name} (no rows arrived)")
            continue
        add_row(grid, "source", f"{source.name} ({layout(source.converter)})")
        used = {*ENGINE, *(name.removesuffix("?") for name in run.engine.wiring.columns)}
        chosen = [(name, origin) for name, origin in choices(source.converter) if name in used]
        add_row(grid, "columns", "; ".join(n if n == at else f"{n} = {at}" for n, at in chosen))
    for cause in dict.fromkeys(run.graph.left_out.values()):
        names = [name for name, why in run.graph.left_out.items() if why == cause]
        add_row(grid, "left out", f"{', '.join(names)} (no {cause})")
    slots = list(run.engine.keys.slots.values())
    for name, node in run.engine.wiring.nodes.items():
        if count := max(fitting.waiting(one, slots) for one in node.instances):
            whose = (
                f" for {count:,} of {amount(len(slots), 'key')}"
                if run.engine.keys.are_named
                else ""
            )
            add_row(grid, "not fitted", f"{name}{whose} (it waits for {node.fit:,} rows)")
    # Without sequence numbers, a count of 0 lost would vouch for what nothing has looked at.
    is_numbered = any(
        {"seq", "key_seq"} & one.bound.keys() for one in converters(run.reading.intake)
    )
    rows = {name: n for name, n in found["rows"].items() if n or name != "lost" or is_numbered}
    counts, seconds = [f"{n:,} {name}" for name, n in rows.items()], run.reading.seconds
    if seconds:
        counts.append(f"in {seconds:.2f} s ({run.reading.rows / seconds:,.0f} a second)")
    add_row(grid, "rows", ", ".join(counts))
    if held := found["keys"]["held"]:
        evicted = found["keys"]["evicted"]
        add_row(grid, "keys", f"{held:,}, {evicted:,} evicted" if evicted else f"{held:,}")
    add_alerts(grid, found)
    for sink in run.outlets:
        add_row(grid, "wrote", delivered(sink))
    return grid


def _show_nodes(engine: Engine, found: Mapping[str, Any], out: Console) -> None:
    for name, entries in found["nodes"].items():
        if not found["rows"]["read"] or not (fields := _fields(entries)):
            continue
        labels = [label for label in ("key", "channel") if entries[0][label] is not None]
        if any(entry["missing"] for entry in entries):
            fields.append("missing")
        grid = table(*labels, *fields, numbers_from=len(labels))
        for entry in entries[:_ROWS_SHOWN]:
            add_row(grid, *(entry[label] for label in labels), *(figure(entry[f]) for f in fields))
        kernel = safe(engine.wiring.nodes[name].operator)
        title = Text.assemble("\n", (name, "bold"), "  ", (kernel, "dim"))
        out.print(title, no_wrap=True, overflow="ellipsis")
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
