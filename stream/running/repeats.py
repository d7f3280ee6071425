"""Finding the rows that a feed has sent again, as it does after a reconnect.

A repeat has the key, venue, id, time and values of one of the last `REACH` rows. Two honest trades
can share all that if the column is not what it seems, so its ids must also have shown that each
stands for one row. They earn credit by being new, and lose it when one comes with other values.
The memory takes 15 MB, and 9 MB in a checkpoint.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...connectors.parsing.ids import GOLDEN
from ...kernels.native.program import compiled, schema

REACH = 2**18
_PLACES = 2 * REACH
_SIGNS = 16  # bits
_SERIES = 2**14
_MOST_STEPS = 32  # in one search
_LIFE = 3600 * 10**9  # an id that comes again after longer has started afresh, as on a new day
_MOST_CREDIT = 1000
_SPOT_CHECK = 16  # rows
_CLASH = 10  # the credit that a trade id loses. Any other id loses all.
_PROOF = 100  # the credit that any other id needs
_ID, _VALUES, _TIME, _IS_SHARED = range(4)  # of a remembered row
_DIGEST, _LATEST, _TOP_ID, _TOP_TIME = range(4)  # in `series`; the tops are of all in that place
_KEPT, _CREDIT, _EXPECTED, _ECHOED, _ECHO, _LONGEST_ECHO = range(6)  # in `status`
_NONE = -1
_INFINITY = 0x7FF << 52


class _Memory(NamedTuple):
    rows: Any  # a ring; the row numbered n is at n % REACH
    series: Any  # for keys and venues that have been met; a newcomer takes over its place
    status: Any
    # An index of the ring, as chains of row numbers. It is not saved.
    heads: Any  # by digest of the id: the latest row, and below it the signs of its chain
    earlier: Any  # for each row, the one before it in the same chain
    indexed: Any  # how many rows it has met


class Repeats:
    def __init__(self) -> None:
        self._memory = _Memory(
            np.zeros((REACH, 4), np.int64),
            np.zeros((_SERIES, 4), np.int64),
            np.array([0, 0, _NONE, _NONE, 0, 0], np.int64),
            np.zeros(_PLACES, np.int64),
            np.zeros(REACH, np.int64),
            np.zeros(1, np.int64),
        )

    @property
    def longest_echo(self) -> int:
        """The most rows in a row that repeated earlier ones in all but their time."""
        return int(self._memory.status[_LONGEST_ECHO])

    def find(
        self, ids: Any, series: Any, times: Any, values: Any, is_trade_id: bool
    ) -> NDArray[np.bool_] | None:
        """Which rows are repeats, if any are. `series` and `values` are digests for each row."""
        marks = np.zeros(len(ids), np.uint8)
        settings = np.array([is_trade_id], np.int64)
        count = finder()(ids, series, times, values, settings, marks, self._memory)
        return marks.view(bool) if count else None

    def snapshot(self) -> dict[str, Any]:
        rows, series, status = self._memory[:3]
        return {"rows": rows[: status[_KEPT]], "series": series, "status": status}

    def restore(self, saved: Mapping[str, Any]) -> None:
        memory = self._memory
        memory.series[:], memory.status[:] = saved["series"], saved["status"]
        if (kept := memory.status[_KEPT]) < 0:
            raise ValueError("its count of trade ids is negative")
        memory.rows[:kept] = saved["rows"]


@cache
def finder() -> Callable[..., int]:
    table, vector = np.zeros((0, 0), np.int64), np.zeros(0, np.int64)
    blank = _Memory(table, table, vector, vector, vector, vector)
    return compiled(_find, "f1", "i1", "i1", "i1", "i1", "b1", schema(blank))


@cache
def stirrer() -> Callable[..., int]:
    """Adds a column of floats, given as their bits, to the digests of its rows."""
    return compiled(_stir, "i1", "i1")


@cache
def mixer() -> Callable[..., int]:
    """The same for a column of integers."""
    return compiled(_mix, "i1", "i1")


def mixed(digest: Any, word: Any) -> Any:
    """A digest with one more word in it."""
    product = (digest ^ word) * GOLDEN
    return product ^ (product >> 32)


def _mix(digests: Any, words: Any) -> int:
    for row in range(len(words)):
        digests[row] = mixed(digests[row], words[row])
    return 0


def _stir(digests: Any, bits: Any) -> int:
    for row in range(len(bits)):
        is_nan = bits[row] & (2**63 - 1) > _INFINITY  # which has many spellings
        digests[row] = mixed(digests[row], _NONE if is_nan else bits[row])
    return 0


def _find(
    ids: Any, series: Any, times: Any, values: Any, settings: Any, marks: Any, memory: Any
) -> int:
    status, is_trade_id, found = memory.status, settings[0] != 0, 0
    for row in range(len(ids)):
        if not abs(ids[row]) < 2.0**62:
            continue
        own, time = mixed(mixed(series[row], 1), int(ids[row])), times[row]
        # A replay that is under way goes on in order, whatever its ids are worth.
        number, is_same = status[_EXPECTED], False
        is_repeat = 0 <= number < status[_KEPT] and _is_same(memory, number, own, values[row], time)
        if _is_plainly_new(memory, series[row], int(ids[row]), time):
            number = _NONE
        elif not is_repeat:
            number = _search(memory, own, values[row], time)
            is_same = number != _NONE and _is_same(memory, number, own, values[row], time)
            is_repeat = is_same and _is_believed(memory, number, series[row], is_trade_id)
        if is_repeat:
            marks[row], status[_EXPECTED], found = 1, number + 1, found + 1
            continue
        is_known = _meet(memory, series[row], time)  # the first id of a series is new in any case
        is_shared = number != _NONE
        if number == _NONE:
            status[_CREDIT], status[_ECHO] = min(status[_CREDIT] + is_known, _MOST_CREDIT), 0
        elif is_same and is_trade_id:
            is_shared = memory.rows[number % REACH, _IS_SHARED] != 0
        else:
            _note_echo(memory, number, values[row])
            lost = _CLASH if is_trade_id else 2 * _MOST_CREDIT
            status[_CREDIT] = max(status[_CREDIT] - lost, -_MOST_CREDIT)
        _remember(memory, own, values[row], time, is_shared)
    return found


def _is_plainly_new(memory: Any, series: int, number: int, time: int) -> bool:
    """Whether a row needs no search. Ids that have full credit are only checked now and then."""
    table, place, status = memory.series, series & (_SERIES - 1), memory.status
    is_higher, is_later = number > table[place, _TOP_ID], time > table[place, _TOP_TIME]
    table[place, _TOP_ID] = max(table[place, _TOP_ID], number)
    table[place, _TOP_TIME] = max(table[place, _TOP_TIME], time)
    is_spared = status[_CREDIT] == _MOST_CREDIT and status[_KEPT] % _SPOT_CHECK != 0
    return bool(is_higher or (is_later and is_spared))


def _is_same(memory: Any, number: int, own: int, values: int, time: int) -> bool:
    rows, at = memory.rows, number % REACH
    return bool(rows[at, _ID] == own and rows[at, _VALUES] == values and rows[at, _TIME] == time)


def _is_believed(memory: Any, number: int, series: int, is_trade_id: bool) -> bool:
    """Whether the twin of a row is a repeat. An honest one would not step back in time."""
    at, place, credit = number % REACH, series & (_SERIES - 1), memory.status[_CREDIT]
    if memory.rows[at, _IS_SHARED]:
        return False
    if credit >= (1 if is_trade_id else _PROOF):
        return True
    is_known = memory.series[place, _DIGEST] == series
    steps_back = is_known and memory.rows[at, _TIME] < memory.series[place, _LATEST]
    return bool(steps_back and (is_trade_id or credit > 0))


def _search(memory: Any, own: int, values: int, time: int) -> int:
    """The number of a row's twin, or else of the latest row with its id at about its time."""
    rows, oldest = memory.rows, max(memory.status[_KEPT] - REACH, 0)
    _catch_up(memory, oldest)
    head, found = memory.heads[own & (_PLACES - 1)], _NONE
    number = head >> _SIGNS if head & _sign(own) else _NONE
    for _ in range(_MOST_STEPS):
        if number < oldest:
            break
        at = number % REACH
        if rows[at, _ID] == own:
            if _is_same(memory, number, own, values, time):
                return int(number)
            if abs(rows[at, _TIME] - time) < _LIFE:
                found = max(found, number)
            if rows[at, _TIME] < time:
                break
        number = memory.earlier[at]
    return found


