"""The compiled pass over samples, which evens out those that were stamped as they arrived.

A pause that the next rows make up for is a stall, and they are spread back over it at the steady
rate. One that they do not make up for is a dropout, and stays.
"""

from typing import NamedTuple

from ....kernels.core.step import Fields
from ...engine.conductor import NEVER, Number
from .mending import MOST_HELD
from .tracks import LAST, STREAM, slot_at

# The columns of a track. Times are in nanoseconds.
(
    STEP,  # the sampling interval
    PAUSE,  # the longest interval that is no stall, in sixteenths of that
    ALWAYS,  # whether all the rows come in rushes
    BLOCK,  # the intervals from which a rate is judged; the next four are of the current ones
    COUNT,
    SPAN,
    DROPOUTS,
    SILENCE,  # in those
    WHOLE_COUNT,
    WHOLE_SPAN,
) = range(LAST + 1, LAST + 11)
BLANK_TRACK = NEVER, *[0] * 10
RUSH = 200_000
"""Rows that are no further apart may be one delivery, and so show no rate."""
_SLEEP = 2 * 10**9  # a few rows between longer pauses are a logger's spells, and no deliveries
_DRIFT = 0.15  # of a block's rate, beyond which it is another rate
_OPEN = -1  # in place of a row that has yet to come
_CALM_ROWS = 5  # that are in no rush, after which no more of it is coming


class Progress(NamedTuple):
    start: Number
    must_go: Number
    lifetime: Number
    stall: Number  # the row after the first stall that was found, or -1
    length: Number  # of that stall
    unsteady: Number  # rows in blocks whose rate is not their key's


def even_out(
    times: Fields, codes: Fields, slot_of: Fields, tracks: Fields, progress: Fields
) -> int:
    """Returns the first row of a new key, or after a pause whose sequel has yet to come."""
    for row in range(progress.start, len(times)):
        own = slot_at(row, codes, slot_of, tracks, progress.lifetime)
        last, step = tracks[own, LAST], tracks[own, STEP]
        if tracks[own, PAUSE] == 0:
            return row
        pause = step * tracks[own, PAUSE] >> 4
        if last != NEVER and step and times[row] - last > pause:
            if tracks[own, ALWAYS]:
                end, count = _end_of_delivery(row, step, times, codes, False)
            else:
                end, count = _end_of_rush(row, last, step, pause, times, codes)
            if end == _OPEN and not progress.must_go:
                return row
            if end == _OPEN:
                end, count = _end_of_delivery(row, step, times, codes, True)
            if count > 1:
                _spread(row, end, count, tracks, own, times, codes, progress)
        if last != NEVER:
            interval = min(max(times[row] - last, 0), pause) if step else times[row] - last
            tracks[own, STEP] = step + ((interval - step) >> 8) if step else max(interval, 0)
            _tally(max(times[row] - last, 0), pause, tracks, own, progress)
        tracks[own, LAST] = max(last, times[row])
        tracks[STREAM, LAST] = max(tracks[STREAM, LAST], times[row])
    return len(times)


def _end_of_delivery(
    first: int, step: int, times: Fields, codes: Fields, must_go: bool
) -> tuple[int, int]:
    """The last of the rows that follow one closely, and how many they are with it."""
    end, count = first, 1
    for row in range(first + 1, min(len(times), first + MOST_HELD)):
        if len(codes) == 0 or codes[row] == codes[first]:
            if not 0 <= 2 * (times[row] - times[end]) < step:
                return end, count
            end, count = row, count + 1
    return (end if must_go or len(times) >= first + MOST_HELD else _OPEN), count


def _end_of_rush(
    first: int, last: int, step: int, pause: int, times: Fields, codes: Fields
) -> tuple[int, int]:
    """The row at which most of a pause has been made up for, though more stalls may intervene."""
    least_lag, end, end_count = times[first] - last - step, first, 1
    previous, count, calm, is_rush = times[first], 1, 0, False
    row = first + 1
    while row < first + MOST_HELD and calm < _CALM_ROWS and 2 * least_lag > step:
        if row == len(times):
            return _OPEN, 0
        if len(codes) == 0 or codes[row] == codes[first]:
            interval, previous, count = times[row] - previous, times[row], count + 1
            if interval < 0:
                return first, 1  # they are out of order
            is_rush |= 2 * interval < step
            calm += 2 * interval >= step
            if previous - last - count * step < least_lag:
                least_lag, end, end_count = previous - last - count * step, row, count
        row += 1
    is_made_up = 2 * least_lag <= step or times[first] - last - least_lag > pause  # or much of it
    if is_rush and is_made_up:
        return end, end_count
    return first, 1


def _spread(
    first: int,
    end: int,
    count: int,
    tracks: Fields,
    own: int,
    times: Fields,
    codes: Fields,
    progress: Fields,
) -> None:
    """Move the rows of a rush back over the pause before it."""
    step, span = tracks[own, STEP], times[end] - tracks[own, LAST]
    if progress.stall < 0:
        progress.stall, progress.length = first, times[first] - tracks[own, LAST]
    leeway = count * step // 2 if tracks[own, ALWAYS] else step + span // 50
    if span - count * step <= leeway:  # if not, rows were lost too, and that part of it stays
        step = span // count
    for row in range(first, end):
        if len(codes) == 0 or codes[row] == codes[first]:
            count -= 1
            times[row] = times[end] - count * step


def _tally(interval: int, pause: int, tracks: Fields, own: int, progress: Fields) -> None:
    """Compare the rate of each block of rows, dropouts aside, with that of all so far."""
    if pause and interval > pause:
        tracks[own, DROPOUTS] += 1
        tracks[own, SILENCE] += interval
        return
    tracks[own, SPAN] += interval
    tracks[own, COUNT] += 1
    span, count = tracks[own, SPAN], tracks[own, COUNT]
    if count == tracks[own, BLOCK]:
        tracks[own, WHOLE_SPAN] += span
        tracks[own, WHOLE_COUNT] += count
        usual = tracks[own, WHOLE_SPAN] / tracks[own, WHOLE_COUNT] * count
        dropouts, silence = tracks[own, DROPOUTS], tracks[own, SILENCE]
        is_in_spells = 32 * dropouts >= count and silence > _SLEEP * dropouts
        shows_no_rate = span == 0 or (
            silence > 20 * span and (span <= RUSH * count or is_in_spells)
        )
        if shows_no_rate or abs(span - usual) > _DRIFT * usual:
            progress.unsteady += count
        for column in range(COUNT, SILENCE + 1):
            tracks[own, column] = 0
