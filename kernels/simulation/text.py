"""A process from its description. The text is read as a syntax tree, and never run."""

import ast
import functools
import inspect
import operator
from collections.abc import Callable
from typing import Any

from ..core.checks import ParameterError, suggestion
from .models import arima, fractional, garch
from .noise import drift, gauss_markov, outliers, quantisation, random_walk, white
from .process import Process

_KINDS: tuple[Callable[..., Process], ...] = (
    *(arima, drift, fractional, garch, gauss_markov),
    *(outliers, quantisation, random_walk, white),
)
_RECIPES = {kind.__name__: kind for kind in _KINDS}
_EXAMPLE = "such as 'arima(ar=[0.5, 0.2]) + white(sigma=0.1)'"
_LONGEST = 10_000  # characters


def parse(text: str) -> Process:
    """Build a sum of processes, written as in Python with literal arguments.

    Anything wrong with the text raises a `ValueError` that says what.

    >>> parse("arima([0.5, 0.2]) + white(sigma=0.1)")
    arima(ar=[0.5, 0.2]) + white(sigma=0.1)
    """
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise ParameterError("process", f"must be a text of up to {_LONGEST} characters")
    try:
        return _process(ast.parse(" ".join(text.split()), mode="eval").body)
    except SyntaxError as error:
        raise ParameterError(
            "process", f"{text!r} cannot be read: {error.msg}. Write a sum {_EXAMPLE}"
        ) from None
    except (RecursionError, MemoryError):
        raise ParameterError("process", "is nested too deeply") from None


def _process(node: ast.expr) -> Process:
    terms = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        terms.append(_process(node.right))
        node = node.left
    total: Process = functools.reduce(operator.add, reversed(terms), _call(node))
    return total


def _call(node: ast.expr) -> Process:
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
        found = ast.unparse(node)
        raise ParameterError("process", f"must be a sum of calls {_EXAMPLE}; {found!r} is not one")
    name = node.func.id
    if name not in _RECIPES:
        raise ParameterError("process", f"{name!r} is unknown. {suggestion(name, _RECIPES)}")
    signature = inspect.signature(_RECIPES[name])
    named = {}
    for keyword in node.keywords:
        if (given := keyword.arg or "**") not in signature.parameters:
            hint = suggestion(given, signature.parameters)
            raise ParameterError(given, f"is not a parameter of {name}. {hint}")
        if given in named:
            raise ParameterError(given, f"is given twice to {name}")
        named[given] = keyword.value
    try:
        nodes = signature.bind(*node.args, **named).arguments
    except TypeError as error:
        raise ParameterError(name, f"takes {', '.join(signature.parameters)}: {error}") from None
    arguments = {
        k: _process(v) if k == "process" else _literal(name, k, v) for k, v in nodes.items()
    }
    try:
        return _RECIPES[name](**arguments)
    except ParameterError as error:
        raise ParameterError(error.parameter, f"{error.problem} (in {name})") from None
    except OverflowError:
        raise ParameterError(name, "was given a number that is too large") from None


def _literal(name: str, parameter: str, node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise ParameterError(
            parameter,
            f"must be a number, a list or a quoted word, not {ast.unparse(node)} (in {name})",
        ) from None
