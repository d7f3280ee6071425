"""Warnings about what a user gave or wrote that will have no effect.

They are not errors, since the rest of such a program may be right.
"""

import dis
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from itertools import pairwise
from typing import Any

from .dated import warn

_inherited: ContextVar[Collection[str]] = ContextVar("inherited", default=())


def argument(name: str, condition: str) -> None:
    """Say that an argument does nothing in this mode."""
    if name not in _inherited.get():
        warn(f"{name} has no effect unless {condition}")


@contextmanager
def inheriting(names: Collection[str]) -> Iterator[None]:
    """Be silent on arguments that come from another kernel: the user did not give them here."""
    token = _inherited.set(names)
    try:
        yield
    finally:
        _inherited.reset(token)


@lru_cache(256)
def fields(step: Callable[..., Any], timed: bool, emits: bool) -> None:
    """Say so if a user's step relies on the clock or on emitting, which its kernel lacks."""
    code = getattr(getattr(step, "py_func", step), "__code__", None)
    if code is None or code.co_argcount != 4 or (step.__module__ or "").startswith("driftline."):
        return
    row, _, _, out = code.co_varnames[:4]
    used = {
        (load.argval[-1] if isinstance(load.argval, tuple) else load.argval, access.argval)
        for load, access in pairwise(dis.get_instructions(code))
        if "LOAD_FAST" in load.opname and access.opname in ("LOAD_ATTR", "STORE_ATTR")
    }
    for name in ("dt", "time"):
        if (row, name) in used and not timed:
            warn(f'{row}.{name} is never known unless the kernel has time="optional" or "required"')
    if (out, "emitted") in used and not emits:
        warn(f"{out}.emitted has no effect unless the kernel has emits=True")
