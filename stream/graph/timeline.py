"""The clock stage for a caller who must have an answer to every row at once.

That stage holds rows after an odd stamp until the next ones explain it. Here they are stepped
straight away, with the times that they would get if the data ended there. Should later rows decide
otherwise, the engine is taken back and steps them again. So its state never depends on where the
calls were cut, though the answers that were given for those few rows do.
"""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import msgspec
import numpy as np

from ...connectors.batch import Batch
from ...connectors.doubts import Doubts
from ...connectors.parsing.dial import Dial
from ..engine.engine import Engine
from ..running.clock.stage import Clock
from . import engines

_PATIENCE = 256  # calls of one size, for which rows are held at most
_MISJUDGED = (
    "the last few rows of the call before were answered too soon after an odd stamp, with times "
    "that later rows have since corrected. Later outputs and the report have the right ones."
)
Step = Callable[[Engine, Batch], Batch]


class Timeline:
    """`disorder` is how late, in nanoseconds, rows are said to come."""

    def __init__(self, doubts: Doubts, disorder: int, tell: Callable[[str], None]) -> None:
        self._tell, self._has_erred = tell, False
        self.clock = Clock(doubts)
        self.ending: Clock | None = None
        """While rows are held, a clock for which the data has ended."""
        self.doubts = doubts
        """Those of that clock, or else the graph's."""
        self._own_doubts, self._disorder = doubts, disorder
        self._guessed = Batch()  # the rows that are held, as the engine has taken them
        self.before: Engine | None = None
        """The engine as it was without them. Whoever saves the engine saves this too."""

    @property
    def is_guessing(self) -> bool:
        """Whether the engine has taken rows, or is about to, that may have to be taken again."""
        return self.before is not None or self.ending is not None

    def set(self, dial: Dial, engine: Engine) -> None:
        self.clock.set(dial, engine, self._disorder)

    def feed(self, engine: Engine, batch: Batch, step: Step) -> tuple[Engine, Batch]:
        """The engine to go on with, and the outputs of these rows."""
        if len(self._guessed) > _PATIENCE * len(batch):
            self.settle()
        settled, earlier = Batch.join(self.clock.take(batch)), self._guessed
        if self.clock.waiting is None and not earlier.columns:
            return engine, step(engine, settled)
        self._guess(engine)
        done, rows = len(earlier), Batch.join([settled, self._guessed])
        was_wrong = done > 0 and not _have_same_times(rows[:done], earlier)
        if was_wrong and not self._has_erred:
            self._has_erred = True
            self._tell(_MISJUDGED)
        if was_wrong or 0 < len(settled) < done:
            assert self.before is not None
            engine, done = self.before, 0
        outputs = [step(engine, settled[done:])] if len(settled) > done else []
        if len(settled) >= done:
            self.before = engines.copied(engine) if self._guessed.columns else None
        if len(rest := rows[max(done, len(settled)) :]):
            outputs.append(step(engine, rest))
        return engine, Batch.join(outputs)[-len(batch) :]

    def settle(self) -> None:
        """Let the times that were guessed stand, whatever comes next."""
        if self.clock.waiting is not None:
            list(self.clock.finish(is_complete=True))
        self.ending, self.doubts, self._guessed, self.before = (
            None,
            self._own_doubts,
            Batch(),
            None,
        )

    def snapshot(self) -> dict[str, Any]:
        dial = msgspec.to_builtins(self.clock.dial)
        return self.clock.snapshot() | {"dial": dial}

    def restore(self, saved: Mapping[str, Any], engine: Engine) -> None:
        if saved["dial"] is not None:
            self.clock.restore(saved)
            self.set(msgspec.convert(saved["dial"], Dial), engine)
            self._guess(engine)

    def _guess(self, engine: Engine) -> None:
        if self.clock.waiting is None:
            self.ending, self.doubts, self._guessed = None, self._own_doubts, Batch()
            return
        assert self.clock.dial is not None
        state = copy.deepcopy(self.clock.snapshot())
        self.clock.restore(state)  # so that it holds no view of arrays that the caller may reuse
        self.doubts = Doubts(lambda _: None)
        self.doubts.restore(self._own_doubts.snapshot())
        self.ending = Clock(self.doubts)
        self.ending.restore(state)
        self.ending.set(self.clock.dial, engine, self._disorder)
        self._guessed = Batch.join(self.ending.finish(is_complete=True))


def _have_same_times(one: Batch, other: Batch) -> bool:
    return np.array_equal(one.columns["time"], other.columns["time"])
