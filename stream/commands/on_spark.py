"""`driftline run --engine spark`."""

import contextlib
import tempfile
from collections.abc import Sequence
from pathlib import Path

from ...connectors.errors import ReaderGone
from ..config.model import Config
from ..errors import ConfigError
from ..spark import launching, query
from ..spark.driver import Driver
from . import reports, session
from .terminal import Terminal


def perform(
    config: Config, paths: Sequence[Path], limit: int | None, master: str | None, terminal: Terminal
) -> None:
    def observe() -> None:
        if terminal.is_due:
            terminal.progress(driver.run.reading.rows, None)

    master, folder = master or "local[*]", config.checkpoint.folder
    if reports.have_plots(paths):  # the outputs that plots are traced from stay with the executors
        raise ConfigError("--report", "there is no HTML report with --engine spark; ask for .json")
    if lacking := launching.lacking():
        raise ConfigError("--engine", lacking)
    if not folder and not launching.is_local(master):
        problem = "a cluster needs one, in a folder that all machines share"
        raise ConfigError("--checkpoint", problem)
    session.vet(config, paths, terminal)
    with contextlib.ExitStack() as stack:
        control = stack.enter_context(session.controlled(terminal))
        stack.enter_context(contextlib.suppress(ReaderGone))
        control.doubts.announce = lambda _: None  # they come with the summary
        driver = Driver(config, limit, control, terminal.alert)
        folder = folder or stack.enter_context(tempfile.TemporaryDirectory())
        query.execute(driver, master, Path(folder), observe, bool(paths) or not terminal.quiet)
        session.conclude(driver.run, paths, terminal, None)
        driver.require_mostly_good()
