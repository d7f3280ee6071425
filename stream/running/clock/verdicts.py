"""What an odd stamp means, judged by the stamps before it and a few after it."""

import datetime
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ....connectors.parsing.dial import Dial
from ...engine.conductor import FOREVER, NEVER, Integers
from . import scanning
from .scanning import (
    BEFORE,
    BEHIND,
    FIRST,
    MINUTE,
    MODULUS,
    OFFSET,
    PACE,
    ROWS,
    SCALE,
    UNTIL,
    WINDOW,
    YEAR,
)
from .tracks import LAST

HOUR, DAY = 60 * MINUTE, 24 * 60 * MINUTE
WIDTHS = 16, 24, 32, 31  # of counters; a signed one that skips its negative half has 31 bits
_FAR, _SET_BACK = 1000, 200  # paces; a lasting step back beyond the second is no delayed packet
_DROPOUT = 5 * 10**9  # the longest across a first wrap; with a longer one it is taken for a restart
_EVIDENCE = WINDOW // 3  # rows that show a step to be lasting


class Verdict(NamedTuple):
    """The time of a row, and the kind of doubt, if there is one, with the size of the oddity."""

    time: int
    kind: str | None = None
    size: int = 0


class Case:
    """One odd stamp. Its verdict may change how the tracks `own` and `lead` read later ones.

    `later` holds the next stamps of the same clock. With `is_apart`, the keys show that this one
    has a series of its own, so that what the others do says nothing against it.
    """

    def __init__(
        self,
        stamp: int,
        later: list[int],
        is_apart: bool,
        tracks: Integers,
        slots: tuple[int, int],
        rules: scanning.Rules,
        dial: Dial,
    ) -> None:
        self._stamp, self._raw_later, self._is_apart, self._dial = stamp, later, is_apart, dial
        self._own, self._lead = tracks[slots[0]], tracks[slots[1]]
        self._is_sampled, self._least_jump = bool(rules.is_sampled), int(rules.least_jump)
        self._limit = int(scanning.limit(tracks, slots[1], rules))
        self._last, self._pace = int(self._lead[LAST]), int(self._lead[PACE])
        exact = tracks[[slots[0]]].astype(object)  # Python's integers cannot overflow
        self.time, *self._later = (scanning.mended(one, exact, 0) for one in (stamp, *later))

    @property
    def jump(self) -> int | None:
        """How far the stamp is ahead of its clock: 0 if it is the first, and None if behind."""
        if self._last == NEVER:
            return 0
        return self.time - self._last if self.time > self._last else None

    def verdict(self, is_last: bool) -> Verdict:
        """What the stamp means. `is_last` says that the source ends with these stamps."""
        if self._last == NEVER:
            return self._first()
        return self._forward(is_last) if self.time > self._last else self._backward()

    def _first(self) -> Verdict:
        later = [time for time in self._later if time]
        steps = [after - before for before, after in pairwise(later)]
        sizes = [abs(step) for step in steps if step]
        self._lead[PACE] = self._pace = pace = median_low(sizes) if len(sizes) > 2 else 0
        self._limit = limit = max(16 * pace, self._least_jump)
        is_zero = self._stamp == 0 and bool(later)
        if is_zero and (self._dial.is_epoch or 0 < _FAR * pace < min(later)):
            return self._before(min(later))
        behind = [time for time in later if time < self.time - limit]
        is_rising = sum(step < 0 for step in steps) < len(steps) / 3
        if 2 * len(behind) < max(len(later), _EVIDENCE) or not is_rising:
            return Verdict(self.time)
        if self._is_apart:
            return Verdict(self.time)
        before = [self.time, *later][later.index(behind[0])]
        is_wrap = self._modulus(before, before - behind[0])
        return Verdict(self.time) if is_wrap else self._before(behind[0])

    def _before(self, good: int) -> Verdict:
        time = good - self._pace * (self._later.index(good) + 1)
        return Verdict(time, "bad_stamp", self.time - time)

    def _forward(self, is_last: bool) -> Verdict:
        jump, modulus = self.time - self._last, int(self._own[MODULUS])
        if modulus and abs(jump - modulus) <= min(4 * self._limit, modulus // 4):
            return Verdict(self.time - modulus)  # a late row from before the wrap
        if self._is_apart:
            return Verdict(self.time)
        if verdict := self._passed_over() or self._in_another_unit():
            return verdict
        is_vast = jump > max(self._last - int(self._lead[FIRST]), _FAR * self._pace)
        is_holiday = self._dial.is_epoch and not self._is_sampled and jump < 7 * DAY
        if is_last and len(self._later) <= WINDOW // 2 and is_vast and not is_holiday:
            return Verdict(self.time, "last_stamps" if self._lead[ROWS] > WINDOW else None, jump)
        return Verdict(self.time, "clock_set" if is_vast and jump > YEAR else None, jump)

    def _backward(self) -> Verdict:
        back, dial = self._last - self.time, self._dial
        own_back = int(self._own[LAST]) - self.time
        if self._is_apart and own_back < 0:
            return Verdict(self.time)
        if verdict := self._second_pass(back):
            return verdict
        modulus, is_passed = int(self._own[MODULUS]), self._later[:1] > [self.time + own_back]
        if 0 < modulus - own_back <= min(4 * self._pace, modulus // 2) and not is_passed:
            return self._wrapped(modulus)
        if verdict := self._passed_over():
            is_zero = self._stamp == 0 and back > 4 * self._pace
            is_bad = is_zero or (self._is_sampled and back > _FAR * self._pace)
            return verdict if is_bad else Verdict(self.time)
        if self._stamp == 0 and (dial.is_epoch or self._raw_later[:2] == [0, 0]):
            return Verdict(self._last + (self._pace if self._is_sampled else 0), "bad_stamp", -back)
        if verdict := self._in_another_unit():
            return verdict
        for step in (back, own_back):  # the keys may share the clock, or have one each
            if found := self._modulus(self._stamp + step, step):
                return self._wrapped(found)
        evidence = len(self._later) + self._own[BEHIND]
        if dial.is_time_of_day and own_back > HOUR and evidence:
            return self._wrapped(DAY)
        if evidence and self._is_repeated_hour(own_back):
            if self._is_sampled:
                return self._shifted(HOUR, "hour_carried_on", own_back)
            return self._left("repeated_hour", own_back)
        is_lasting = evidence >= _EVIDENCE
        if own_back <= 0 or not is_lasting or any(t > self.time + own_back for t in self._later):
            return Verdict(self.time)
        return self._lasting_step(own_back)

    def _lasting_step(self, back: int) -> Verdict:
        dial, modulus = self._dial, int(self._own[MODULUS])
        if 0 < modulus - back < modulus // 2 and self._stamp > modulus // 64:
            return self._wrapped(modulus)  # during a dropout; a restart would be nearer to zero
        before = int(self._lead[BEFORE])
        if before != NEVER and -self._limit <= self.time - before < (self._last - before) / 2:
            return self._left("ran_ahead", back)
        is_afresh = self._stamp <= back or self.time <= self._lead[FIRST] + self._limit
        if (dial.is_counter and is_afresh) or (self._is_sampled and back > _SET_BACK * self._pace):
            is_shared = self.time + back >= self._last - self._limit
            time = (self._last if is_shared else self.time + back) + self._pace
            return self._shifted(time - self.time, "restart", back)
        return self._left("steps_back", back)

    def _is_repeated_hour(self, back: int) -> bool:
        """Whether local time with no zone steps back as it does when daylight saving ends."""
        dial, hour = self._dial, self._stamp % DAY // HOUR
        if dial.zone is not None or not (dial.is_local or dial.is_time_of_day) or 3 < hour < 23:
            return False
        if back < HOUR // 2:  # with so few rows, only the date tells it from a row that is repeated
            day = datetime.datetime.fromtimestamp(self._stamp // 10**9, datetime.UTC)
            is_season = day.month in (3, 4, 10, 11) and day.isoweekday() == 7 and hour in (1, 2, 3)
            return back >= 0 and is_season and back + self._pace >= HOUR
        return back <= HOUR and HOUR - back <= 4 * self._limit

    def _left(self, kind: str, back: int) -> Verdict:
        """Leave the stamps as they are, and let the rows that follow this one pass as late."""
        self._own[BEHIND] = WINDOW
        return Verdict(self.time, kind, back)

    def _passed_over(self) -> Verdict | None:
        """The verdict that this is a lone bad stamp.

        If the next rows carry on as if this one had not come, it takes its place among them.
        """
        last, pace = self._last, self._pace
        resumed = {
            place: time
            for place, time in enumerate(self._later, 1)
            if time >= last - self._limit
            and abs(time - last - (place + 1) * pace) < abs(time - self.time - place * pace)
        }
        least = 1 if self._lead[ROWS] >= _EVIDENCE else _EVIDENCE // 2
        enough = len(self._later) / 2
        if len(self._later) < WINDOW and resumed:  # the end: it will do if all the last resume
            enough = min(enough, len(self._later) + 1 - min(resumed))
        if len(resumed) < max(enough, least):
            return None
        place, good = next(iter(resumed.items()))
        if 2 * good > last + self.time > 2 * last:
            return None  # a rush after a pause
        step = min(max(good - last, 0) // (place + 1), 2 * pace if self._is_sampled else pace)
        return Verdict(last + step, "bad_stamp", self.time - last - step)

    def _in_another_unit(self) -> Verdict | None:
        """The verdict that a counter has changed its unit.

        A calendar's unit shows in the size of its numbers, so the reader has seen to that.
        """
        rows, pace = int(self._lead[ROWS]), self._pace
        if not self._dial.is_counter or self._own[MODULUS] or rows + len(self._later) < _EVIDENCE:
            return None
        if rows <= WINDOW:  # the pace came from a look ahead, which may have seen the new unit
            pace = (self._last - int(self._lead[FIRST])) // max(rows - 1, 1)
        for scale in (-1000, 1000, -(10**6), 10**6, 1):
            stamps = self._stamp, *self._raw_later
            time, *later = (one * scale if scale > 0 else one // -scale for one in stamps)
            step = median_low(b - a for a, b in pairwise([time, *later])) if later else pace
            time += int(self._own[OFFSET])
            usual = pace or (step if scale < 0 else 0)
            runs_on = (
                usual > 0
                and 0 <= time - self._last <= 16 * usual
                and usual <= 8 * (step or usual) <= 64 * usual
            )
            if runs_on and scale != self._own[SCALE]:
                self._own[SCALE], self._lead[PACE] = scale, usual
                return Verdict(time, "time_unit_changed", scale)
        return None

    def _modulus(self, before: int, back: int) -> int | None:
        """The range of a counter that would step back so far by wrapping, after that stamp."""
        if self._dial.is_epoch or self._lead[ROWS] + len(self._later) < _EVIDENCE:
            return None
        # Each range, with the longest silence at the wrap that would be no coincidence.
        ranges = [(DAY, 4 * self._limit), (7 * DAY, 4 * self._limit)]
        if self._dial.is_counter:
            own = [(self._dial.tick or 1) << width for width in WIDTHS]
            ranges += [(one, max(32 * self._pace, min(one // 16, _DROPOUT))) for one in own]
            others = (10**power << width for power in range(10) for width in WIDTHS)
            ranges += [(one, 4 * self._pace) for one in others if one >= 8 * self._pace]
        for modulus, silence in ranges:
            is_possible = self._own[MODULUS] in (0, modulus)
            if is_possible and 0 <= modulus - back <= min(silence, modulus // 2):
                if -modulus // 2 <= before - back and before <= modulus:
                    return modulus
        return None

    def _wrapped(self, modulus: int) -> Verdict:
        self._own[MODULUS] = modulus
        return self._shifted(modulus, "midnight" if modulus == DAY else "wrap", modulus)

    def _second_pass(self, back: int) -> Verdict | None:
        """The verdict that the clocks have gone back.

        Local stamps are read as the first pass through the hour that comes twice.
        """
        if self._dial.zone is None or not self._dial.is_local or self.time != self._stamp:
            return None
        repeat = _repeat_at(self._stamp, zone := ZoneInfo(self._dial.zone))
        if not repeat or back + 2 * self._pace < repeat // 2 or back > repeat:
            return None
        until = self._stamp - self._stamp % MINUTE
        while _repeat_at(until, zone):
            until += MINUTE
        return self._shifted(repeat, None, 0, until)

    def _shifted(self, shift: int, kind: str | None, size: int, until: int = FOREVER) -> Verdict:
        """Add to this stamp and later ones. If it moves a shared clock on, other keys follow."""
        earlier = int(self._own[OFFSET]) if self._stamp < self._own[UNTIL] else 0
        if not abs(earlier + shift) < FOREVER or not abs(self.time + shift) < FOREVER:
            return Verdict(self.time, "steps_back", shift)
        self._own[OFFSET], self._own[UNTIL] = earlier + shift, until
        if self.time + shift >= self._last - self._limit:
            self._lead[OFFSET:] = self._own[OFFSET:]
        return Verdict(self.time + shift, kind, size)


def _repeat_at(time: int, zone: ZoneInfo) -> int:
    """How much later the same local time comes again, if it does."""
    local = datetime.datetime.fromtimestamp(time // 10**9, zone)
    return round(local.replace(fold=1).timestamp() - local.timestamp()) * 10**9
