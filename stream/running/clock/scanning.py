"""The compiled pass over ordinary stamps. It stops at an odd one, for `verdicts.py` to judge."""

from typing import NamedTuple

from ....kernels.core.step import Fields
from ...engine.conductor import FOREVER, NEVER, Number
from .tracks import LAST, ONLY, STREAM, slot_at

MINUTE = 60 * 10**9
YEAR = 365 * 24 * 60 * MINUTE
WINDOW = 24
"""The rows after an odd stamp by which it is judged. Up to half of them may be bad too."""
_PACES_SAMPLED, _PACES_SHARED = 8, 16  # in a step forward that is odd
_FADING = 10  # disorder fades by two to the minus this on each row

# The columns of a track. Times are in nanoseconds.
(
    PACE,  # by which the time usually advances
    DISORDER,  # by which rows have lately been late
    ROWS,
    BEHIND,  # late rows in a row; for the stream, all rows that were far behind it
    FIRST,  # time
    BEFORE,  # the time from which the latest gap began
    OFFSET,  # that is added to stamps,
    UNTIL,  # as long as they are before this
    SCALE,  # by which stamps are multiplied first; if negative, divided
    MODULUS,  # at which the stamps have wrapped
) = range(LAST + 1, LAST + 11)
BLANK_TRACK = NEVER, 0, 0, 0, 0, 0, NEVER, 0, FOREVER, 1, 0


class Rules(NamedTuple):
    is_sampled: Number  # each key has a steady clock of its own; otherwise all share the stream's
    is_cyclic: Number  # the stamps are times of day, or local ones, so they may come round again
    least_jump: Number  # a smaller step forward is never odd
    least_lateness: Number  # nor is a smaller step back
    lifetime: Number
    row: Number  # the next
    verdict: Number  # that row's time if it has been judged, else NEVER


def scan(
    stamps: Fields, codes: Fields, slot_of: Fields, times: Fields, tracks: Fields, rules: Fields
) -> int:
    """Go on to the first odd row, and return it. `times` is empty until a stamp is changed."""
    while take(stamps, codes, slot_of, times, tracks, rules):
        skim(stamps, codes, slot_of, times, tracks, rules)
    row: int = rules.row
    return row


def take(
    stamps: Fields, codes: Fields, slot_of: Fields, times: Fields, tracks: Fields, rules: Fields
) -> bool:
    """Note the time of the next row, unless it is odd or there is none."""
    row, time = rules.row, rules.verdict
    if row == len(stamps):
        return False
    own = slot_at(row, codes, slot_of, tracks, rules.lifetime)
    lead = own if rules.is_sampled else STREAM
    reach = limit(tracks, lead, rules)
    if time == NEVER:
        time = _time_of(stamps[row], tracks, own, lead, reach) if len(times) else stamps[row]
        if time > tracks[lead, LAST] + reach:
            if rules.is_sampled or not _is_gap(stamps, row, time, tracks[lead, LAST]):
                return False
        elif _steps_back(stamps[row], time, tracks, own, lead, reach, rules):
            return False
    _note(time, tracks, own, lead, reach)
    if len(times):
        times[row] = time
    rules.row, rules.verdict = row + 1, NEVER
    return True


def skim(
    stamps: Fields, codes: Fields, slot_of: Fields, times: Fields, tracks: Fields, rules: Fields
) -> int:
    """Do as `take` does, only faster, while each row is a small step on from all before it."""
    if len(times) or rules.lifetime or (rules.is_sampled and len(codes)):
        return 0
    lead, least_jump = ONLY if rules.is_sampled else STREAM, rules.least_jump
    last, pace, disorder = tracks[lead, LAST], tracks[lead, PACE], tracks[lead, DISORDER]
    row, is_cyclic = rules.row, rules.is_cyclic
    while row < len(stamps) and pace:
        time, own = stamps[row], slot_of[codes[row]] if len(codes) else ONLY
        if not last <= time <= last + max(least_jump, _PACES_SAMPLED * pace):
            break
        if is_cyclic and time == tracks[own, LAST]:
            break
        tracks[own, LAST], tracks[own, BEHIND] = time, 0
        tracks[own, ROWS] += 1
        disorder -= disorder >> _FADING
        pace, last, row = _paced(pace, time - last), time, row + 1
    tracks[lead, PACE], tracks[lead, DISORDER] = pace, disorder
    tracks[STREAM, LAST] = max(tracks[STREAM, LAST], last)
    tracks[STREAM, ROWS] += row - rules.row
    rules.row = row
    return 0


