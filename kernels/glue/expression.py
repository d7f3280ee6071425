"""Arithmetic over columns. The text is parsed to a list of operations and is never executed."""

import ast
import math

import numpy as np

from ..core.checks import ParameterError, suggestion
from ..core.kernel import Kernel
from ..core.step import LARGEST, Fields

_INPUT, _CONSTANT, _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _POWER, _MIN, _MAX = range(9)
_NEGATE, _ABS, _SQRT, _LOG, _EXP, _SIN, _COS, _ATAN2 = range(9, 17)
_OPERATORS = {
    ast.Add: _ADD,
    ast.Sub: _SUBTRACT,
    ast.Mult: _MULTIPLY,
    ast.Div: _DIVIDE,
    ast.Pow: _POWER,
}
_FUNCTIONS = {  # operation and number of arguments
    "abs": (_ABS, 1),
    "sqrt": (_SQRT, 1),
    "log": (_LOG, 1),
    "exp": (_EXP, 1),
    "sin": (_SIN, 1),
    "cos": (_COS, 1),
    "atan2": (_ATAN2, 2),
    "min": (_MIN, 2),
    "max": (_MAX, 2),
}
_LONGEST = 1000  # characters


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    # The operations are compiled in, so this loop unrolls into the plain formula.
    for i in range(len(params.operations)):
        operation, left, right = params.operations[i], params.left[i], params.right[i]
        if operation == _INPUT:
            row.results[i] = row.values[left]
        elif operation == _CONSTANT:
            row.results[i] = params.constants[left]
        else:
            row.results[i] = _apply(operation, row.results[left], row.results[right])
    out.value = row.results[len(params.operations) - 1]


def _apply(operation: int, a: float, b: float) -> float:
    if operation == _ADD:
        return a + b
    if operation == _SUBTRACT:
        return a - b
    if operation == _MULTIPLY:
        return a * b
    if operation == _DIVIDE:
        return a / b
    if operation == _NEGATE:
        return -a
    if operation == _ABS:
        return abs(a)
    if operation == _SQRT:
        return math.sqrt(a)
    if operation == _LOG:
        return math.log(a)
    if operation == _EXP:
        return math.exp(a)
    if operation == _SIN:
        return math.sin(a)
    if operation == _COS:
        return math.cos(a)
    if math.isnan(a) or math.isnan(b):  # the rest could hide a missing operand
        return math.nan
    if operation == _POWER:
        return math.pow(a, b)
    if operation == _ATAN2:
        return math.atan2(a, b)
    return min(a, b) if operation == _MIN else max(a, b)


class _Parser:
    def __init__(self, text: object) -> None:
        if not isinstance(text, str) or len(text) > _LONGEST:
            raise ParameterError("expression", f"must be text of at most {_LONGEST} characters")
        self.text = " ".join(text.split())
        self.variables: list[str] = []
        self.constants: list[float] = []
        self.operations: list[tuple[int, int, int]] = []
        try:
            self.visit(ast.parse(self.text, mode="eval").body)
        except SyntaxError as error:
            raise self.refuse(
                f"{error.msg} at character {error.offset or len(self.text)}"
            ) from None
        except (RecursionError, MemoryError):
            raise self.refuse("it is nested too deeply") from None
        if not self.variables:
            raise self.refuse("it names no column")

    def refuse(self, reason: str) -> ParameterError:
        return ParameterError("expression", f"{self.text!r} cannot be used: {reason}")

    def emit(self, operation: int, left: int, right: int | None = None) -> int:
        self.operations.append((operation, left, left if right is None else right))
        return len(self.operations) - 1

    def visit(self, node: ast.expr) -> int:
        match node:
            case ast.Constant(int() | float() as value) if abs(value) <= LARGEST:
                self.constants.append(float(value))
                return self.emit(_CONSTANT, len(self.constants) - 1)
            case ast.Name() | ast.Attribute() if name := _dotted_name(node):
                if name not in self.variables:
                    self.variables.append(name)
                return self.emit(_INPUT, self.variables.index(name))
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.visit(operand)
            case ast.UnaryOp(ast.USub(), operand):
                return self.emit(_NEGATE, self.visit(operand))
            case ast.BinOp(base, ast.Pow(), ast.Constant(2)):
                return self.emit(_MULTIPLY, self.visit(base))
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return self.emit(_OPERATORS[type(operator)], self.visit(left), self.visit(right))
            case ast.BinOp(op=ast.BitXor()):
                raise self.refuse("write powers with **, not ^")
            case ast.Call(ast.Name(name), arguments, []):
                if name not in _FUNCTIONS:
                    raise self.refuse(f"no function {name!r}. {suggestion(name, _FUNCTIONS)}")
                operation, count = _FUNCTIONS[name]
                if len(arguments) != count:
                    raise self.refuse(f"{name} takes {count} argument{'s' * (count > 1)}")
                return self.emit(operation, *map(self.visit, arguments))
        raise self.refuse(
            f"{ast.unparse(node)!r} is not a number, a name, + - * / ** or one of "
            + ", ".join(_FUNCTIONS)
        )


def _dotted_name(node: ast.expr) -> str | None:
    if isinstance(node, ast.Attribute):
        parent = _dotted_name(node.value)
        return parent and f"{parent}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


class Expression(Kernel, name="expression"):
    """Arithmetic over columns and node outputs, such as "(bid + ask) / 2" or "vol.z ** 2".

    It may hold numbers, names, + - * / ** and abs, sqrt, log, exp, sin, cos, atan2, min and max.
    In a graph the names are its inputs. Otherwise each row gives their values in order of first
    appearance, which `variables` lists. A missing input or an undefined result gives NaN.

    >>> Expression("(bid + ask) / 2").update([99.0, 101.0])
    100.0
    """

    def __init__(self, expression: str) -> None:
        parsed = _Parser(expression)
        self.variables = tuple(parsed.variables)
        operations, left, right = np.array(parsed.operations).T
        super().__init__(
            _step,
            inputs=self.variables,
            outputs=("value",),
            params={
                "operations": operations,
                "left": left,
                "right": right,
                "constants": np.array(parsed.constants),
            },
            work={"results": np.zeros(len(operations))},
        )
