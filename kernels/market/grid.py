"""The step of the grid that prices stand on. A move of a step or two may be only rounding."""

_REGROWTH = 1.001  # at each move, since the step is a larger share of a price that has fallen


def step(known: float, change: float) -> float:
    """The least recent change that was not zero, given one more. It is 0 until there is one."""
    size = abs(change)
    if not size > 1e-12:
        return known
    return min(_REGROWTH * known, size) if known > 0.0 else size
