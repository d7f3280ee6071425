"""river's estimators by name. A config can name these classes and reach nothing else."""

import importlib
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from ...kernels.core import registry
from ...kernels.core.checks import ParameterError, suggestion
from ..engine.estimators import ROLES, role_of

PREFIX = "river."
_MODULES = (
    "anomaly drift drift.binary facto forest linear_model naive_bayes neighbors rules stats tree"
)


def find(name: str) -> Any:
    module, modules = name.rpartition(".")[0], [PREFIX + one for one in _MODULES.split()]
    if module not in modules:
        hint = suggestion(module, modules)
        raise ParameterError("kernel", f"{name!r} is not in a module of river's estimators. {hint}")
    package = importlib.import_module(module)
    members = {f"{module}.{member}": getattr(package, member) for member in package.__all__}
    known = {
        path: member
        for path, member in members.items()
        if inspect.isclass(member)
        and member.__module__.startswith(PREFIX)
        and not inspect.isabstract(member)
        and role_of(member, issubclass)
    }
    if name not in known:
        problem = f"is not {ROLES}" if name in members else "is unknown"
        raise ParameterError("kernel", f"{name!r} {problem}. {suggestion(name, known)}")
    return known[name]


def create(name: str, arguments: Mapping[str, Any], also: Sequence[str]) -> Any:
    """Make a river estimator.

    The arguments are TOML's plain data, passed on as that: no name in them is looked up.
    """
    kind = find(name)
    registry.check_arguments(name, kind, arguments, also)
    try:
        return kind(**arguments)
    except Exception as error:
        raise ValueError(
            f"{name} refused its parameters ({type(error).__name__}: {error})"
        ) from None
