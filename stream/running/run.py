"""The loop of a run: read, process, write, and now and then save."""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...connectors.batch import Batch, Delivery
from ...connectors.control import Control
from ...connectors.errors import Mismatch, MissingColumn, ReaderGone, offer
from ...connectors.parsing import names
from ...connectors.sources.intake import Intake
from ...kernels.native.program import compiled
from ..config.model import Config
from ..errors import CheckpointError, ConfigError, RunError
from ..graph import snapshot
from ..graph.engine import Engine
from ..graph.plan import Shape
from ..recovery import archive
from ..recovery.store import Store
from . import beats
from .alerts import Alerts, Show
from .ledger import Ledger
from .outlets import Outlets
from .reorder import Reorder

if TYPE_CHECKING:
    from ..viewing.traces import Tracer

_WAIT_SECONDS = 0.05
_DRAIN_SECONDS = 0.5
_MOST_ROWS = 2**30
_FEW_ROWS = 4096
_HOPELESS_REJECTS = 100_000


class Run:
    """`observe` is called after every read, and `show` with every alert.

    A `tracer` follows the outputs for plots.
    """

    def __init__(
        self,
        config: Config,
        control: Control,
        limit: int | None = None,
        observe: Callable[["Run"], None] = lambda _: None,
        show: Show = lambda *_: None,
        tracer: "Tracer | None" = None,
    ) -> None:
        if not config.sources or not all(source.uri for source in config.sources):
            raise ConfigError("source", "there is none. Give --source FILE, or a uri in [source]")
        self.config, self.control, self._observe = config, control, observe
        control.compiler = compiled
        self.intake = Intake(config.sources, config.request, control)
        self.outlets = Outlets(config, control, self.intake.is_live)
        self.ledger, self.alerts = Ledger(control.tell), Alerts(show)
        self.engine, self.left_out = config.engine()
        self.columns: list[str] | None = None  # that the graph was built for
        self.rows_now, self.seconds = 0, 0.0  # in this run, as opposed to since the very start
        self.latency = 0.0  # seconds from having read the last batch to having written it
        self.tracer, self.has_resumed = tracer, False
        self._left = _MOST_ROWS * _MOST_ROWS if limit is None else limit
        self._reorder = Reorder(config.reorder or 0, config.time.reorder_rows)
        self._is_connected = any(s.is_socket or s.uri.startswith("serial:") for s in config.sources)
        self._store: Store | None = None
        self.has_started = self._is_complete = False
        self._pacemaker = beats.Pacemaker(config.time.grace, self._reorder)
        self._may_read_ahead = limit is None and not self.intake.is_live

    def execute(self) -> None:
        """Run to the end of the source, the limit or a request to stop. Sinks are always closed."""
        with contextlib.ExitStack() as stack:
            stack.enter_context(contextlib.suppress(ReaderGone))
            if self.config.checkpoint.folder:
                self._store = Store(Path(self.config.checkpoint.folder))
                stack.callback(self._store.close)
            stack.callback(lambda: self.outlets.close(self._is_complete))
            stack.callback(self.intake.close)
            stack.enter_context(self._placing())
            self._open()
            try:
                self._loop()
            except RunError:
                if not any(feed.source.can_rewind for feed in self.intake.feeds):
                    self._save()  # these rows will not come again
                raise
            self._save()
        if self._is_complete and not self._is_connected:
            self.ledger.require_mostly_good(self.config.rejects.max_share)

    def examine(self) -> None:
        """Build the graph for a file's columns, and neither compile nor write anything."""
        with contextlib.closing(self.intake), self._placing():
            self.intake.open()
            self._adapt()

    def _open(self) -> None:
        if self._store is None or self._store.latest is None:
            self._connect(None)
            return
        path, afresh = (
            self._store.latest,
            f"To start afresh, delete {self._store.folder} or choose another folder.",
        )
        try:
            with archive.reading(path) as saved:
                if "run" not in saved:
                    raise Mismatch("it was saved from Python, and has no place in any source")
                self._build(saved["run"]["columns"])
                if difference := snapshot.difference(self.engine, saved["graph"]):
                    raise Mismatch(difference)
                snapshot.restore(self.engine, saved["graph"])
                for part, state in zip(self._parts(), saved["run"]["parts"], strict=True):
                    part.restore(state)
        except CheckpointError as error:
            raise CheckpointError(f"{error}. {self._store.remedy}") from None
        except Mismatch as error:
            raise CheckpointError(f"{path} does not fit this config: {error}. {afresh}") from None
        try:
            self._connect(saved["run"])
        except Mismatch as error:
            raise CheckpointError(f"cannot carry on from {path}: {error}. {afresh}") from None
        if self.outlets.newcomers:  # so that they are known again after an early crash
            run = saved["run"] | {"outlets": self.outlets.commit()}
            self._store.save({"graph": snapshot.capture(self.engine), "run": run})
        self.has_resumed = True
        self.control.tell(f"carrying on from {path}, after {self.ledger.read:,} rows")

    def _connect(self, saved: dict[str, Any] | None) -> None:
        if self._is_connected:
            self._warm()
        if self.intake.is_live:  # so that no row arrives before there is a place for its output
            self.outlets.open(saved and saved["outlets"])
        self.intake.open(saved and saved["intake"])
        if not self.intake.is_live:
            self._prepare()
            self.outlets.open(saved and saved["outlets"])

    def _warm(self) -> None:
        """Compile before subscribing, for rows with a time and without."""
        everything = [*self.config.request.required, *self.config.request.optional]
        for columns in [self.columns] if self.columns else (["time", *everything], everything):
            engine, is_timed = self.config.engine(columns)[0], "time" in columns
            with contextlib.suppress(ConfigError):
                outputs = self._wanted(engine)
                for closing in {False, is_timed and bool(engine.periods)}:
                    engine.plan(Shape(outputs, True, is_timed, (), closing))

    def _build(self, columns: list[str]) -> None:
        self.engine, self.left_out = self.config.engine(columns)
        self.engine.always_keyed, self.engine.tell = self._is_connected, self.control.tell
        self.columns = columns

    def _prepare(self) -> None:
        empty = self._adapt()
        self._blank = next(self.engine.feed(empty, self._outputs))  # which compiles

    def _adapt(self) -> Batch:
        """Build the graph for the columns that the source has shown."""
        empty = self.intake.columns
        assert empty is not None
        columns = [name for name in empty.columns if name != "time" or empty.clock is not None]
        if self.columns is None:
            self._build(columns)
        elif set(columns) != set(self.columns):
            raise Mismatch(
                f"the data had {', '.join(self.columns)} and now has {', '.join(columns)}"
            )
        if empty.clock is None:
            self._require_no_clock("time" in empty.columns)
        self._outputs = self._wanted(self.engine)
        return empty

    def _wanted(self, engine: Engine) -> tuple[str, ...]:
        signals = [*self.outlets.route(engine.wiring), *self.alerts.watch(engine.wiring)]
        return tuple(dict.fromkeys(signals + (self.tracer.watch(engine) if self.tracer else [])))

    def _require_no_clock(self, has_numbers: bool) -> None:
        advice = "the data has no time: name its column with --column time=NAME, or set source.rate"
        if has_numbers:
            advice = "the unit of the time is unknown: add --set source.time_unit=ms (or s, us, ns)"
        needs = [
            f"nodes.{n.name}" for n in self.engine.wiring.nodes.values() if n.kernel._needs_time
        ]
        needs += ["time.reorder"] * bool(self.config.reorder) + ["limits.idle"] * bool(
            self.config.limits.idle
        )
        if needs:
            raise ConfigError(needs[0], f"it follows the clock, but {advice}")
        if has_numbers or "time" in self.left_out.values():
            self.control.tell(f"nothing that depends on the clock will run, since {advice}")

    def _loop(self) -> None:
        saved_at, started_at = time.monotonic(), None
        ahead: Future[Delivery | None] | None = None
        while self._left:
            is_stopping = ahead is None and self.control.is_stopping()
            if is_stopping and (
                not self.intake.is_live or self.control.is_stopping(_DRAIN_SECONDS)
            ):
                break
            before = time.monotonic()
            delivery = ahead.result() if ahead else self._read(0 if is_stopping else _WAIT_SECONDS)
            if not self.has_started and self.intake.columns is not None:
                self._start()
            if delivery is None:
                self._is_complete = True
                break
            arrived, rows, ahead = time.monotonic(), len(delivery.batch), None
            is_due = self._store and arrived - saved_at >= self.config.checkpoint.every
            # A checkpoint notes the source's place, so nothing is read beyond what it will hold.
            if self._may_read_ahead and rows > _FEW_ROWS and not is_due:
                ahead = self._take_while_reading(delivery)
            else:
                self._take(delivery)
            if rows:
                started_at = started_at or before
                now = time.monotonic()
                self.seconds, self.latency = now - started_at, now - arrived
            elif is_stopping and not delivery.rejects:
                break
            self._observe(self)
            if is_due:
                self._save()
                saved_at = time.monotonic()
        if self.has_started and (self._is_complete or self._store is None):
            self._process(self._reorder.flush())
        if self.has_started and self._is_complete and self.engine.periods:
            clock = self.engine.keys.clock  # the last bars end here, however short they are
            end = max((clock // period + 1) * period for period in self.engine.periods)
            self._write(self.engine.advance(end, self._outputs))

    def _read(self, wait: float) -> Delivery | None:
        return self.intake.read(min(self._left, _MOST_ROWS), wait)

    def _take_while_reading(self, delivery: Delivery) -> "Future[Delivery | None] | None":
        """Both have ended on return, so nothing else ever meets a read under way."""
        with ThreadPoolExecutor(1) as pool:
            ahead = None if self.control.is_stopping() else pool.submit(self._read, 0)
            self._take(delivery)
        return ahead

    def _start(self) -> None:
        if self.intake.is_live:
            self._prepare()
        self.has_started = True
        self.outlets.write(self._blank)
        if self.outlets.alerts:
            self.outlets.alerts.write(self.alerts.events(self._blank))
        if self.outlets.rejects:
            self.outlets.rejects.write(self.ledger.reject([]))

    def _take(self, delivery: Delivery) -> None:
        batch, rejects = delivery.batch, delivery.rejects
        if rejects and self.config.rejects.strict:
            batch, rejects = batch[: rejects[0].row], rejects[:1]
        self.ledger.lost += delivery.lost
        if rejects:
            rows = self.ledger.reject(rejects, quietly=self.config.rejects.strict)
            if self.outlets.rejects:
                self.outlets.rejects.write(rows)
        if has_rows := bool(batch):
            self._pacemaker.hear()
        elif self.intake.is_live and (columns := self.intake.columns) is not None:
            batch = self._pacemaker.beat(columns, self.engine.keys.clock, self.engine.periods)
        if self.outlets.recorder:
            self.outlets.recorder.write(batch)
        if has_rows or batch:
            self._route(batch)
        if rejects and self.config.rejects.strict:
            raise RunError(f"{rejects[0].place}: {rejects[0].cause}")
        if rejects and not self.intake.is_live and self.ledger.rejected > _HOPELESS_REJECTS:
            self.ledger.require_mostly_good(self.config.rejects.max_share)

    def _route(self, batch: Batch) -> None:
        """Rows go to the graph through any reorder buffer; a beat empties that and moves time."""
        start = 0
        for beat in beats.places(batch):
            self._admit(beats.between(batch, start, beat))
            if batch.clock is not None:
                self._process(self._reorder.flush())
                self._write(self.engine.advance(int(batch.clock[beat]), self._outputs))
            start = beat + 1
        self._admit(beats.between(batch, start, len(batch)) if start else batch)

    def _admit(self, rows: Batch) -> None:
        count = len(rows)
        self.ledger.read += count
        self.rows_now += count
        self._left -= count
        self._process(self._reorder.push(rows) if self.config.reorder else rows)

    def _process(self, batch: Batch) -> None:
        for rows in filter(len, self.tracer.cut(batch) if self.tracer else [batch]):
            self._write(self.engine.feed(rows, self._outputs, self.config.time.late, closing=True))

    def _write(self, pieces: Iterable[Batch]) -> None:
        done = []
        try:
            for piece in filter(len, pieces):
                done.append(piece)
                if self.tracer:
                    self.tracer.take(piece)
                if self.alerts.are_possible and (events := self.alerts.events(piece)):
                    if self.outlets.alerts:
                        self.outlets.alerts.write(events)
        finally:  # the rows before an error are not lost
            if done and self.outlets.sinks:
                self.outlets.write(done[0] if len(done) == 1 else Batch.join(done))

    def _parts(self) -> tuple[Ledger | Alerts | Reorder, ...]:
        return self.ledger, self.alerts, self._reorder

    def _save(self) -> None:
        """Outputs reach the disk first, so a checkpoint never claims more than they hold."""
        if self._store is not None and self.has_started:
            run: dict[str, Any] = {"columns": self.columns, "outlets": self.outlets.commit()}
            run |= {
                "intake": self.intake.position(),
                "parts": [p.snapshot() for p in self._parts()],
            }
            self._store.save({"graph": snapshot.capture(self.engine), "run": run})

    @contextlib.contextmanager
    def _placing(self) -> Iterator[None]:
        try:
            yield
        except MissingColumn as error:
            raise missing_column(error, self.config, self.intake) from None


def missing_column(error: MissingColumn, config: Config, intake: Intake) -> ConfigError:
    """The error with its place in the config, where a node's name may have been meant."""
    problem, reader = str(error), config.reader_of(error.column)
    if any(error.column in source.columns for source in config.sources):
        return ConfigError(f"source.columns.{error.column}", problem)
    if "--column" not in problem:
        known = [
            name for f in intake.feeds if f.source.converter for name in f.source.converter.names
        ]
        problem += f" {names.listing(known)} Say which it is with --column {error.column}=NAME."
    if near := offer(
        error.column,
        (node.name for node in config.nodes if node.name not in (reader, error.column)),
    ):
        problem += near.replace("Did you mean", "Or did you mean the node")
    return ConfigError(f"nodes.{reader}.input" if reader else "source", problem)
