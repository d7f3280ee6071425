"""A run: the line of stages that a config asks for. `loop.py` sends rows down it."""

import contextlib
from collections.abc import Iterator, Sequence

from ...connectors.batch import Batch
from ...connectors.control import Control
from ...connectors.errors import MissingColumn, offer
from ...connectors.parsing import names
from ...connectors.parsing.dial import Dial
from ...kernels.native.program import compiled
from ..config.model import Config
from ..engine.engine import Engine
from ..errors import ConfigError
from ..reporting import sources
from .alerts import Alerts, Show
from .clock.stage import Clock
from .ledger import Ledger
from .outlets import Outlets
from .pacemaker import Pacemaker
from .reading import Reading
from .recording import Recording
from .reorder import Reorder
from .screening import without_asides
from .stage import Stage, push
from .stepping import Stepping
from .suspicions import Suspicions


class Run:
    """The stages of one run, lined up.

    `show` is given every alert. `before` and `after` are more stages, around the graph.
    """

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
        self.ledger = Ledger(control, self.outlets.rejects)
        self.reading = Reading(config, control, self.ledger, limit)
        self.intake, self.alerts = self.reading.intake, Alerts(show, self.outlets.alerts)
        self.graph = Stepping(config, control.tell, [self.outlets, self.alerts, *after])
        order = Reorder(config.reorder or 0, config.time.reorder_rows)
        self.clock = Clock(control.doubts, self.alerts.raise_events)
        recorder = self.outlets.recorder
        self.recording = Recording(recorder, self.reading, control.doubts) if recorder else None
        self.line: list[Stage] = []
        if self.intake.is_live:
            self.line += [Pacemaker(config.time.grace, self.reading, self.clock, order, self.graph)]
        if self.recording:
            self.line += [self.recording]
        self.line += [self.clock, order, *before, self.graph, *after, self.alerts, self.outlets]
        self.stages = [self.reading, self.reading.screen, self.ledger, *self.line]
        self.suspicions = Suspicions(config.findings, lambda text: control.doubts.announce(text))
        self.has_started = False

    @property
    def engine(self) -> Engine:
        return self.graph.engine

    def adapt(self, blank: Batch) -> None:
        """Build the graph for the source's columns, which must be those that it had before."""
        self.graph.adapt(without_asides(blank), self.reading.unit_advice, self.reading.units)

    def dial(self, blank: Batch) -> Dial | None:
        """The kind of clock that rows with these columns have, if it is to be mended."""
        return self.reading.clock if blank.clock is not None and self.config.time.mend else None

    def start(self, blank: Batch) -> None:
        """Show every stage its columns, once, which writes the headers of the outputs."""
        if not self.has_started:
            self.has_started = True
            for kind, text in self.config.doubts:
                self.control.doubts.add(kind, text)
            if dial := self.dial(blank):
                self.clock.set(dial, self.engine, self.config.reorder or 0)
            for stage in self.stages:
                blank = stage.start(blank)

    def finish(self) -> None:
        """Have each stage in turn give up what it holds."""
        for place, stage in enumerate(self.line if self.has_started else (), 1):
            push(stage.finish(self.reading.is_complete), self.line, place)

    def examine(self) -> Batch:
        """Build the graph for a file's columns and return them, but compile and write nothing."""
        with contextlib.closing(self.intake), self.placing():
            self.intake.open()
            assert self.intake.columns is not None
            self.adapt(self.intake.columns)
            return self.intake.columns

    @contextlib.contextmanager
    def placing(self) -> Iterator[None]:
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
