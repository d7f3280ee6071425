"""A kernel's parameters as attributes, which can be read and cannot be set.

A compiled step never looks at an attribute, so to set one in the hope of steering it is a slip.
Other attributes are their owner's business: a label on a kernel, or what a subclass keeps.
"""

import copy
import difflib
import inspect
import sys
from collections.abc import Callable, Iterable
from numbers import Real
from types import FrameType
from typing import Any

import numpy as np

from .checks import suggestion
from .dated import warn

_MISSPELT = 0.8  # likeness of two names: "alhpa" has it, and "label" for "level" does not


class _Parameter:
    """A parameter's present value. To change it, use `replace`."""

    # It gives way to an attribute of the same name. `__getattr__` would slow every other lookup.
    def __init__(self, name: str) -> None:
        self._name = name

    def __repr__(self) -> str:
        return "<parameter>"

    def __get__(self, kernel: Any, owner: type) -> Any:
        if kernel is None:
            return self
        if "_step" not in vars(kernel) or self._name not in _parameters(kernel):
            raise AttributeError(f"{owner.__name__!r} object has no attribute {self._name!r}")
        value = copy.deepcopy(kernel._parameter_now(self._name))
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        return value


def expose(kind: type, constructor: Callable[..., Any]) -> None:
    """Let the parameters of one of its constructors be read from the kernels of a class."""
    if code := getattr(inspect.unwrap(constructor), "__code__", None):
        for name in code.co_varnames[1 : code.co_argcount + code.co_kwonlyargcount]:
            if not any(name in vars(base) for base in kind.__mro__):
                setattr(kind, name, _Parameter(name))


def given(kernel: Any, name: str) -> Any:
    """The argument that a kernel was made with, or its default."""
    return kernel._arguments.get(name, _parameters(kernel)[name].default)


def chosen(kernel: Any) -> dict[str, Any]:
    """The arguments that a kernel was made with, less any that are the default."""
    defaults = {name: one.default for name, one in _parameters(kernel).items()}
    return {k: v for k, v in kernel._arguments.items() if not _is_same(v, defaults.get(k))}


def should_set(kernel: Any, name: str, value: Any) -> bool:
    """Whether there is an attribute to set. One that is meant to steer the kernel is refused."""
    kind = type(kernel)
    if "_step" not in vars(kernel) or _is_own_code(kernel):
        return True
    if hasattr(kind, name) and not isinstance(getattr(kind, name), _Parameter):
        return True
    parameters, fixed = _parameters(kernel), kernel._step.params.dtype.names or ()
    if name in parameters and _is_same(value, getattr(kernel, name, None)):
        return name in vars(kernel)
    title, remedy = kind.__name__, f"kernel = kernel.replace({name}=...)"
    if name in vars(kernel):
        if name in fixed and name in parameters:
            warn(f"the step of {title} keeps the {name} that it was made with: use {remedy}")
    elif name in parameters:
        raise AttributeError(
            f"the parameters of {title} are fixed. To carry on with another {name}, use {remedy}"
        )
    elif name in fixed or name in kernel._state.dtype.names:
        raise AttributeError(
            f"the {name} of {title} cannot be set. Start afresh with reset(), or change a "
            f"parameter with replace(). {suggestion(name, parameters)}"
        )
    elif near := _nearest(name, parameters):
        raise AttributeError(
            f"{title} has no parameter {name!r}. Did you mean kernel = kernel.replace({near}=...)?"
        )
    elif isinstance(value, Real) and kind.__module__.startswith("driftline."):
        warn(
            f"{title} has no parameter {name!r}, so this changes no result. "
            f"Parameters are changed with replace(). {suggestion(name, parameters)}"
        )
    return True


def _parameters(kernel: Any) -> dict[str, inspect.Parameter]:
    """Those of the constructor that made it."""
    _, *listed = inspect.signature(kernel._given[0]).parameters.values()
    return {p.name: p for p in listed if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}


def _is_own_code(kernel: Any) -> bool:
    """Whether a method of this kernel, or of its class, is running."""
    frame: FrameType | None = sys._getframe(3)  # past `should_set` and `__setattr__`
    kind = type(kernel)
    while frame:
        code = frame.f_code
        if code is getattr(kind.__init__, "__code__", None):  # the usual case; `f_locals` is slow
            return True
        if code.co_argcount and hasattr(kind, code.co_name):
            first = frame.f_locals.get(code.co_varnames[0])
            if first is kernel or first is kind:
                return True
        frame = frame.f_back
    return False


def _is_same(new: Any, old: Any) -> bool:
    try:
        return bool(np.array_equal(new, old))
    except (TypeError, ValueError):
        return False


def _nearest(name: str, known: Iterable[str]) -> str | None:
    folded = {one.casefold(): one for one in known}
    turned = [one for one in folded if sorted(one) == sorted(name.casefold())]
    near = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=_MISSPELT) or turned
    return folded[near[0]] if near else None
