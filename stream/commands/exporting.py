"""`driftline export`: a config as a C object, with what a checkpoint learned and a file shows."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import msgspec
import numpy as np

from ...connectors.batch import Batch
from ...connectors.options import SinkOptions
from ...kernels.portable.budget import Budget
from .. import archive
from ..config import editions
from ..config.model import Checkpoint, Config, Record
from ..engine import snapshot
from ..engine.conductor import NEVER
from ..engine.engine import Engine
from ..errors import CheckpointError, ConfigError
from ..export import example, folder, subject
from ..export.spelling import identifier
from ..export.subject import Subject
from ..reporting.units import assumed
from ..running import account, loop, units
from ..running.run import Run
from ..running.stage import Beat, Stage
from ..running.suspicions import Suspicions
from .session import controlled
from .summary import add_row, table
from .terminal import Terminal, console

_CAVEATS = {
    "native": "it may use any instruction of this processor; for other machines, name a --target",
    "cortex-m7": "it needs doubles in hardware; for an M7 without them, use --target cortex-m4",
    "cortex-m4": "doubles are done in software, at some 100 instructions a sum. Some nodes work in "
    "blocks, on rows that take many times the mean, so queue the samples",
}
_MENDED = (
    *("wrap", "week", "midnight", "restart", "bad_stamp"),
    *("time_unit_changed", "hour_carried_on", "stamped_on_arrival"),
)


@dataclasses.dataclass
class Request:
    target: str
    to: Path
    name: str | None
    checkpoint: Path | None
    key: str | None
    without: Sequence[str]
    has_source: bool  # which shows the columns and their units, and gives the example its rows
    limit: int  # of those rows


class _Keeping(Stage):
    """Keeps the rows that would reach the graph, and lets none through."""

    def __init__(self) -> None:
        self.batches: list[Batch] = []

    def take(self, batch: Batch) -> Iterable[Batch]:
        if len(batch) and not isinstance(batch, Beat):
            self.batches.append(batch)
        return ()


def export(config: Config, request: Request, terminal: Terminal) -> None:
    run, rows = _read(config, request, terminal) if request.has_source else (None, None)
    if request.checkpoint:
        engine, key = _learned(config, request.checkpoint), request.key
    else:
        engine = run.engine if run else units.as_configured(config).engine()[0]
        key = None if run else request.key
    chosen = subject.chosen(engine, config, key, request.without, "--without {}")
    if run and rows and request.checkpoint:
        _require_alike(chosen, run, rows)
    elif run and rows:
        chosen.units, chosen.is_timed = account.units(run), rows.clock is not None
    if rows:
        chosen.rate = _rate(rows) or chosen.rate
    trial = example.tried(chosen, rows or example.made_up(chosen))
    if rows or request.checkpoint:
        suspicions = Suspicions(chosen.findings, terminal.tell)
        suspicions.look(trial.engine if rows else chosen.engine, chosen.units, None)
        if run and all(doubt["kind"] != "accel_unit" for doubt in suspicions.found):
            _doubt_accel_unit(trial.engine, terminal)
    name = identifier(request.name or Path(config.name).stem)
    budget = folder.write(chosen, trial, request.to, name, request.target)
    _show(chosen, config, request, name, budget)


def _rate(rows: Batch) -> float | None:
    """Rows a second, on average, but for the longest hundredth of the steps, which may be gaps."""
    if rows.clock is None:
        return None
    steps = np.sort(np.diff(np.maximum.accumulate(rows.clock)))
    steps = steps[: len(steps) - len(steps) // 100]
    return 1e9 / float(steps.mean()) if steps.any() else None


def _doubt_accel_unit(engine: Engine, terminal: Terminal) -> None:
    """A job may keep this back behind a graver doubt, but the header is about to name the unit."""
    names = [
        name for name, one in engine.wiring.nodes.items() if one.operator.name == "orientation"
    ]
    for entries in engine.report(list(engine.keys.slots), names).values() if names else ():
        found, given = entries[0]["accel_unit"], entries[0]["given_accel_unit"]
        if found not in (given, "unknown") and entries[0]["shows_gravity"]:
            terminal.tell(
                f"doubt: Gravity shows that the source's accelerometer is in {found}, but the "
                f"header asks for {given}. Give --set source.units.accel={found}."
            )


def _require_alike(learned: Subject, run: Run, rows: Batch) -> None:
    wiring = learned.engine.wiring
    for column in wiring.columns:
        if column not in rows.columns and not column.endswith("?"):
            raise ConfigError("--source", f"it lacks {column!r}, which the checkpoint's data had")
        if (then := assumed(column, wiring)) != (now := assumed(column, run.engine.wiring)):
            raise ConfigError("--source", f"{column} is in {now}, and in the checkpoint in {then}")
    if learned.is_timed and rows.clock is None and learned.engine.keys.clock != NEVER:
        raise ConfigError("--source", "it has no time, and the checkpoint's data had")


def _read(config: Config, request: Request, terminal: Terminal) -> tuple[Run, Batch]:
    """One key's first rows, as a graph would get them. Nothing is written."""
    rejects, keeping = msgspec.structs.replace(config.rejects, file=None), _Keeping()
    config = dataclasses.replace(config, sinks=[], alerts=SinkOptions(), rejects=rejects)
    config = dataclasses.replace(config, checkpoint=Checkpoint(), record=Record())
    with controlled(terminal) as control:
        loop.execute(run := Run(config, control, request.limit, before=[keeping]))
    if not keeping.batches:
        raise ConfigError("--source", "it has no rows")
    if any(doubt["kind"] in _MENDED for doubt in control.doubts.listed()):
        terminal.tell(
            "doubt: The source's clock was mended for the example only. The object mends none, so "
            "give it a time that only grows: the header shows how to extend a timer that wraps."
        )
    rows = Batch.join(keeping.batches)
    if "key" not in rows.columns:
        if request.key is not None and not request.checkpoint:
            raise ConfigError("--key", "the source's rows have none")
        return run, rows
    keys = np.array(list(map(str, rows.columns["key"].tolist())))
    if not len(own := np.flatnonzero(keys == (request.key or keys[0]))):
        raise ConfigError("--key", f"none of the first {len(keys):,} rows is of {request.key!r}")
    return run, rows[own]


