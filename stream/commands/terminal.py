"""Standard error: notes, alerts and progress. Text from the data is only ever shown as text."""

import sys
import time
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from ...connectors.wording import amount
from ..reporting.wording import moment, safe

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

_REFRESH_SECONDS = 0.2
_ALERT_BURST, _ALERTS_PER_SECOND = 10, 2


def console(stderr: bool = True) -> "Console":
    from rich.console import Console

    is_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    width = None if is_terminal else 100
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def _figures(event: dict[str, Any]) -> str:
    if "expected" not in event:
        return f"{event['value']:.4g}"
    from ..jobs.watch import told_apart

    return "{}, expected {}".format(*told_apart(event["value"], event["expected"]))


class Terminal:
    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self.zone: ZoneInfo | None = None  # in which times are shown
        self._progress: Progress | None = None
        self._drawn_at = self._alerted_at = time.monotonic()
        self._drawn_rows, self._allowance, self._has_held_back = 0, float(_ALERT_BURST), False

    def tell(self, text: str) -> None:
        if self._progress is not None:
            self._progress.console.print(safe(text), soft_wrap=True)
        else:
            print(safe(text), file=sys.stderr, flush=True)

    def alert(self, event: dict[str, Any], is_clocked: bool) -> None:
        now = time.monotonic()
        earned = (now - self._alerted_at) * _ALERTS_PER_SECOND
        self._allowance, self._alerted_at = min(self._allowance + earned, _ALERT_BURST), now
        if self._allowance >= 1 and not self.quiet:
            self._allowance -= 1
            when = moment(event["time"], self.zone) if is_clocked else str(event.get("time", ""))
            what = filter(None, [when, event.get("key"), event["node"], event["channel"]])
            self.tell(f"alert {' '.join(map(str, what))}: {event['reason']} ({_figures(event)})")
        elif not self._has_held_back and not self.quiet:
            self._has_held_back = True
            self.tell("alerts come too fast to show them all; --alerts FILE keeps every one")

    @property
    def is_due(self) -> bool:
        is_stale = time.monotonic() > self._drawn_at + _REFRESH_SECONDS
        return is_stale and not self.quiet and sys.stderr.isatty()

    def progress(self, rows: int, part: tuple[int, int] | None, remark: str = "") -> None:
        """A bar if the size is known, and the current rate in any case."""
        now = time.monotonic()
        rate = (rows - self._drawn_rows) / (now - self._drawn_at)
        self._drawn_at, self._drawn_rows = now, rows
        if self._progress is None:
            from rich import progress as bars

            shape = [bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeRemainingColumn()]
            text = bars.TextColumn("{task.description}", markup=False)
            self._progress = bars.Progress(
                *(shape if part else [bars.SpinnerColumn()]),
                text,
                console=console(),
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._task = self._progress.add_task("", total=part[1] if part else None)
            self._progress.start()
        line = f"{amount(rows, 'row')}, {rate:,.0f} a second{remark}"
        self._progress.update(
            self._task, description=line, completed=part and part[0], refresh=True
        )

    def clear(self) -> None:
        if self._progress is not None:
            self._progress.stop()
        self._progress, self._drawn_rows = None, 0
