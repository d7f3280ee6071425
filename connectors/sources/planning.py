"""Deciding in what order the parts of a source are read, and whether each is a key."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import groupby, pairwise
from pathlib import Path

from .listing import rank
from .path_keys import day_in, differ_in_words, keys_for
from .probing import Glimpse

_YEAR = 365 * 86_400 * 10**9
_DAY, _HOUR, _MINUTE = 86_400 * 10**9, 3600 * 10**9, 60 * 10**9
_SEAM_SHARE = 0.05  # of the shorter part: an overlap or a gap that small is only a seam
_PRICE_JUMP = 1.25  # the ratio, from one file to the next, beyond which they may be two assets


@dataclass
class Entry:
    glimpse: Glimpse
    key: str | None = None


@dataclass
class Plan:
    """The order in which to read files.

    Stages are read one after another. The entries of a stage are merged by time.
    """

    stages: list[list[Entry]]
    keys: list[str] = field(default_factory=list)  # that were taken from paths
    is_reordered: bool = False
    is_in_order_of_time: bool = False  # as opposed to that of the names, whatever the times

    @property
    def entries(self) -> list[Entry]:
        return [entry for stage in self.stages for entry in stage]

    @property
    def is_merged(self) -> bool:
        return any(len(stage) > 1 for stage in self.stages)

    @property
    def is_plain(self) -> bool:
        """Whether it comes to reading each file from its start, in order of name."""
        is_unusual = any(e.glimpse.is_backward or e.glimpse.part.holder for e in self.entries)
        return not (self.keys or self.is_reordered or self.is_merged or is_unusual)


def in_turn(glimpses: list[Glimpse]) -> Plan:
    return Plan([[Entry(glimpse)] for glimpse in glimpses])


def overlap(earlier: tuple[float, float], later: tuple[float, float]) -> bool:
    """Whether two spans of time share more than a seam."""
    shorter = min(abs(end - start) for start, end in (earlier, later))
    return (
        earlier[0] == later[0]
        or math.isinf(shorter)
        or later[0] < max(earlier) - _SEAM_SHARE * shorter
    )


class Planner:
    """Works out how several files fit together.

    `repeats` says whether the first rows of a later part are rows of an earlier one.
    """

    def __init__(
        self, glimpses: list[Glimpse], may_key: bool, repeats: Callable[[Glimpse, Glimpse], bool]
    ) -> None:
        self._all, self._may_key = glimpses, may_key
        self._timed = timed = [glimpse for glimpse in glimpses if glimpse.edges]
        self._repeats = cache(lambda i, j: repeats(timed[i], timed[j]))
        if any(one.is_backward for one in timed):  # files of two rows follow their fellows
            for one in timed:
                one.is_backward |= one.direction == (0, 1)
        # Counters and times of day start again, so their order says less than that of dates.
        self._has_dates = any(type(one.start) is int and abs(one.start) > _YEAR for one in timed)
        self._days = [""] * len(timed)
        if not self._has_dates and all(map(_is_time_of_day, timed)):
            self._days = [day_in(one.part.title) for one in timed]
        self._by_time = sorted(range(len(timed)), key=self._place)

    def plan(self) -> Plan:
        timed = self._timed
        if len(timed) < 2:
            return in_turn(self._all)
        keys: list[str | None] = [None] * len(timed)
        if self._may_key and not timed[0].keys and not self._is_valid([""] * len(timed)):
            named = keys_for(_titles(timed), self._is_valid)
            if self._has_dates or len(set(named)) < len(timed) or not self._run_on():
                keys = list(named)
        if self._has_dates:
            stages = self._clusters(keys)
        elif keys[0] is not None or self._have_own_keys():
            stages = [list(day) for _, day in groupby(self._by_time, self._days.__getitem__)]
        elif all(_meet(timed[i], timed[j]) for i, j in pairwise(self._by_time)):
            stages = self._clusters(keys)
        else:
            return in_turn(self._all)
        order = [i for stage in stages for i in sorted(stage)]
        plan = Plan([[Entry(timed[i], keys[i]) for i in sorted(stage)] for stage in stages])
        plan.keys = [key for key in dict.fromkeys(keys) if key is not None]
        plan.is_reordered, plan.is_in_order_of_time = order != sorted(order), True
        # Whatever is wrong with the others is met last, after all the rows that can be read.
        others = [one for one in self._all if not one.edges]
        plan.stages += [[Entry(one, one.part.title if plan.keys else None)] for one in others]
        return plan

    def _place(self, i: int) -> tuple[object, float, float]:
        return rank(Path(self._days[i])), self._timed[i].start, self._timed[i].end

    def _is_valid(self, keys: list[str]) -> bool:
        """Whether the parts that share a key continue one another."""
        latest: dict[str, int] = {}
        for j in self._by_time:
            i = latest.get(keys[j])
            if i is not None and self._days[i] == self._days[j] and self._clash(i, j):
                return False
            if (
                i is None
                or self._days[i] != self._days[j]
                or self._timed[j].end >= self._timed[i].end
            ):
                latest[keys[j]] = j
        return True

    def _clash(self, i: int, j: int) -> bool:
        earlier, later = self._timed[i], self._timed[j]
        has_wrapped = not self._has_dates and earlier.end < earlier.start
        if has_wrapped or _overlap(earlier, later):
            return earlier.start == later.start or not self._repeats(i, j)
        low, high = sorted([earlier.newest.price, later.oldest.price])
        usual = max(earlier.newest.price_range, later.oldest.price_range)
        is_jump = high > _PRICE_JUMP * low > 0 and high - low > 5 * usual > 0
        return is_jump and differ_in_words(earlier.part.title, later.part.title)

    def _run_on(self) -> bool:
        """Whether, in order of name, most parts start where the one before ended."""
        seams = [_meet(earlier, later) for earlier, later in pairwise(self._timed)]
        return 2 * sum(seams) >= len(seams)

    def _have_own_keys(self) -> bool:
        """Whether the parts are of different symbols or sensors, by a column of theirs."""
        first, *others = (one.keys for one in self._timed)
        return bool(first) and any(first.isdisjoint(keys) for keys in others)

    def _clusters(self, keys: list[str | None]) -> list[list[int]]:
        """The parts in order of time, with those that must be merged together."""
        stages: list[list[int]] = []
        latest = self._by_time[0]
        for j in self._by_time:
            if stages and _must_merge(self._timed[latest], self._timed[j], keys[latest] != keys[j]):
                stages[-1].append(j)
            else:
                stages.append([j])
            if self._timed[j].end >= self._timed[latest].end:
                latest = j
        return stages


def _titles(glimpses: list[Glimpse]) -> list[str]:
    """The parts' paths, with their suffixes if only those tell them apart."""
    titles = [one.part.title for one in glimpses]
    return titles if len(set(titles)) == len(titles) else [one.part.name for one in glimpses]


