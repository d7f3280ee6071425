"""Making a kernel again from the same arguments, without checking and laying them out again.

That is for thousands of short series under one model. It suits a class whose constructors depend on
their arguments alone and leave the state as they declare it, and whose other attributes never
change. Each kernel still gets memory of its own.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from . import arguments

_K = TypeVar("_K")
_REMEMBERED = 128
_LARGEST = 2**17  # bytes of fields
_OWN = ("_given", "_arguments", "_builder", "_state", "_runner")

# The attributes of a new kernel, by its constructor and arguments. They are kept only once those
# come a second time, so that a sweep pays little. Threads only look up, put in and clear.
_patterns: dict[object, dict[str, Any] | None] = {}


def initialiser(kind: type, initialise: Callable[..., None]) -> Callable[..., None]:
    """`initialise`, as the `__init__` of this class. Its subclasses get no short cut."""

    @functools.wraps(initialise)
    def __init__(self: Any, *args: Any, **kwargs: Any) -> None:
        key = arguments.key(initialise, args, kwargs) if type(self) is kind else None
        if pattern := _patterns.get(key):
            _fill(self, pattern)
        else:
            initialise(self, *args, **kwargs)
            _learn(key, self)

    return __init__


def built(method: Callable[..., _K], kind: type[_K], args: Any, kwargs: Any) -> _K:
    """What a class method that makes a kernel returns."""
    key = arguments.key((method, kind), args, kwargs)
    if pattern := _patterns.get(key):
        _fill(kernel := object.__new__(kind), pattern)
    else:
        _learn(key, kernel := method(kind, *args, **kwargs))
    return kernel


def _fill(kernel: Any, pattern: dict[str, Any]) -> None:
    step = pattern["_step"].twin()
    vars(kernel).update(pattern, _step=step)
    kernel._hold(step.new_state(), None)


def _learn(key: object, kernel: Any) -> None:
    if key not in _patterns:
        if len(_patterns) >= _REMEMBERED:
            _patterns.clear()
        _patterns[key] = None
    elif key is not None and kernel._step.size <= _LARGEST:
        attributes = {name: one for name, one in vars(kernel).items() if name not in _OWN}
        _patterns[key] = attributes | {"_step": kernel._step.twin()}
