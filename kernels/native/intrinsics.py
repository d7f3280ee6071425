"""Functions that mean something special to the compiler."""


def fma(a: float, b: float, c: float) -> float:
    """a·b + c, with one rounding and the latency of one multiplication once compiled."""
    return a * b + c


def rarely(condition: bool) -> bool:
    """The condition itself. Compiled, it keeps a seldom-taken branch off the critical path."""
    return condition


INTRINSICS = (fma, rarely)