def _must_merge(earlier: Glimpse, later: Glimpse, are_two_keys: bool) -> bool:
    """Whether two files overlap in time.

    A few rows out of order at a seam are left so, as they would be within one file.
    """
    if later.start > earlier.end:
        return False
    if are_two_keys or (earlier.keys and earlier.keys.isdisjoint(later.keys)):
        return later.start < earlier.end or later.start == earlier.start
    if later.oldest.marks[0] in earlier.newest.marks or later.start < earlier.newest.inner_time:
        return True
    return later.start < earlier.end and _overlap(earlier, later)


def _overlap(earlier: Glimpse, later: Glimpse) -> bool:
    first, second = ((one.oldest.near_time, one.newest.near_time) for one in (earlier, later))
    return earlier.start == later.start or overlap(*sorted([first, second]))


def _meet(earlier: Glimpse, later: Glimpse) -> bool:
    """Whether one part starts about where the other ends."""
    if later.oldest.marks[0] in earlier.newest.marks and later.start != earlier.start:
        return True
    edge = earlier.newest
    step = abs(edge.time - edge.inner_time) / max(len(edge.marks) - 1, 1)
    room = _SEAM_SHARE * min(abs(one.end - one.start) for one in (earlier, later))
    return -room <= later.start - earlier.end <= max(room, 3 * step)


def _is_time_of_day(one: Glimpse) -> bool:
    """Whether a file's times are times of day, rather than since a recording began."""
    is_within = type(one.start) is int and 0 <= one.start <= one.end <= _DAY
    return is_within and (one.start > _MINUTE or one.end > 12 * _HOUR)
