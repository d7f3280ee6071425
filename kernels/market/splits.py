"""Whether a move overnight is the size of a split, or of a change of unit."""

import math

_RATIOS = (2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 10.0, 12.0, 15.0, 20.0, 25.0, 30.0, 40.0, 50.0, 100.0)
_THREE_FOR_TWO = 1.5
_NIGHTS = 4.0  # usual overnight moves, by which the price may miss a ratio
_LEAST_MISS, _MOST_MISS = 0.02, 0.08


def ratio(before: float, after: float, usual_move: float) -> float:
    """The new shares for each old one, or 1 if the prices do not look like a split."""
    allowed = min(max(_NIGHTS * usual_move, _LEAST_MISS), _MOST_MISS)
    size = max(before, after) / min(before, after)
    best, least = 1.0, allowed
    for i in range(len(_RATIOS)):
        miss = abs(math.log(size / _RATIOS[i]))
        if miss < least:
            best, least = _RATIOS[i], miss
    if before < after:
        return 1.0 / best
    # Real falls of a third are not so rare, so this one must fit better.
    return _THREE_FOR_TWO if abs(math.log(size / _THREE_FOR_TWO)) < allowed / 2 else best
