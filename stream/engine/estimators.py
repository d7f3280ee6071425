"""river's estimators as nodes. They run in Python, and their state is a Python object."""

import copy
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels import Kernel
from ...kernels.core.operator import KernelOperator, Operator, Ports, Records
from ...kernels.core.step import LARGEST
from ..errors import ConfigError
from .mixed import Failure

_Row = list[float]
_Names = Sequence[str]


def _detect(detector: Any, row: _Row, names: _Names) -> _Row:
    detector.update(row[0])
    return [detector.drift_detected, row[0]]


def _detect_binary(detector: Any, row: _Row, names: _Names) -> _Row:
    detector.update(_label(row[0]))
    return [detector.drift_detected, row[0]]


def _summarise(statistic: Any, row: _Row, names: _Names) -> _Row:
    statistic.update(row[0])
    return [statistic.get()]


def _score(scorer: Any, row: _Row, names: _Names) -> _Row:
    features = dict(zip(names, row, strict=True))
    score = scorer.score_one(features)
    scorer.learn_one(features)
    return [score]


def _regress(model: Any, row: _Row, names: _Names) -> _Row:
    features = dict(zip(names[1:], row[1:], strict=True))
    prediction = _number(model.predict_one(features))
    if not math.isnan(row[0]):
        model.learn_one(features, row[0])
    return [row[0] - prediction, prediction]


def _classify(model: Any, row: _Row, names: _Names) -> _Row:
    features = dict(zip(names[1:], row[1:], strict=True))
    chances = model.predict_proba_one(features)
    if not math.isnan(row[0]):
        model.learn_one(features, _label(row[0]))
    return [chances.get(True, 0.0) if chances else math.nan]


def _label(value: float) -> bool:
    if value not in (0, 1):
        raise ValueError("it takes 0 or 1")
    return bool(value)


def _number(value: Any) -> float:
    return math.nan if value is None or not math.isfinite(value) else float(value)


class Role(NamedTuple):
    take: Callable[[Any, _Row, _Names], _Row]
    outputs: tuple[str, ...]
    has_features: bool = False  # whether a list of inputs is one row, rather than channels
    has_target: bool = False  # which comes first, and may be missing


def role_of(candidate: Any, test: Callable[[Any, Any], bool] = isinstance) -> Role | None:
    """What an estimator does, or with `issubclass` what a class does."""
    from river import base, stats

    roles = {
        base.DriftDetector: Role(_detect, ("alert", "value")),
        base.BinaryDriftDetector: Role(_detect_binary, ("alert", "value")),
        stats.base.Univariate: Role(_summarise, ("value",)),
        base.AnomalyDetector: Role(_score, ("score",), True),
        base.Regressor: Role(_regress, ("residual", "prediction"), True, True),
        base.Classifier: Role(_classify, ("probability",), True, True),
    }
    return next((role for kind, role in roles.items() if test(candidate, kind)), None)


ROLES = "a drift detector, anomaly scorer, regressor, classifier or statistic of one variable"


def as_operator(kernel: Any, node: str, given: Any) -> Operator:
    """A kernel or a river estimator as the graph runs it."""
    if any(base.__module__.startswith("river.") for base in type(kernel).__mro__):
        return RiverOperator(kernel, node, given)
    if not isinstance(kernel, Kernel):
        problem = f"needs a kernel such as EWMA(alpha=0.1), not {kernel!r}"
        raise ConfigError(f"nodes.{node}", problem)
    return KernelOperator(kernel)


class RiverOperator(Operator):
    """A river estimator as a node.

    Each record holds a copy of the estimator, or None until its key has had a row.
    """

    def __init__(self, estimator: Any, node: str, given: Any) -> None:
        role, kind = role_of(estimator), type(estimator).__name__
        if role is None:
            raise ConfigError(f"nodes.{node}", f"river's {kind} is not {ROLES}")
        names = list(given) if isinstance(given, list | tuple) and given else [given]
        if role.has_target and len(names) < 2:
            raise ConfigError(
                f"nodes.{node}.input", f"{kind} takes a list: the target, then features"
            )
        if role.has_features and len(set(map(str, names))) < len(names):
            raise ConfigError(f"nodes.{node}.input", "lists a name twice")
        self.role, self.node, self.names = role, node, names if role.has_features else names[:1]
        layout = [("alerts", "i8"), ("rows", "i8"), ("missing", "i8"), ("estimator", "O")]
        fresh = np.array([(0, 0, 0, None)], layout)
        super().__init__(copy.deepcopy(estimator), kind, len(self.names), role.outputs, fresh)
        self.reasons = ("drift",) if "alert" in role.outputs else ()

    def __str__(self) -> str:
        estimator = self.kernel
        text = repr(estimator) if "(\n" in repr(estimator) else ""
        if not text or hasattr(estimator, "steps"):
            return " | ".join(getattr(estimator, "steps", [type(estimator).__name__]))
        text = re.sub(r"\s*\n\s*\)", ")", re.sub(r" \(\n\s*", "(", text))
        return re.sub(r"\n\s*", ", ", text)

    def kernel_with(self, record: Records) -> Any:
        held = record["estimator"][0]
        return copy.deepcopy(self.kernel if held is None else held)

    def reports(self, records: Records, places: Sequence[int]) -> list[dict[str, Any]]:
        counts = ("alerts", "rows", "missing") if self.reasons else ("rows", "missing")
        return [{name: int(records[name][at]) for name in counts} for at in places]

    def call(self, records: Records, ports: Ports) -> Any:
        def run(*columns: NDArray[Any]) -> Failure | None:
            exists = np.ones(len(columns[0]), bool)
            for gate in ports.gates:
                exists &= abs(columns[gate]) > 0
            rows, slot = np.flatnonzero(exists), ports.slot
            values = np.column_stack([columns[column][rows] for column in ports.inputs])
            values[~(abs(values) <= LARGEST)] = np.nan
            slots = np.zeros(len(rows), np.int64) if slot is None else columns[slot][rows]
            results, failure = self._take(records, slots, values)
            for word, column in ports.outputs.items():
                if word == "emitted":
                    columns[column][:] = exists
                else:
                    columns[column][:] = np.nan
                    columns[column][rows] = results[:, self.outputs.index(word)]
            return failure and Failure(int(rows[failure.row]), failure.problem)

        return run

    def _take(
        self, state: NDArray[Any], slots: NDArray[Any], values: NDArray[Any]
    ) -> tuple[NDArray[Any], Failure | None]:
        results, failure = np.full((len(values), len(self.outputs)), np.nan), None
        missing, estimators = np.isnan(values), state["estimator"]
        usable = np.flatnonzero(~missing[:, int(self.role.has_target) :].any(axis=1))
        for i, slot, row in zip(
            *(a.tolist() for a in (usable, slots[usable], values[usable])), strict=True
        ):
            try:
                if estimators[slot] is None:
                    estimators[slot] = copy.deepcopy(self.kernel)
                results[i] = list(map(_number, self.role.take(estimators[slot], row, self.names)))
            except Exception as error:
                shown = ", ".join(f"{value:g}" for value in row)
                cause = f"{type(error).__name__}: {error}"
                failure = Failure(i, f"nodes.{self.node}: {self.title} failed on {shown} ({cause})")
                slots = slots[:i]
                break
        np.add.at(state["rows"], slots, 1)
        np.add.at(state["missing"], slots, missing[: len(slots)].any(axis=1))
        if self.outputs[0] == "alert":
            results[:, 0] = results[:, 0] > 0  # no alert on a missing sample, as with our own
            np.add.at(state["alerts"], slots, results[: len(slots), 0] > 0)
        return results, failure
