"""`driftline explain`: the report and findings of a state that a device has dumped."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.text import Text

from ...connectors.wording import amount
from ..config.model import Config
from ..engine.engine import Engine
from ..errors import CheckpointError, ConfigError
from ..export import folder, layout, pace, subject
from ..export.folder import Exported
from ..export.layout import Account
from ..reporting import report
from ..reporting.doubts import SPOIL_ALL
from ..reporting.wording import safe
from ..running.suspicions import Suspicions
from ..running.units import as_configured
from . import reports, summary
from .terminal import Terminal, console

_LARGEST_BYTES = 2**28


def explain(origin: Path | Config, path: Path, files: Sequence[Path], terminal: Terminal) -> None:
    """Print and write the findings of a device's state.

    `origin` is what was exported, or where to.
    """
    with path.open("rb") as file:
        state = file.read(_LARGEST_BYTES)
    exported = folder.read(origin, state) if isinstance(origin, Path) else _of(origin)
    for one in files:
        reports.vet(one, exported.findings)
        if one.resolve() == path.resolve():
            raise ConfigError("--report", f"{one} is the state, and would be overwritten")
    account = exported.layout.restore(state, exported.engine, None, str(path))
    found = _report(exported, account, path)
    _show_findings(found, exported.engine, out := console())
    facts = summary.table("", "")
    summary.add_row(facts, "state", f"{path} ({len(state):,} bytes)")
    summary.add_row(facts, "rows", ", ".join(f"{n:,} {name}" for name, n in found["rows"].items()))
    summary.add_row(facts, "time", pace.described(account))
    if account.shift:
        summary.add_row(
            facts, "clock", f"started again, so its times are {amount(account.shift, 'day')} on"
        )
    summary.add_alerts(facts, found)
    out.print("", facts, sep="\n")
    for one in files:
        reports.save(one, _text(one, exported, found, path))
        terminal.tell(f"report written to {one}")


def _of(config: Config) -> Exported:
    engine = subject.nodes_of(as_configured(config).engine()[0])
    drops_late, rate = config.time.late != "keep", subject.stated_rate(config)
    return Exported(engine, layout.of(engine), config.findings, config.units, drops_late, rate)


def _report(exported: Exported, account: Account, path: Path) -> dict[str, Any]:
    """A device's report, in the form of a run's."""
    engine, units = exported.engine, exported.units
    rows = {"read": account.rows, "rejected": account.timeless, "late": engine.late, "lost": 0}
    if min(rows.values()) < 0:
        raise CheckpointError(f"{path} is damaged: it has a negative count of rows")
    suspicions = Suspicions(exported.findings, lambda _: None)
    suspicions.look(engine, units, None)
    counts = [{"node": n, "reason": r, "count": count} for (n, r), count in account.alerts.items()]
    outline = {
        "format": report.FORMAT,
        "rows": rows,
        "keys": {"held": 0, "evicted": 0},
        "sinks": [],
        "rejects": [],
        "doubts": [*pace.doubts(account, rows, exported), *suspicions.found],
        "findings": [],
        "alerts": {"counts": counts, "recent": []},
    }
    return report.explained(outline, engine.report(), exported.findings, units)


def _show_findings(found: dict[str, Any], engine: Engine, out: Console) -> None:
    """A job withholds its own findings. Without one, leave out the nodes that the doubts spoil."""
    is_spoilt = any(doubt["kind"] in SPOIL_ALL for doubt in found["doubts"])
    spoilt = subject.following_time(engine) if is_spoilt and not found["findings"] else []
    sound = {name: entries for name, entries in found["nodes"].items() if name not in spoilt}
    summary.show_findings(found | {"nodes": sound}, engine, out)
    if spoilt:
        text = f"The figures of {', '.join(spoilt)} are withheld, and their alerts may be wrong."
        out.print("", Text(safe(text)), sep="\n")


def _text(file: Path, exported: Exported, found: dict[str, Any], path: Path) -> str:
    if reports.have_plots([file]):
        return _page(exported, found, path)
    engine, findings, units = exported.engine, exported.findings, exported.units
    extra = reports.extra_text(file, findings, engine, units, found["doubts"])
    return extra or report.as_json(found)


def _page(exported: Exported, found: dict[str, Any], path: Path) -> str:
    from ..viewing import document, status
    from ..viewing.traces import Tracer

    if document.bokeh_folder() is None:
        raise ConfigError("--report", f"an HTML report {document.NEEDS_BOKEH}")
    tracer = Tracer()
    tracer.watch(exported.engine)
    content = document.contents(tracer, exported.units, exported.findings, found["doubts"])
    note = "A device keeps no history, so there are no plots against time, nor times of alerts."
    about = {"title": safe(path.name), "description": note, "status": status.of_report(found)}
    return document.render(about | content)
