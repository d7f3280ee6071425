"""Rows with their stamps mended. A row with an odd stamp waits until the next ones explain it."""

from collections.abc import Callable, Iterator
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from ....connectors.batch import TIME, Batch
from ....connectors.parsing.dial import Dial
from ....kernels.native.program import compiled, schema
from ...engine.conductor import FOREVER, NEVER, Integers
from .scanning import BEHIND, BLANK_TRACK, ROWS, WINDOW, Rules, mended, scan, skim, take
from .tracks import LAST, NONE, ONLY, STREAM, Tracks, following
from .verdicts import Case, Verdict

MOST_HELD = 2**15
_WORTH_COMPILING = 500  # rows that could not be skimmed
_LEAST_JUMP = 10 * 10**9  # on a shared clock; a stamp that is less far ahead does little harm
Note = Callable[[Verdict, Batch, int], None]
"""Is given each verdict that raises a doubt, with its row as it came and that row's number."""


class Mender:
    def __init__(self, note: Note) -> None:
        self.held, self.passed, self._taken_slowly = Batch(), 0, 0
        self.jump: int | None = None  # forward, of the first row that is held
        self._note, self._tracks, self.has_mended = note, Tracks(BLANK_TRACK), False

    def set(self, dial: Dial, is_sampled: bool, disorder: int, lifetime: int) -> None:
        """Set the rules for this kind of clock.

        `disorder`, in nanoseconds, is what the source is said to have.
        """
        is_cyclic = dial.is_time_of_day or dial.is_local
        least_jump = max(disorder, 0 if is_sampled else _LEAST_JUMP)
        settings = is_sampled, is_cyclic, least_jump, disorder, lifetime, 0, NEVER
        self._rules = Rules(*(np.array(one, np.int64) for one in settings))
        self._dial, self._tracks.lifetime = dial, lifetime

    @property
    def far_behind(self) -> int:
        """The rows that came long after later ones of other keys."""
        return int(self._tracks.table[STREAM, BEHIND])

    def take(self, batch: Batch, must_go: bool = False, is_last: bool = False) -> Iterator[Batch]:
        """Mend the stamps of some rows.

        With `must_go`, odd stamps are judged by what there is, and no row is held.
        """
        if self.held.columns:
            batch, self.held = Batch.join([self.held, batch]), Batch()
        if not batch.columns:
            return
        stamps, rules = np.ascontiguousarray(batch.columns["time"]).view(np.int64), self._rules
        codes, slot_of = self._tracks.look_up(batch.columns.get("key"))
        times, start = stamps.copy() if self.has_mended else NONE, 0
        rules.row[()] = 0
        while (row := self._scan(stamps, codes, slot_of, times)) < len(stamps):
            case, is_whole = self._case(stamps, codes, slot_of, row)
            if not is_whole and not must_go:
                self.held, self.jump = batch[row:], case.jump
                break
            verdict = case.verdict(is_last and not is_whole)
            if verdict.time != stamps[row] and not self.has_mended:
                times, self.has_mended = stamps.copy(), True
            if verdict.kind == "restart":  # whose alert belongs after those of earlier rows
                yield _part(batch, times, start, row)
                start = row
            if verdict.kind:
                self._note(verdict, batch[row : row + 1], self.passed + row + 1)
            rules.row[()], rules.verdict[()] = row, min(max(verdict.time, NEVER + 1), FOREVER)
        self.passed += row
        yield batch if row == len(stamps) and times is NONE else _part(batch, times, start, row)

    def snapshot(self) -> dict[str, Any]:
        state = {"passed": self.passed, "has_mended": self.has_mended, "jump": self.jump}
        return state | {"held": self.held.snapshot(), "tracks": self._tracks.snapshot()}

    def restore(self, saved: dict[str, Any]) -> None:
        self.passed, self.has_mended = int(saved["passed"]), bool(saved["has_mended"])
        self.held, self.jump = Batch.restore(saved["held"]), saved["jump"]
        self._tracks.restore(saved["tracks"])

    def _scan(self, stamps: Integers, codes: Integers, slot_of: Integers, times: Integers) -> int:
        """Pass over ordinary stamps, up to the first that is odd.

        Clean stamps are skimmed. So few need more that it is compiled only when it pays.
        """
        given, rules = (stamps, codes, slot_of, times, self._tracks.table), self._rules
        if rules.verdict.item() == NEVER:
            skimmer()(*given, rules)
        while (row := rules.row.item()) < len(stamps):
            if self._taken_slowly == _WORTH_COMPILING:
                return scanner()(*given, rules)
            self._taken_slowly += 1
            plain = SimpleNamespace(**{name: one.item() for name, one in rules._asdict().items()})
            with np.errstate(over="ignore"):
                if not take(*given, plain):
                    break
            rules.row[()], rules.verdict[()] = plain.row, plain.verdict
            skimmer()(*given, rules)
        return row

    def _case(
        self, stamps: Integers, codes: Integers, slot_of: Integers, row: int
    ) -> tuple[Case, bool]:
        """The case of an odd row, and whether all the rows that bear on it have come."""
        tracks, window = self._tracks.table, slice(row + 1, row + 1 + WINDOW)
        own = slot_of[codes[row]] if len(codes) else ONLY
        later, lead, is_apart = stamps[window], own, False
        is_whole = len(later) == WINDOW
        time = mended(int(stamps[row]), tracks[[own]].astype(object), 0)
        if not self._rules.is_sampled:
            lead = STREAM
            if len(codes):
                is_own, is_new = codes[window] == codes[row], tracks[own, ROWS] == 0
                is_apart = _is_apart(later, codes[window], is_own, is_new)
                is_apart |= is_new and is_own.all() and time < tracks[STREAM, LAST]
        # A counter that steps back may be one device's among several.
        is_back = time < tracks[own, LAST]
        if len(codes) and (self._rules.is_sampled or (self._dial.is_counter and is_back)):
            of_key = following(stamps, codes, row, MOST_HELD)[:WINDOW]
            is_whole = len(of_key) == WINDOW or len(stamps) - row > MOST_HELD
            later = of_key if self._rules.is_sampled or len(of_key) > 2 else later
        if stamps[row] == 0 and tracks[lead, LAST] == NEVER:  # a clock may take long to start
            if self._rules.is_sampled or self._dial.is_epoch:
                later = following(stamps, codes if lead == own else NONE, row, MOST_HELD)
                zeros = int(later.astype(bool).argmax()) if later.any() else len(later)
                later = later[: zeros + WINDOW]
                is_whole = len(later) == zeros + WINDOW or len(stamps) - row > MOST_HELD
        given = int(stamps[row]), later.tolist(), is_apart
        return Case(*given, tracks, (own, lead), self._rules, self._dial), is_whole


@cache
def skimmer() -> Callable[..., int]:
    return _compiled(skim)


@cache
def scanner() -> Callable[..., int]:
    return _compiled(scan)


def _compiled(function: Callable[..., int]) -> Callable[..., int]:
    rules = schema(Rules(*(np.array(0) for _ in Rules._fields)))
    return compiled(function, "i1", "i1", "i1", "i1", "i2", rules)


def _is_apart(later: Integers, codes: Integers, is_own: Any, is_new: bool) -> bool:
    """Whether the next rows show a key to have a series of its own, as in a file sorted by key."""
    own, others = np.flatnonzero(is_own), np.flatnonzero(~is_own)
    if not len(others):
        return False
    if len(own) and own[-1] < others[0]:
        return is_new and len(set(codes[others].tolist())) == 1
    return len(own) > 2 and bool(later[own].min() > later[others].max())


def _part(batch: Batch, times: Integers, start: int, stop: int) -> Batch:
    part = batch[start:stop]
    if len(times):
        part.columns["time"] = times[start:stop].view(TIME)
    return part
