"""Running accuracy of a model's forecasts, at each of several horizons.

The model's own step runs inside this one, on its own fields. Ours all begin with `ahead_`.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from statistics import NormalDist
from types import FunctionType
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core import checks, registry
from ..core.checks import ParameterError
from ..core.kernel import Kernel
from ..core.model import Model
from ..core.step import LARGEST, Fields, StepFunction
from ..native.driver import NO_TIME
from ..native.intrinsics import fma
from . import keeping
from .keeping import Keeper

_COUNT, _WEIGHT, _ERROR, _ABSOLUTE, _SQUARED, _INTERVALS, _COVERED = range(7)
_SCORES = ("mae", "rmse", "mase", "coverage")
_MOST_STEPS = 1000  # the forecasts that wait for their rows take 16 MB at this size


@cache
def _step_around(
    model: StepFunction,
    keep_state: Keeper,
    keep_outputs: Keeper,
    forecast: Callable[[Fields], tuple[float, float]],
) -> StepFunction:
    def step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
        # A forecast is what the model predicts through missing rows. So it is given those, is put
        # back as it was, and only then takes the real row. One loop compiles it just once.
        steps, x, time = state.ahead_means.shape[0], row.values[0], row.time
        keep_state(state, row, True)
        keep_outputs(out, row, True)
        for ahead in range(steps + 1):
            is_real = ahead == steps
            if is_real:
                keep_state(state, row, False)
            row.values[0], row.time = (x, time) if is_real else (math.nan, NO_TIME)
            model(row, params, state, out)
            if not is_real:
                if state.ahead_rows >= params.ahead_skip:
                    due = (state.ahead_rows + ahead) % steps
                    state.ahead_means[due, ahead], state.ahead_variances[due, ahead] = forecast(out)
                keep_outputs(out, row, False)
        _score(params, state, x if abs(x) <= LARGEST else math.nan)
        out.mae, out.rmse, out.mase, out.coverage = _scores(state, steps - 1)

    return step


def _of_numbers(out: Fields) -> tuple[float, float]:
    return out.prediction, out.variance


def _of_vectors(out: Fields) -> tuple[float, float]:
    return out.prediction[0], out.variance[0]


def _score(params: Fields, state: Fields, actual: float) -> None:
    """Score every forecast that was made for this row."""
    steps, sums = state.ahead_means.shape[0], state.ahead_sums
    due, forgetting = state.ahead_rows % steps, params.ahead_forgetting
    for ahead in range(steps):
        error, variance = actual - state.ahead_means[due, ahead], state.ahead_variances[due, ahead]
        if abs(error) < 1e30 * LARGEST:
            sums[_COUNT, ahead] += 1.0
            sums[_WEIGHT, ahead] = fma(forgetting, sums[_WEIGHT, ahead], 1.0)
            sums[_ERROR, ahead] = fma(forgetting, sums[_ERROR, ahead], error)
            sums[_ABSOLUTE, ahead] = fma(forgetting, sums[_ABSOLUTE, ahead], abs(error))
            sums[_SQUARED, ahead] = fma(forgetting, sums[_SQUARED, ahead], error * error)
            if 0.0 <= variance < math.inf:
                inside = 1.0 if error * error <= params.ahead_reach**2 * variance else 0.0
                sums[_INTERVALS, ahead] = fma(forgetting, sums[_INTERVALS, ahead], 1.0)
                sums[_COVERED, ahead] = fma(forgetting, sums[_COVERED, ahead], inside)
    phase = state.ahead_rows % len(state.ahead_season)
    change = abs(actual - state.ahead_season[phase])
    if not math.isnan(change):
        state.ahead_naive = fma(forgetting, state.ahead_naive, change)
        state.ahead_naive_weight = fma(forgetting, state.ahead_naive_weight, 1.0)
    state.ahead_season[phase] = actual
    state.ahead_rows += 1


def _scores(state: Fields, ahead: int) -> tuple[float, float, float, float]:
    sums, naive = state.ahead_sums, state.ahead_naive / state.ahead_naive_weight
    mae = sums[_ABSOLUTE, ahead] / sums[_WEIGHT, ahead]
    rmse = math.sqrt(sums[_SQUARED, ahead] / sums[_WEIGHT, ahead])
    mase = mae / naive if naive > 0.0 else math.nan
    return mae, rmse, mase, sums[_COVERED, ahead] / sums[_INTERVALS, ahead]


class ScoreAhead(Kernel, name="score_ahead"):
    """Runs a model, forecasts from every row, and scores each forecast when its row comes.

    The report has `n`, `mae`, `rmse`, `mase`, `bias` and `coverage`, as `Score` defines them, with
    an element for each horizon from one row ahead. The outputs are four of those at the farthest
    horizon, and then the model's own.

    Args:
        model: A model with one input, which is copied as it now is. In a config, a table of its
            `kernel` and parameters.
        steps: The farthest horizon, in rows. A row costs this many of the model's missing rows.
        level: That of the normal intervals, whose `coverage` should be about the same.
        period: The lag of the naive forecast in MASE, which is the same at every horizon.
        forgetting: Each new term of a mean multiplies the weight of earlier ones by this.
        skip: Forecasts made from fewer rows than this are not scored. The first ones of a model
            that learns can be wild enough to outweigh all the rest.

    The forecasts are those of the model's `forecast`. Scores are NaN until one has been met by a
    sample. Errors of overlapping forecasts are correlated, so far horizons settle more slowly.

    >>> from driftline.kernels import ARIMA
    >>> score = ScoreAhead(ARIMA((0, 1, 0), sigma2=1.0, learn=False), steps=2)
    >>> _ = score.update_many([0.0, 1.5, 3.0, 4.5])
    >>> score.report()["mae"], score.report()["coverage"]
    (array([1.5, 3. ]), array([1., 0.]))
    """

    def __init__(
        self,
        model: Model | Mapping[str, Any],
        steps: int,
        level: float = 0.95,
        period: int = 1,
        forgetting: float = 1.0,
        skip: int = 0,
    ) -> None:
        self._model = model = _checked(model)
        inner, steps = model._step, checks.whole("steps", steps, most=_MOST_STEPS)
        keep_state, kept_state = keeping.keeper(inner.initial, "ahead_state_")
        keep_outputs, kept_outputs = keeping.keeper(inner.out, "ahead_out_")
        forecast = _of_vectors if inner.out["prediction"].ndim > 1 else _of_numbers
        step = _step_around(inner.function, keep_state, keep_outputs, forecast)
        quantile = 0.5 + checks.number("level", level, "(0, 1)") / 2
        clock = "required" if model._needs_time else "optional"
        super().__init__(
            step,
            outputs={name: name for name in _SCORES} | _output_groups(model),
            params={
                **_own_fields(inner.params),
                "ahead_reach": NormalDist().inv_cdf(quantile),
                "ahead_forgetting": checks.number("forgetting", forgetting, "(0, 1]"),
                "ahead_skip": float(checks.whole("skip", skip, least=0)),
            },
            state={
                **_own_fields(inner.initial, "rows", "missing", *["time"] * inner.timed),
                "ahead_rows": 0,
                # By the row that they are for, in a ring, and by how far ahead they were made.
                "ahead_means": np.full((steps, steps), np.nan),
                "ahead_variances": np.full((steps, steps), np.nan),
                "ahead_sums": np.zeros((_COVERED + 1, steps)),
                "ahead_season": np.full(checks.whole("period", period), np.nan),
                "ahead_naive": 0.0,
                "ahead_naive_weight": 0.0,
            },
            work=_own_fields(inner.row, "values", "x", "time", "dt") | kept_state | kept_outputs,
            time=clock if inner.timed else "ignored",
        )
        self._step.function = cast(FunctionType, step)  # the model counts rows and keeps the clock
        self._step.has_short_loops = inner.has_short_loops
        self._hold(self._records_with(model._state), model._channels)
        if model.name is not None:  # a checkpoint holds plain data
            kind = f"{model.name}.{model._builder}" if model._builder else model.name
            self._arguments["model"] = {"kernel": kind, **model._arguments}

    @property
    def model(self) -> Model:
        """A copy of the model as it now is, to forecast with."""
        records = np.repeat(self._model._step.initial, len(self._state))
        for name in records.dtype.names or ():
            records[name] = self._state[name]
        return self._model._with_state(records, self._channels)

    @property
    def _fitted(self) -> Callable[[ArrayLike, Any], Self]:
        """How a graph fits this kernel.

        A graph can fit this if it can fit the model. Otherwise, there is no such attribute.
        """
        fit = cast(Any, self.model)._fitted
        return lambda x, time: self._with_state(self._records_with(fit(x, time)._state))

    def reset(self) -> None:
        model = self.model if "_state" in vars(self) else None
        super().reset()
        if model is not None:  # which knows what of a fit outlasts a reset
            model.reset()
            self._hold(self._records_with(model._state), None)

    def _records_with(self, of_model: NDArray[Any]) -> NDArray[Any]:
        records = np.repeat(self._step.initial, len(of_model))
        for name in of_model.dtype.names or ():
            records[name] = of_model[name]
        return records

    def _carry_over(self, changes: Mapping[str, Any]) -> None:
        if "model" in changes:
            raise ValueError("the scores so far are of the old model; create a new kernel instead")

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        sums = state.ahead_sums
        scores = np.array([_scores(state, ahead) for ahead in range(sums.shape[1])])
        return {
            "n": sums[_COUNT].astype(np.int64),
            **dict(zip(_SCORES, scores.T, strict=True)),
            "bias": sums[_ERROR] / sums[_WEIGHT],
        }


def _checked(given: Any) -> Model:
    model = given
    if isinstance(given, Mapping) and isinstance(given.get("kernel"), str):
        try:
            arguments = {name: value for name, value in given.items() if name != "kernel"}
            model = registry.create(given["kernel"], arguments)
        except ParameterError as error:
            raise ParameterError(f"model.{error.parameter}", error.problem) from None
    if not isinstance(model, Model):
        raise ParameterError(
            "model",
            'must be one that forecasts, such as AR(2) or {kernel = "ar", order = 2}, '
            f"not {given!r}",
        )
    if model._step.inputs > 1:
        raise ParameterError(
            "model",
            f"must have one input, not {model._step.inputs}: the others are not known in advance. "
            "Give its one-step predictions to Score instead",
        )
    names = (*model.outputs, *(model._step.initial.dtype.names or ()))
    if taken := [name for name in names if name in _SCORES or name.startswith("ahead_")]:
        raise ParameterError("model", f"has a field {taken[0]!r}, whose name the scores need")
    return model.copy()


def _own_fields(record: NDArray[Any], *reserved: str) -> dict[str, Any]:
    return {name: record[name][0] for name in record.dtype.names or () if name not in reserved}


def _output_groups(model: Model) -> dict[str, str | list[str]]:
    """A model's outputs, as it declared them."""
    words = iter(model.outputs)
    return {
        name: [next(words) for _ in field] if np.ndim(field) else next(words)
        for name, field in _own_fields(model._step.out, "emitted").items()
    }