def _catch_up(memory: Any, oldest: int) -> None:
    """Add the newest rows to the index. While ids only rise, there is no need."""
    for number in range(max(memory.indexed[0], oldest), memory.status[_KEPT]):
        own = memory.rows[number % REACH, _ID]
        head = memory.heads[own & (_PLACES - 1)]
        signs = (head & (2**_SIGNS - 1)) * (head >> _SIGNS >= oldest)
        memory.earlier[number % REACH] = head >> _SIGNS if signs else _NONE
        memory.heads[own & (_PLACES - 1)] = number << _SIGNS | signs | _sign(own)
    memory.indexed[0] = memory.status[_KEPT]


def _sign(own: int) -> int:
    """One bit by which a chain shows that it may hold an id, and so saves most walks along it."""
    return 1 << ((own >> 40) & (_SIGNS - 1))


def _meet(memory: Any, series: int, time: int) -> bool:
    """Note the time of a series, and say whether it was known."""
    place = series & (_SERIES - 1)
    is_known = memory.series[place, _DIGEST] == series
    if not is_known or time > memory.series[place, _LATEST]:
        memory.series[place, _DIGEST], memory.series[place, _LATEST] = series, time
    return bool(is_known)


def _remember(memory: Any, own: int, values: int, time: int, is_shared: bool) -> None:
    rows, number = memory.rows, memory.status[_KEPT]
    at = number % REACH
    rows[at, _ID], rows[at, _VALUES], rows[at, _TIME] = own, values, time
    rows[at, _IS_SHARED] = is_shared
    memory.status[_KEPT], memory.status[_EXPECTED] = number + 1, _NONE


def _note_echo(memory: Any, number: int, values: int) -> None:
    """Count rows that follow earlier ones in id and values, from a time when ids were sound."""
    status, at = memory.status, number % REACH
    if memory.rows[at, _VALUES] != values or memory.rows[at, _IS_SHARED]:
        status[_ECHO] = 0
    elif status[_ECHO] and number > status[_ECHOED]:
        status[_ECHO] += 1
    else:
        status[_ECHO] = status[_CREDIT] >= _PROOF
    status[_ECHOED], status[_LONGEST_ECHO] = number, max(status[_LONGEST_ECHO], status[_ECHO])