def _paced(pace: int, step: int) -> int:
    """The usual step after one more. A long one counts for little, and none at all for nothing."""
    return pace + ((min(step, 4 * pace) - pace) >> 4) if step else pace


def limit(tracks: Fields, lead: int, rules: Fields) -> int:
    """The greatest step forward that needs no second look."""
    paces = _PACES_SAMPLED if rules.is_sampled else _PACES_SHARED
    reach: int = max(paces * tracks[lead, PACE], 4 * tracks[lead, DISORDER], rules.least_jump)
    return reach


def mended(stamp: int, tracks: Fields, slot: int) -> int:
    """A stamp as a track now reads it."""
    scale = tracks[slot, SCALE]
    time: int = stamp * scale if scale > 0 else stamp // -scale
    return time + tracks[slot, OFFSET] if stamp < tracks[slot, UNTIL] else time


def _time_of(stamp: int, tracks: Fields, own: int, lead: int, reach: int) -> int:
    """A key that had no row when a shared clock wrapped takes the stream's offset now."""
    time, shared, clock = (
        mended(stamp, tracks, own),
        mended(stamp, tracks, lead),
        tracks[lead, LAST],
    )
    runs_on = tracks[own, LAST] <= time <= tracks[own, LAST] + reach
    if not runs_on and time < clock - reach <= shared and shared - clock < clock - time:
        for column in range(OFFSET, MODULUS + 1):
            tracks[own, column] = tracks[lead, column]
        return shared
    return time


def _is_gap(stamps: Fields, row: int, time: int, last: int) -> bool:
    """Whether a step forward is plainly real: all the next rows carry on from it."""
    if last == NEVER or row + WINDOW >= len(stamps) or time // 500 > last or time - last > YEAR:
        return False
    for later in range(row + 1, row + 1 + WINDOW):
        if stamps[later] < stamps[row] - (time - last) // 2:
            return False
    return True


def _steps_back(
    stamp: int, time: int, tracks: Fields, own: int, lead: int, reach: int, rules: Fields
) -> bool:
    """Whether a row is later than a source that is merely out of order would have it."""
    pace, is_far_behind = tracks[lead, PACE], time < tracks[lead, LAST] - reach
    if time > tracks[own, LAST]:
        is_first_of_key = tracks[own, ROWS] == 0
        is_seldom = is_first_of_key or time - tracks[own, LAST] > reach
        return bool(is_far_behind and (stamp == 0 or (rules.is_cyclic and is_seldom)))
    slack = max(4 * tracks[lead, DISORDER] + pace, rules.least_lateness)
    if rules.is_cyclic:  # with a row an hour, the hour that comes twice is just a repeated stamp
        slack = -1 if 20 * MINUTE <= pace <= 120 * MINUTE else min(slack, 25 * MINUTE)
    return bool(tracks[own, LAST] - time > slack and (tracks[own, BEHIND] < WINDOW or stamp == 0))


def _note(time: int, tracks: Fields, own: int, lead: int, reach: int) -> None:
    pace, disorder, last = tracks[lead, PACE], tracks[lead, DISORDER], tracks[lead, LAST]
    if last == NEVER:
        tracks[lead, FIRST] = time
    elif time > last:
        if time - last > reach:
            tracks[lead, BEFORE] = last
        tracks[lead, PACE] = _paced(pace, time - last) if pace else time - last
    elif lead != own and time < last - max(reach, MINUTE):
        tracks[lead, BEHIND] += 1
    if time < tracks[own, LAST]:
        tracks[own, BEHIND] += 1
        if tracks[own, BEHIND] < 4:  # neither one very late row nor a lasting step is disorder
            disorder = max(disorder, min(tracks[own, LAST] - time, 2 * disorder + 8 * pace))
    else:
        tracks[own, LAST], tracks[own, BEHIND] = time, 0
    tracks[lead, DISORDER] = disorder - (disorder >> _FADING)
    tracks[own, ROWS] += 1
    tracks[STREAM, ROWS] += 1
    tracks[STREAM, LAST] = max(tracks[STREAM, LAST], time)
