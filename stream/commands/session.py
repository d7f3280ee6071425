"""Running a config from the command line: signals, progress, the summary and reports."""

import os
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ...connectors.control import Control
from ...connectors.errors import offer
from ...connectors.parsing.names import ENGINE
from ..config.model import Config
from ..errors import ConfigError
from ..running import report, safety
from ..running.run import Run
from .terminal import Terminal, console


@contextmanager
def controlled(terminal: Terminal) -> Iterator[Control]:
    """The first SIGINT or SIGTERM asks for a clean stop, and a second SIGINT ends it at once."""
    control = Control(terminal.tell)

    def handle(number: int, frame: object) -> None:
        if number == signal.SIGINT and control.is_stopping(grace=0.5):
            os.write(2, b"\x1b[?25h" * os.isatty(2) + b"\nstopped without finishing\n")
            os._exit(1)
        control.stop()

    numbers = (
        (signal.SIGINT, signal.SIGTERM)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    earlier = [signal.signal(number, handle) for number in numbers]
    try:
        yield control
    finally:
        terminal.clear()
        for number, handler in zip(numbers, earlier, strict=True):
            signal.signal(number, handler)


def unused_columns(config: Config) -> Iterator[str]:
    """Warnings about mappings that nothing reads, which are likely to be misspelt."""
    known = [*ENGINE, *config.request.required, *config.request.optional]
    for name in dict.fromkeys(name for source in config.sources for name in source.columns):
        if name not in known:
            yield f"the column {name!r} is mapped, but no node reads it.{offer(name, known)}"


def perform(config: Config, reports: Sequence[Path], limit: int | None, terminal: Terminal) -> Run:
    for path in reports:
        if path.suffix.lower() in report.SUFFIXES[1:] and config.findings != "calibration":
            raise ConfigError(
                "--report", f"{path}: Kalibr's YAML comes from the config imu-calibrate"
            )
        if path.suffix.lower() not in report.SUFFIXES and not str(path).startswith("/dev/"):
            raise ConfigError("--report", f"{path} must end in one of {', '.join(report.SUFFIXES)}")
    outputs = safety.outputs_of(config) | {f"--report {path}": path for path in reports}
    safety.keep_apart(config.sources, outputs, filter(None, [config.path]))
    for warning in unused_columns(config):
        terminal.tell(warning)

    def observe(run: Run) -> None:
        if terminal.is_due:
            counts = {
                "rejected": run.ledger.rejected,
                "late": run.engine.late,
                "lost": run.ledger.lost,
            }
            remark = "".join(f", {count:,} {name}" for name, count in counts.items() if count)
            terminal.progress(run.rows_now, run.intake.progress(), remark)

    with controlled(terminal) as control:
        run = Run(config, control, limit, observe, terminal.alert)
        try:
            run.execute()
        except Exception:
            if run.rows_now:  # what was processed is still worth knowing
                _conclude(run, reports, terminal)
            raise
        _conclude(run, reports, terminal)
    return run


def _conclude(run: Run, reports: Sequence[Path], terminal: Terminal) -> None:
    terminal.clear()
    if not terminal.quiet:
        from . import summary

        summary.show(run, console())
    for path in sorted(reports, key=lambda path: path.suffix != ".json"):
        report.write(run, path)
        if not terminal.quiet:
            terminal.tell(f"report written to {path}")
