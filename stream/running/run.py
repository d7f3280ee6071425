"""A run: a line of stages, and the loop that sends rows down it and now and then saves."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ...connectors.batch import Batch
from ...connectors.control import Control
from ...connectors.errors import MissingColumn, ReaderGone, offer
from ...connectors.parsing import names
from ...connectors.parsing.dial import Dial
from ...kernels.native.program import compiled
from ..config.model import Config
from ..engine.engine import Engine
from ..errors import ConfigError, RunError
from ..jobs.job import ZONE
from ..reporting import report, sources
from ..reporting.doubts import Doubt
from .alerts import Alerts, Show
from .checkpoints import Checkpoints
from .clock.stage import Clock
from .doubting import Doubting
from .ledger import Ledger
from .outlets import Outlets
from .pacemaker import Pacemaker
from .reading import Reading
from .recording import Recording
from .reorder import Reorder
from .stage import Stage, push
from .stepping import Stepping


class Run:
    """`show` is given every alert. `before` and `after` are more stages, around the graph."""

    def __init__(
        self,
        config: Config,
        control: Control,
        limit: int | None = None,
        show: Show = lambda *_: None,
        before: Sequence[Stage] = (),
        after: Sequence[Stage] = (),
    ) -> None:
        if not config.sources or not all(source.uri for source in config.sources):
            raise ConfigError("source", "there is none. Give --source FILE, or a uri in [source]")
        self.config, self.control, control.compiler = config, control, compiled
        self.outlets = Outlets(config, control)
        self.ledger = Ledger(control.tell, self.outlets.rejects)
        self.reading = Reading(config, control, self.ledger, limit)
        self.intake, self.alerts = self.reading.intake, Alerts(show, self.outlets.alerts)
        self.graph = Stepping(config, control.tell, [self.outlets, self.alerts, *after])
        order = Reorder(config.reorder or 0, config.time.reorder_rows)
        self.clock, grace = Clock(control.doubts, self.alerts.raise_events), config.time.grace
        pacemaker = Pacemaker(grace, self.reading, self.clock, order, self.graph)
        pace = [pacemaker] if self.intake.is_live else []
        recorder = self.outlets.recorder
        self._recording = Recording(recorder, self.reading, control.doubts) if recorder else None
        record = [self._recording] if self._recording else []
        self._line: list[Stage] = [*pace, *record, self.clock, order, *before, self.graph]
        self._line += [*after, self.alerts, self.outlets]
        self.doubting = Doubting(control.doubts, self._counted, config.time.late == "drop")
        self._stages = [self.reading, self.ledger, self.doubting, *self._line]
        self.has_started = self._has_met_source = False
        self._filters = any(source.where for source in config.sources)

    @property
    def engine(self) -> Engine:
        return self.graph.engine

    def execute(self, observe: Callable[[], None] = lambda: None) -> None:
        """Run to the end of the source, the limit or a stop, and `observe` after every read."""
        folder, every = self.config.checkpoint.folder, self.config.checkpoint.every
        with contextlib.ExitStack() as stack:
            stack.enter_context(contextlib.suppress(ReaderGone))
            checkpoints = Checkpoints(Path(folder), every, self._stages) if folder else None
            if checkpoints:
                stack.callback(checkpoints.close)
            for stage in reversed(self._stages):
                stack.callback(lambda one: one.close(self.reading.is_complete), stage)
            stack.enter_context(self._placing())
            self._open(checkpoints)
            try:
                self._replay()
                self._loop(checkpoints, observe)
            except Exception as error:
                if self.reading.has_failed and checkpoints is None:
                    self._finish()  # the rows before the error are good
                if isinstance(error, RunError) and not any(
                    feed.source.can_rewind for feed in self.intake.feeds
                ):
                    self._end(checkpoints)  # these rows will not come again
                raise
            self._end(checkpoints)
        if self.reading.is_complete and not self.config.is_connected:
            self.require_rows()

    def require_rows(self) -> None:
        """Fail if most rows of a whole source were rejected, or if all were left out."""
        self.ledger.require_mostly_good(self.config.rejects.max_share)
        self.ledger.require_a_row(self.control.doubts)

    def _loop(self, checkpoints: Checkpoints | None, observe: Callable[[], None]) -> None:
        while not self.reading.has_ended:
            # A checkpoint notes the source's place, so nothing is read beyond what it will hold.
            is_due = checkpoints is not None and checkpoints.is_due
            for batch in self.reading.read(may_read_ahead=not is_due):
                if not self._has_met_source and self.intake.columns is not None:
                    self._meet(self.intake.columns)
                push([batch], self._line)
            self.doubting.announce_counts()
            observe()
            if is_due:
                self._save(checkpoints)
        if self.reading.is_complete or checkpoints is None:
            self._finish()

    def _finish(self) -> None:
        for place, stage in enumerate(self._line if self.has_started else (), 1):
            push(stage.finish(self.reading.is_complete), self._line, place)

    def examine(self) -> None:
        """Build the graph for a file's columns, and neither compile nor write anything."""
        with contextlib.closing(self.intake), self._placing():
            self.intake.open()
            assert self.intake.columns is not None
            self.graph.adapt(self.intake.columns, self.reading.unit_advice)

    def counts(self) -> dict[str, int]:
        """What became of the rows. It is cheap, and safe from any thread."""
        ledger, late = self.ledger, self.engine.late
        rows = {"read": ledger.read, "rejected": ledger.rejected, "late": late, "lost": ledger.lost}
        return rows | {"filtered": ledger.filtered} if ledger.filtered or self._filters else rows

    def doubts(self) -> list[Doubt]:
        return self.doubting.listed()

    def _counted(self) -> tuple[dict[str, int], int]:
        compares_keys = self.engine.wiring.watched and self.engine.keys.are_named
        return self.counts(), self.clock.mender.far_behind if compares_keys else 0

    def account(self) -> dict[str, Any]:
        """A copy of the parts of a report that cost nothing to work out."""
        ledger, engine = self.ledger, self.engine
        return {
            "format": report.FORMAT,
            "rows": self.counts(),
            "keys": {"held": len(engine.keys.slots.keys() - {None}), "evicted": engine.evicted},
            "sinks": [
                {"uri": sink.options.uri, "written": sink.written, "dropped": sink.dropped}
                for sink in self.outlets
            ],
            "rejects": list(ledger.examples),
            "doubts": self.doubts(),
            "findings": [],
            **self.alerts.snapshot(),
        }

    def units(self) -> dict[str, str]:
        """Each column's unit: from the config, else from the data's own header."""
        zone = {ZONE: self.config.zone.key} if self.config.zone else {}
        return sources.units(self.intake) | self.config.units | zone

    def report(self, most_keys: int | None = None) -> dict[str, Any]:
        nodes = self.engine.report(most_keys)
        return report.explained(self.account(), nodes, self.config.findings, self.units())

    def _open(self, checkpoints: Checkpoints | None) -> None:
        if checkpoints is None:
            self._connect()
            return
        if (path := checkpoints.latest) is None:
            with checkpoints.beginning() as self.outlets.recorded_from:
                self._connect()
            if self.outlets.recorder:
                checkpoints.note_beginning(self.outlets.recorder.commit())
            return
        with checkpoints.resuming() as saved:
            self._connect()
        if self.outlets.newcomers:  # so that they are known again after an early crash
            checkpoints.save(saved | self.outlets.snapshot())
        self.control.tell(f"carrying on from {path}, after {self.ledger.read:,} rows")

    def _connect(self) -> None:
        if self.config.is_connected:
            self.graph.warm()
            Clock.warm(self.engine)
        if self.intake.is_live:  # so that no row arrives before there is a place for its output
            self.outlets.open()
            if self._recording:
                self._recording.move_sources()
        self.reading.open()
        if (blank := self.intake.columns) is not None and not self.intake.is_live:
            self.graph.adapt(blank, self.reading.unit_advice)
            self.graph.start(blank)  # so that a graph which cannot run overwrites no output
            self.outlets.open()
            self.start()

    def _replay(self) -> None:
        """Process the live rows that were recorded after the checkpoint, before any new one."""
        if self._recording and (blank := self._recording.columns_to_replay()) is not None:
            self.graph.adapt(blank, self.reading.unit_advice)
            self.start(blank)
            before = self.ledger.read
            push(self._recording.replay(), self._line, self._line.index(self.clock))
            self.control.tell(f"replayed {self.ledger.read - before:,} rows from the recording")

    def _meet(self, blank: Batch) -> None:
        """Take a live source's columns, which must be those of any replay before."""
        self.graph.adapt(blank, self.reading.unit_advice)
        if not self.has_started:
            self.start()
        self._has_met_source = True

    def start(self, recorded: Batch | None = None) -> None:
        """Show every stage its columns, which writes the headers of the outputs."""
        blank = self.intake.columns if recorded is None else recorded
        self.has_started, self._has_met_source = True, recorded is None
        assert blank is not None
        if dial := self.dial(blank):
            self.clock.set(dial, self.engine, self.config.reorder or 0)
        for stage in self._stages:
            blank = stage.start(blank)

    def dial(self, blank: Batch | None) -> Dial | None:
        """The kind of clock that rows with these columns have, if it is to be mended."""
        is_timed = blank is not None and blank.clock is not None
        return self.reading.clock if is_timed and self.config.time.mend else None

    def _end(self, checkpoints: Checkpoints | None) -> None:
        self.outlets.deliver(self.reading.is_complete)
        self._save(checkpoints)

    def _save(self, checkpoints: Checkpoints | None) -> None:
        """Rows that a reader lacks are in the checkpoint, or else are left to be read again."""
        if checkpoints and self.has_started:
            if (behind := self.outlets.settle()) and self.reading.can_rewind:
                checkpoints.postpone()
                self.control.tell(f"no checkpoint was saved, as {behind[0]} has rows to deliver")
            else:
                checkpoints.save()

    @contextlib.contextmanager
    def _placing(self) -> Iterator[None]:
        """Give a missing column its place in the config, where a node may have been meant."""
        try:
            yield
        except MissingColumn as error:
            column, problem, config = error.column, str(error), self.config
            if any(column in source.columns for source in config.sources):
                raise ConfigError(f"source.columns.{column}", problem) from None
            if "--column" not in problem:
                known = [name for one in sources.converters(self.intake) for name in one.names]
                problem += f" {names.listing(known)} Say which it is with --column {column}=NAME."
            reader = config.reader_of(column)
            near = offer(column, (n.name for n in config.nodes if n.name not in (reader, column)))
            problem += near.replace("Did you mean", "Or did you mean the node")
            raise ConfigError(f"nodes.{reader}.input" if reader else "source", problem) from None
