"""The account of the times when a connection was down."""

import time
from typing import Any

from ..control import Control
from .line import Down, Event, Opened

_TOLD = 20  # gaps, after which they are only counted


class Gaps:
    """Follows a line's events. `greeting` is told when it is first open."""

    def __init__(self, name: str, control: Control, greeting: str) -> None:
        self._name, self._control, self._greeting = name, control, greeting
        self.count = self.without_session = 0
        self._seconds = self._longest = 0.0
        self._since: float | None = None  # when the gap began that has not ended
        self._reason, self._has_opened = "", False

    @property
    def is_open(self) -> bool:
        return self._has_opened and self._since is None

    def note(self, event: Event) -> None:
        """Follow one event of the line, and raise it if it is the failure that ended the line."""
        if isinstance(event, Opened):
            self._end(event)
        elif not isinstance(event, Down):
            raise event
        elif self.is_open:
            self._begin(event.since, event.reason)
            self._tell(f"lost {self._name} ({event.reason}); connecting again")
        else:
            self._tell(f"cannot reach {self._name} ({event.reason}); still trying")

    def doubt(self, consequence: str) -> None:
        """Raise the doubt if there have been gaps, or bring it up to date."""
        if not self.count:
            return
        lasted = 0.0 if self._since is None else max(time.time() - self._since, 0)
        total, longest = _span(self._seconds + lasted), _span(max(self._longest, lasted))
        if self.count == 1:
            text = f"was down once, for {total} ({self._reason})"
        else:
            text = (
                f"was down {self.count:,} times, for {total} in all and {longest} at the longest "
                f"(the last time, {self._reason})"
            )
        if self._since is not None:
            text += ", and has not come back"
        text = f"The connection to {self._name} {text}. {consequence}"
        self._control.doubts.add("connection_gap", text, subject=str(self._name))

    def snapshot(self) -> list[Any]:
        since = time.time() if self._since is None else self._since
        count = self.count + (self._since is None)  # since the next run starts with a gap
        return [count, self.without_session, self._seconds, self._longest, since]

    def restore(self, saved: list[Any]) -> None:
        self.count, self.without_session = map(int, saved[:2])
        self._seconds, self._longest, self._since = map(float, saved[2:])
        self._reason = "the run was stopped"

    def _begin(self, since: float, reason: str) -> None:
        self.count += 1
        self._since, self._reason = since, reason

    def _end(self, event: Opened) -> None:
        lasted = 0.0
        if self._since is not None:
            lasted, self._since = max(event.at - self._since, 0), None
            self._seconds, self._longest = self._seconds + lasted, max(self._longest, lasted)
            self.without_session += not event.has_session
        if self._has_opened:
            self._tell(f"{self._name} is connected again after {_span(lasted)}")
        else:
            self._control.tell(self._greeting)
        self._has_opened = True

    def _tell(self, text: str) -> None:
        if self.count <= _TOLD or not self._has_opened:
            self._control.tell(text)


def _span(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.2f} s" if seconds < 1 else f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"
