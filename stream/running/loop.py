"""The loop that sends rows down a run's line, with the opening before it and the saving in it."""

import contextlib
import time
from collections.abc import Callable
from pathlib import Path

from ...connectors.errors import ReaderGone
from ...connectors.wording import amount
from ..errors import RunError
from . import account
from .checkpoints import Checkpoints
from .clock.stage import Clock
from .run import Run
from .stage import push

_ENOUGH_ROWS = 1000  # for a share of them to be worth announcing
_LOOK_SECONDS = 0.25  # between looks at those shares


def execute(run: Run, observe: Callable[[], None] = lambda: None) -> None:
    """Run to the end of the source, the limit or a stop, and `observe` after every read."""
    folder, every = run.config.checkpoint.folder, run.config.checkpoint.every
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.suppress(ReaderGone))
        checkpoints = Checkpoints(Path(folder), every, run.stages) if folder else None
        if checkpoints:
            stack.callback(checkpoints.close)
        for stage in reversed(run.stages):
            stack.callback(lambda one: one.close(run.reading.is_complete), stage)
        stack.enter_context(run.placing())
        _open(run, checkpoints)
        try:
            _replay(run)
            _loop(run, checkpoints, observe)
        except Exception as error:
            if run.reading.has_failed and checkpoints is None:
                run.finish()  # the rows before the error are good
            can_rewind = any(feed.source.can_rewind for feed in run.intake.feeds)
            if isinstance(error, RunError) and not can_rewind:
                _end(run, checkpoints)  # these rows will not come again
            raise
        _end(run, checkpoints)
    if run.reading.is_complete and not run.config.is_connected:
        run.ledger.require_rows(run.config.rejects.max_share)


def _loop(run: Run, checkpoints: Checkpoints | None, observe: Callable[[], None]) -> None:
    announced, looked_at = set[str](), 0.0
    has_met_source = not run.intake.is_live
    while not run.reading.has_ended:
        # A checkpoint notes the source's place, so nothing is read beyond what it will hold.
        is_due = checkpoints is not None and checkpoints.is_due
        for batch in run.reading.read(may_read_ahead=not is_due):
            if not has_met_source and run.intake.columns is not None:
                has_met_source = True
                run.adapt(run.intake.columns)
                run.start(run.intake.columns)
            push([batch], run.line)
        if (now := time.monotonic()) > looked_at + _LOOK_SECONDS:
            _announce_counts(run, announced)
            looked_at = now
            if run.intake.is_live and run.suspicions.is_due:
                account.look_for_doubts(run)
        observe()
        if is_due:
            _save(run, checkpoints)
    if run.reading.is_complete or checkpoints is None:
        run.finish()
    _announce_counts(run, announced, least_rows=0)


def _announce_counts(run: Run, announced: set[str], least_rows: int = _ENOUGH_ROWS) -> None:
    """Announce each kind of count when it first grows too large to ignore."""
    for doubt in account.doubts_of_counts(run) if run.ledger.read >= least_rows else ():
        if doubt["kind"] not in announced:
            announced.add(doubt["kind"])
            run.control.doubts.announce(f"doubt: {doubt['text']}")


def _open(run: Run, checkpoints: Checkpoints | None) -> None:
    if checkpoints is None:
        _connect(run)
    elif (path := checkpoints.latest) is None:
        with checkpoints.beginning() as run.outlets.recorded_from:
            _connect(run)
        if run.outlets.recorder:
            checkpoints.note_beginning(run.outlets.recorder.commit())
    else:
        with checkpoints.resuming() as saved:
            _connect(run)
        if run.outlets.newcomers:  # so that they are known again after an early crash
            checkpoints.save(saved | run.outlets.snapshot())
        run.control.tell(f"carrying on from {path}, after {amount(run.ledger.read, 'row')}")


def _connect(run: Run) -> None:
    if run.config.is_connected:
        run.graph.warm()
        Clock.warm(run.engine)
    if run.intake.is_live:  # so that no row arrives before there is a place for its output
        run.outlets.open()
        if run.recording:
            run.recording.move_sources()
    run.reading.open()
    if (blank := run.intake.columns) is not None and not run.intake.is_live:
        run.adapt(blank)
        run.graph.start(blank)  # so that a graph which cannot run overwrites no output
        run.outlets.open()
        run.start(blank)


def _replay(run: Run) -> None:
    """Process the live rows that were recorded after the checkpoint, before any new one."""
    if run.recording and (blank := run.recording.columns_to_replay()) is not None:
        run.adapt(blank)
        run.start(blank)
        before = run.ledger.read
        push(run.recording.replay(), run.line, run.line.index(run.clock))
        run.control.tell(f"replayed {amount(run.ledger.read - before, 'row')} from the recording")


def _end(run: Run, checkpoints: Checkpoints | None) -> None:
    run.outlets.deliver(run.reading.is_complete)
    _save(run, checkpoints)


def _save(run: Run, checkpoints: Checkpoints | None) -> None:
    """Rows that a reader lacks are in the checkpoint, or else are left to be read again."""
    if checkpoints and run.has_started:
        if (behind := run.outlets.settle()) and run.reading.can_rewind:
            checkpoints.postpone()
            run.control.tell(f"no checkpoint was saved, as {behind[0]} has rows to deliver")
        else:
            checkpoints.save()
