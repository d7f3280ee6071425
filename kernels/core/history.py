"""Ways for a step to remember recent values."""

from .step import Fields


def push(recent: Fields, value: float) -> None:
    """Put `value` first and move the rest back. For a few lags that are all read on every row."""
    for back in range(1, len(recent)):
        recent[len(recent) - back] = recent[len(recent) - back - 1]
    if len(recent):
        recent[0] = value


def advance(position: int, length: int) -> int:
    """The next position in a ring."""
    return position + 1 if position + 1 < length else 0
