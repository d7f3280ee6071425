"""Kernels by their config names."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any

from .checks import ParameterError, suggestion

Factory = Callable[..., Any]

_factories: dict[str, Factory] = {}
_modules: dict[str, str] = {}  # of our own kernels, by the names of their classes in lower case
_ENTRY_POINTS = "driftline.kernels"


def promise(modules: Mapping[str, str]) -> None:
    """Note the modules of some classes, to be imported when a config names them."""
    _modules.update({name.lower(): module for name, module in modules.items()})


def _import_own(name: str) -> None:
    """Import our kernel of that name, if there is one: `log_return` is in `LogReturn`'s module."""
    if module := _modules.get(name.partition(".")[0].replace("_", "")):
        import_module(module)


def register(name: str, factory: Factory) -> None:
    _import_own(name)  # so that it is known whether the name is taken
    # The same definition may run again, in a notebook or on reload; another may not take its name.
    known = _factories.get(name, factory)
    if (known.__module__, known.__qualname__) != (factory.__module__, factory.__qualname__):
        raise ValueError(f"the kernel name {name!r} is taken by {known.__module__}")
    _factories[name] = factory


def catalogue() -> dict[str, Factory]:
    """Every kernel: ours, those defined so far, and those of installed packages."""
    from importlib.metadata import entry_points

    for module in _modules.values():
        import_module(module)
    for entry in entry_points(group=_ENTRY_POINTS):
        entry.load()
    return dict(sorted(_factories.items()))


def find(name: str) -> Factory:
    if name not in _factories:
        _import_own(name)
    if name not in _factories and name not in catalogue():
        own = "For one of your own, import its module first, or give --plugin."
        problem = f"{name!r} is unknown. {suggestion(name, catalogue())} {own}"
        raise ParameterError("kernel", problem)
    return _factories[name]


def create(name: str, arguments: Mapping[str, Any], also: Sequence[str] = ()) -> Any:
    """Build a kernel from a config's name and parameters. A misspelling may be of one in `also`."""
    factory = find(name)
    check_arguments(name, factory, arguments, also)
    return factory(**arguments)


def check_arguments(
    name: str, factory: Callable[..., Any], arguments: Mapping[str, Any], also: Sequence[str]
) -> None:
    parameters = inspect.signature(factory).parameters
    for given in arguments:
        if given not in parameters:
            raise ParameterError(
                given, f"is not a parameter of {name}. {suggestion(given, [*parameters, *also])}"
            )
    for parameter in parameters.values():
        is_named = parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if is_named and parameter.default is parameter.empty and parameter.name not in arguments:
            raise ParameterError(parameter.name, f"is required by {name}")