def _learned(config: Config, path: Path) -> Engine:
    if path.is_dir():
        if not (files := archive.numbered(path)):
            raise CheckpointError(f"{path} holds no checkpoint. Make one with run --checkpoint")
        path = files[-1]
    with archive.reading(path) as tree:
        if "spark" in tree:
            raise CheckpointError("Spark keeps the state itself. Run without --engine spark")
        engine = snapshot.rebuild(tree["graph"])
        difference = editions.difference(config, tree)
    if difference:
        raise CheckpointError(f"{path} does not fit this config: {difference}")
    return engine


def _show(chosen: Subject, config: Config, request: Request, name: str, budget: Budget) -> None:
    facts = table("", "")
    add_row(facts, "wrote", f"{request.to / name}.h and {name}.o, for {request.target}")
    add_row(facts, "inputs", ", ".join(_inputs(chosen)))
    add_row(facts, "outputs", f"{len(chosen.outputs):,}")
    for node, why in chosen.left_out.items():
        add_row(facts, "left out", f"{node}: {why}")
    for setting in _desktop_only(config):
        add_row(facts, "left out", f"{setting}: the object takes rows as it is given them")
    add_row(facts, "code", f"{budget.code:,} bytes, with constants and the starting state")
    add_row(facts, "state", f"{budget.state:,} bytes for each sensor")
    add_row(facts, "stack", f"{budget.stack:,} bytes, and what the functions below use")
    add_row(facts, "to link", " ".join(budget.needs) or "nothing")
    if caveat := _CAVEATS.get(request.target):
        add_row(facts, "note", caveat)
    rows = "the source's rows" if request.has_source else "made-up rows"
    add_row(
        facts, "next", f"`make -C {request.to} run` checks an example against Python, on {rows}"
    )
    console(stderr=False).print(facts)


def _inputs(chosen: Subject) -> Iterator[str]:
    if chosen.is_timed:
        yield "time in ns"
    for name in chosen.inputs:
        yield f"{name} in {unit}" if (unit := chosen.unit(name)) else name


def _desktop_only(config: Config) -> list[str]:
    given = {
        "time.reorder": config.reorder,
        "limits.idle": config.limits.idle,
        "source.where": any(source.where for source in config.sources),
    }
    return [setting for setting, is_set in given.items() if is_set]
