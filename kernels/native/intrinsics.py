"""Functions that mean something special to the compiler."""

from typing import Any


def fma(a: float, b: float, c: float) -> float:
    """a·b + c, with one rounding and the latency of one multiplication once compiled."""
    return a * b + c


def rarely(condition: bool) -> bool:
    """The condition itself. Compiled, it keeps a seldom-taken branch off the critical path."""
    return condition


def run_program(header: Any, columns: Any, first: int, count: int) -> None:
    """Run the `Program` that has this header on some rows of a tuple of columns."""
    raise NotImplementedError("only compiled code can call this")


INTRINSICS = (fma, rarely, run_program)
