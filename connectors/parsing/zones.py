"""Time zones: finding one by its name or abbreviation, and turning its local times into UTC."""

import datetime
from bisect import bisect_left
from functools import cache, lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray

from ..doubts import Doubts
from ..errors import OptionError, Unreadable, offer, quote

SECOND = 10**9
DAY = 86_400 * SECOND
_QUARTER = 900 * SECOND  # clocks change on a quarter of an hour
_UNIX = datetime.datetime(1970, 1, 1)
_HOURS_EAST = {
    0: "Z UT UTC GMT WET",
    1: "CET MET MEZ WEST BST WAT",
    2: "CEST MEST MESZ EET SAST CAT",
    3: "EEST MSK EAT IDT TRT",
    5: "PKT",
    7: "ICT WIB",
    8: "HKT SGT AWST PHT MYT",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
    -2.5: "NDT",
    -3: "ADT BRT ART",
    -3.5: "NST",
    -4: "EDT",
    -5: "EST CDT",
    -6: "MDT",
    -7: "MST PDT",
    -8: "PST AKDT",
    -9: "AKST",
    -10: "HST",
}
_FIXED = {word: hours for hours, words in _HOURS_EAST.items() for word in words.split()}
_SHARED: dict[str, dict[str, float]] = {  # the first is taken if nothing says otherwise
    "CST": {"America/Chicago": -6, "Asia/Shanghai": 8, "America/Havana": -5},
    "IST": {"Asia/Kolkata": 5.5, "Asia/Jerusalem": 2, "Europe/Dublin": 1},
    "AST": {"America/Halifax": -4, "Asia/Riyadh": 3},
    "GST": {"Asia/Dubai": 4, "Atlantic/South_Georgia": -2},
    "SST": {"Asia/Singapore": 8, "Pacific/Pago_Pago": -11},
}
_REGIONS = {
    "ET": "America/New_York",
    "CT": "America/Chicago",
    "MT": "America/Denver",
    "PT": "America/Los_Angeles",
}
ABBREVIATIONS = (*_FIXED, *_SHARED, *_REGIONS)


