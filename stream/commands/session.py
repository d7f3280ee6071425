"""Running a config from the command line: signals, progress, the summary and reports."""

import ctypes
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ...connectors.control import Control
from ...connectors.errors import offer
from ...connectors.parsing.asides import SETTINGS
from ...connectors.parsing.names import ENGINE
from ..config import positions
from ..config.model import Config
from ..errors import ConfigError
from ..running import account, loop, safety
from ..running.run import Run
from . import reports
from .terminal import Terminal, console

if TYPE_CHECKING:
    from ..viewing.traces import Tracer

_SHOW_CURSOR = b"\x1b[?25h"
# On Windows, Ctrl-Break is the only signal that one process can send to just one other.
_STOPS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, n)]


@contextmanager
def controlled(terminal: Terminal) -> Iterator[Control]:
    """The first SIGINT or SIGTERM asks for a clean stop, and a second SIGINT ends it at once."""
    control = Control(terminal.tell)

    def handle(number: int, frame: object) -> None:
        if number == signal.SIGINT and control.is_stopping(grace=0.5):
            os.write(2, (_SHOW_CURSOR if os.isatty(2) else b"") + b"\nstopped without finishing\n")
            os._exit(1)
        control.stop()

    is_main = threading.current_thread() is threading.main_thread()
    numbers = _STOPS if is_main else []
    earlier = [signal.signal(number, handle) for number in numbers]
    try:
        yield control
    finally:
        terminal.clear()
        for number, handler in zip(numbers, earlier, strict=True):
            signal.signal(number, handler)


def unused_columns(config: Config) -> Iterator[str]:
    """Warnings about mappings that nothing reads, which are likely to be misspelt."""
    known = [*ENGINE, *SETTINGS, *config.request.required, *config.request.optional]
    for name in dict.fromkeys(name for source in config.sources for name in source.columns):
        if name not in known:
            yield f"the column {name!r} is mapped, but no node reads it.{offer(name, known)}"


def vet(config: Config, paths: Sequence[Path], terminal: Terminal) -> None:
    """Refuse reports and outputs that cannot be written, before any row is read."""
    positions.require(config.nodes)
    for path in paths:
        reports.vet(path, config.findings)
    outputs = safety.outputs_of(config) | {f"--report {path}": path for path in paths}
    safety.keep_apart(config.sources, outputs, filter(None, [config.path]))
    for warning in unused_columns(config):
        terminal.tell(warning)
    if config.is_earlier:
        terminal.tell(
            f"the checkpoint is from an earlier release, so {config.name} keeps the nodes that it "
            "had then. For today's, choose another checkpoint folder"
        )


def perform(
    config: Config,
    paths: Sequence[Path],
    limit: int | None,
    terminal: Terminal,
    serve: str | None = None,
) -> Run:
    vet(config, paths, terminal)
    tracer, live = _tracer(paths, serve), None

    def observe() -> None:
        if live:
            live.observe()
        if terminal.is_due:
            odd = {name: n for name, n in account.counts(run).items() if n and name != "read"}
            remark = "".join(f", {count:,} {name}" for name, count in odd.items())
            terminal.progress(run.reading.rows, run.intake.progress(), remark)

    with controlled(terminal) as control, ExitStack() as stack:
        before, after = ([tracer.paths], [tracer]) if tracer else ([], [])
        run = Run(config, control, limit, terminal.alert, before, after)
        terminal.zone = config.zone
        if not run.intake.is_live:  # it will soon end, with all its doubts in one place
            control.doubts.announce = lambda _: None
        if tracer and serve is not None:
            from ..viewing import server
            from ..viewing.live import Live

            live = Live(run, tracer)
            url = stack.enter_context(server.serving(*server.address(serve), live, terminal.tell))
        try:
            loop.execute(run, observe)
        except Exception:
            if run.reading.rows:  # what was processed is still worth knowing
                conclude(run, paths, terminal, tracer)
            raise
        _return_memory()
        conclude(run, paths, terminal, tracer)
        if live:
            live.end()
            _linger(url, control, terminal)
    return run


def _tracer(paths: Sequence[Path], serve: str | None) -> "Tracer | None":
    """The stage that traces outputs, or None if nothing will plot them."""
    if serve is None and not reports.have_plots(paths):
        return None
    from ..viewing import document
    from ..viewing.traces import Tracer

    if document.bokeh_folder() is None:
        if serve is None:
            raise ConfigError("--report", f"an HTML report {document.NEEDS_BOKEH}")
        raise ConfigError("--serve", f"the live view {document.NEEDS_BOKEH}")
    return Tracer()


def _return_memory() -> None:
    """Give the system what the batches took. glibc would keep it, and reports would come on top."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _linger(url: str, control: Control, terminal: Terminal) -> None:
    """A person at a terminal still wants to look, and a script wants the run to end."""
    if sys.stderr.isatty() and not terminal.quiet and not control.is_stopping():
        terminal.tell(f"the run has ended; {url} stays up until Ctrl-C")
        while not control.is_stopping():
            time.sleep(0.1)


def conclude(run: Run, paths: Sequence[Path], terminal: Terminal, tracer: "Tracer | None") -> None:
    """Show the summary, and write the reports."""
    terminal.clear()
    account.look_for_doubts(run)
    try:
        if not terminal.quiet:
            from . import summary

            summary.show(run, console())
        elif not run.intake.is_live:
            for doubt in account.doubts(run):
                terminal.tell(f"doubt: {doubt['text']}")
    finally:  # the summary's reader may have left, as `head` does
        for path in sorted(paths, key=lambda path: path.suffix != ".json"):
            reports.write(run, path, tracer)
            if not terminal.quiet:
                with suppress(BrokenPipeError):
                    terminal.tell(f"report written to {path}")
