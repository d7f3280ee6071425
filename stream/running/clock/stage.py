"""The clock as a stage of a run."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ....connectors.batch import TIME, Batch, Labels
from ....connectors.doubts import Doubts
from ....connectors.parsing.dial import Dial
from ....kernels import Allan, Orientation, Timing
from ...engine.engine import Engine
from ..stage import Beat, Release, Saved, Stage
from . import arrivals, mending
from .doubts import worded
from .verdicts import Verdict


def is_sampled(engine: Engine) -> bool:
    """Whether a graph takes the rows of each key for samples at a steady rate."""
    kernels = (node.operator.kernel for node in engine.wiring.nodes.values())
    return any(isinstance(kernel, Timing | Allan | Orientation) for kernel in kernels)


class Clock(Stage):
    """Mends stamps, and raises a doubt for each kind of thing that it had to do.

    It holds rows only after an odd stamp. A `Release` or a `Beat` lets them go.
    Until it is `set`, it passes all on. `alert` is given an event for each restart.
    """

    def __init__(self, doubts: Doubts, alert: Callable[[Batch], None] = lambda _: None) -> None:
        self.dial: Dial | None = None
        self.tallied_elsewhere: Counter[str] = Counter()
        self.mender, self._arrivals = mending.Mender(self._note), arrivals.Arrivals(self._note)
        self._doubts, self._alert, self._has_rate = doubts, alert, False
        # By kind of doubt: the text and key of its first case, and the count of all.
        self._cases: dict[str, tuple[str, Any, int]] = {}

    @staticmethod
    def warm(engine: Engine) -> None:
        """Compile all that rows for this graph will need."""
        mending.skimmer()
        mending.scanner()
        if is_sampled(engine):
            arrivals.evener()

    def set(self, dial: Dial, engine: Engine | None = None, disorder: int = 0) -> None:
        """Begin to mend, for rows that go to this graph and may be so many nanoseconds late."""
        self.dial, self._has_rate = dial, engine is not None and is_sampled(engine)
        lifetime = min(2 * engine.limits.idle, 2**62) if engine and engine.limits.idle else 0
        self.mender.set(dial, self._has_rate, disorder, lifetime)
        self._arrivals.set(lifetime)

    @property
    def tallies(self) -> Counter[str]:
        """Rows that were `far_behind` those of other keys, and that came at an `unsteady` rate."""
        own = Counter(far_behind=self.mender.far_behind, unsteady=self._arrivals.unsteady)
        return own + self.tallied_elsewhere

    @property
    def has_mended(self) -> bool:
        return self.mender.has_mended or "stamped_on_arrival" in self._cases

    @property
    def waiting(self) -> int | None:
        """The number of the first row that is held, if one is."""
        if self._arrivals.held.columns:
            return self._arrivals.passed
        return self.mender.passed if self.mender.held.columns else None

    def take(self, batch: Batch) -> Iterable[Batch]:
        if self.dial is None:
            return (batch,) if self.waiting is None else self._all_then(batch)
        if isinstance(batch, Beat):
            return self._all_then(batch)
        if len(batch):
            return self._evened(self.mender.take(batch))
        if not isinstance(batch, Release):
            return (batch,)
        if self.mender.held.columns:
            return self._evened(self.mender.take(Batch(), must_go=True))
        return (self._arrivals.take(Batch(), must_go=True),)

    def finish(self, is_complete: bool) -> Iterator[Batch]:
        if self.dial is None:  # these were held by a run that was set to mend
            held, self._arrivals.held = self._arrivals.held, Batch()
            rest, self.mender.held = self.mender.held, Batch()
            yield from (held, rest)
            return
        yield from self._evened(self.mender.take(Batch(), must_go=True, is_last=is_complete))
        yield self._arrivals.take(Batch(), must_go=True)

    def snapshot(self) -> dict[str, Any]:
        parts = {"mender": self.mender.snapshot(), "arrivals": self._arrivals.snapshot()}
        return {"clock": parts | {"cases": self._cases}}

    def restore(self, saved: Saved) -> None:
        if (own := saved.get("clock")) is not None:
            self.mender.restore(own["mender"])
            self._arrivals.restore(own["arrivals"])
            self._cases = dict(own["cases"])

    def _evened(self, batches: Iterable[Batch]) -> Iterable[Batch]:
        return map(self._arrivals.take, batches) if self._has_rate else batches

    def _all_then(self, beat: Batch) -> Iterator[Batch]:
        yield from self.finish(False)
        yield beat

    def _note(self, verdict: Verdict, row: Batch, number: int) -> None:
        assert verdict.kind and self.dial
        key = row.columns["key"].tolist()[0] if "key" in row.columns else None
        first = self._cases.get(verdict.kind) or (worded(verdict, row, number, self.dial), key, 0)
        text, first_key, count = self._cases[verdict.kind] = first[0], first[1], first[2] + 1
        if count > 1 and verdict.kind not in ("wrap", "midnight"):
            text += f" There were {count:,} such places in all."
        self._doubts.add(verdict.kind, text, first_key)
        if verdict.kind == "restart":
            event: dict[str, Any] = {
                name: row.columns[name] for name in ("time", "key") if name in row.columns
            }
            event["time"] = np.array([verdict.time]).view(TIME)
            event |= {"node": Labels.of(["clock"]), "channel": Labels.of([""])}
            event |= {"value": np.array([verdict.size / 1e9]), "reason": Labels.of(["clock reset"])}
            self._alert(Batch(event))