def named(name: str) -> ZoneInfo:
    """The zone that `source.time_zone` names."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError, RecursionError):
        pass
    known, city = _spellings(), "/" + name.strip().casefold().replace(" ", "_")
    near = [_REGIONS[name.upper()]] if name.upper() in _REGIONS else []
    near += sorted(zone for folded, zone in known.items() if f"/{folded}".endswith(city))
    hint = f" Did you mean {near[0]!r}?" if near else offer(name[:100], known.values())
    raise OptionError(
        f"time_zone {quote(name)} is not a zone.{hint} Give an IANA name, such as "
        '"America/New_York" or "UTC"; a fixed offset of two hours east is "Etc/GMT-2".'
    )


def in_stamp(word: str) -> ZoneInfo | None:
    """The zone that a word in a stamp names, if that is a place and not a fixed offset."""
    if "/" not in word and word.upper() not in _REGIONS:
        return None
    if (name := _REGIONS.get(word.upper()) or _spellings().get(word.casefold())) is None:
        raise Unreadable(f"{quote(word)} is not a time zone")
    return ZoneInfo(name)


@cache
def _spellings() -> dict[str, str]:
    return {name.casefold(): name for name in sorted(available_timezones())}


class Localiser:
    """Turns the times on a wall clock into UTC, all in nanoseconds.

    In the hour that comes twice it gives the first, since only the order of rows tells the two
    apart. A time that the clocks skipped is read as if they had yet to change.
    """

    def __init__(self, home: ZoneInfo | None, column: str, doubts: Doubts) -> None:
        self.home, self._column, self._doubts = home, column, doubts

    def one(self, wall: int, word: str | None = None) -> int:
        """One time, in the zone that a word of its stamp names, or else in the home zone."""
        zone = in_stamp(word) if word else self.home
        if word and zone is None:
            return wall - self._abbreviated(word.upper(), wall)
        if zone is None:
            return wall
        day = _day(zone, wall // DAY)
        if day.skipped_from <= wall < day.change and wall % DAY:  # a bare date is never at fault
            self._note_skipped(zone, day)
        return wall - (day.before if wall < day.change else day.after)

    def many(self, walls: NDArray[np.int64]) -> NDArray[np.int64]:
        """Times in the home zone, with one look-up for each day among them."""
        if self.home is None or not len(walls):
            return walls
        if len(walls) == 1:
            return np.array([self.one(int(walls[0]))])
        numbers = walls // DAY
        starts = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))
        distinct, which = np.unique(numbers[starts], return_inverse=True)
        days = np.array([_day(self.home, number) for number in distinct.tolist()])
        lengths = np.diff(starts, append=len(walls))
        offsets: NDArray[np.int64] = np.repeat(days[which, 0], lengths)
        if (days[:, 0] != days[:, 1]).any():
            _, after, skipped_from, change = np.repeat(days[which], lengths, axis=0).T
            is_skipped = (skipped_from <= walls) & (walls < change) & (walls % DAY != 0)
            for number in dict.fromkeys(numbers[is_skipped].tolist()):
                self._note_skipped(self.home, _day(self.home, number))
            offsets = np.where(walls < change, offsets, after)
        return walls - offsets

    def _abbreviated(self, word: str, wall: int) -> int:
        """The offset that an abbreviation stands for. The home zone's own use of it comes first."""
        own = _abbreviations(self.home, wall // DAY) if self.home else {}
        if word in own:
            return own[word]
        if word in _FIXED:
            return _from_hours(_FIXED[word])
        meanings = _SHARED.get(word, {})
        for hours in meanings.values():
            if _from_hours(hours) in own.values():
                return _from_hours(hours)
        stamps = f"Stamps in {quote(self._column)} are marked {word}"
        if meanings:
            taken, *others = meanings
            self._doubts.add(
                "zone_abbreviation",
                f"{stamps}, which several zones use. They were read as UTC{meanings[taken]:+g}, as "
                f"in {taken}. Set source.time_zone to that, or to {' or '.join(others)}.",
                subject=word,
            )
            return _from_hours(meanings[taken])
        if self.home is None:
            raise Unreadable(f"{word} is not a zone that Driftline knows: set source.time_zone")
        self._doubts.add(
            "zone_abbreviation",
            f"{stamps}, which Driftline does not know. They were read as times in {self.home}; "
            "source.time_zone decides that.",
            subject=word,
        )
        return wall - self.one(wall)

    def _note_skipped(self, zone: ZoneInfo, day: "_Day") -> None:
        start, end = _moment(day.skipped_from), _moment(day.change)
        self._doubts.add(
            "skipped_local_time",
            f"{quote(self._column)} has times between {start:%H:%M} and {end:%H:%M} on "
            f"{start:%Y-%m-%d}, which the clocks of {zone} skipped. They were read as if the "
            "clocks had yet to change. The stamps may be in UTC or in standard time all year: "
            "check source.time_zone.",
            subject=f"{self._column} {start:%Y-%m-%d}",
        )


def wall_clock(times: NDArray[np.int64], zone: ZoneInfo | None) -> NDArray[np.int64]:
    """What the clocks of a zone showed at some times in UTC."""
    if zone is None:
        return times
    quarters, which = np.unique(times // _QUARTER, return_inverse=True)
    moments = (_moment(q * _QUARTER).replace(tzinfo=datetime.UTC) for q in quarters.tolist())
    offsets = [_nanoseconds(moment.astimezone(zone).utcoffset()) for moment in moments]
    return times + np.array(offsets, np.int64)[which]


class _Day(NamedTuple):
    """A zone's offsets on one local day, and the local times at which they change."""

    before: int
    after: int
    skipped_from: int  # no earlier than `change`, unless the clocks went forward
    change: int  # the first local time that has the offset `after`


@lru_cache(4096)
def _day(zone: ZoneInfo, number: int) -> _Day:
    def offset(wall: int) -> int:
        return _nanoseconds(zone.utcoffset(_moment(wall)))

    start = number * DAY
    before, after = offset(start), offset(start + DAY)
    if before == after:
        return _Day(before, after, start, start)
    seconds = range(start, start + DAY + 1, SECOND)
    change = seconds[bisect_left(seconds, True, key=lambda wall: offset(wall) == after)]
    return _Day(before, after, change - max(after - before, 0), change)


@lru_cache(256)
def _abbreviations(zone: ZoneInfo, day: int) -> dict[str | None, int]:
    """The abbreviations that a zone uses around a day, with their offsets."""
    moments = [_moment((day + days) * DAY) for days in (-182, 182, 1, 0)]
    return {zone.tzname(moment): _nanoseconds(zone.utcoffset(moment)) for moment in moments}


def _moment(wall: int) -> datetime.datetime:
    return _UNIX + datetime.timedelta(seconds=wall // SECOND)


def _nanoseconds(offset: datetime.timedelta | None) -> int:
    return round(offset.total_seconds()) * SECOND if offset else 0


def _from_hours(hours: float) -> int:
    return round(hours * 3600) * SECOND
