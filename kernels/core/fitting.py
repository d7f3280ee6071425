"""What every `fit` shares: checking a history, searching for a maximum, and standard errors."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from . import dated, spacing
from .checks import Floats
from .step import LARGEST

Cost = Callable[[Floats], float]
Bounds = Sequence[tuple[float, float]]
_Method = TypeVar("_Method", bound=Callable[..., Any])

_IMPOSSIBLE = 1e6  # stands in for an infinite cost, from which a line search cannot back away
_GRADIENT_STEP = 1e-7
_CURVATURE_DROP = 1e-3  # of the log-likelihood: far above its rounding, yet still quadratic


class TooShort(ValueError):
    """No history of this length can be fitted."""


class _ClassOnly(classmethod):  # type: ignore[type-arg]
    def __get__(self, kernel: Any, owner: Any = None) -> Any:
        def refuse(*args: Any, **kwargs: Any) -> None:
            raise TypeError(
                f"fit builds a new model, and would ignore the settings of {kernel!r}: "
                f"call {type(kernel).__name__}.fit(x, ...) with them, and keep what it returns"
            )

        return super().__get__(kernel, owner) if kernel is None else refuse


def class_only(method: _Method) -> _Method:
    """Above `@classmethod`, refuses `Model(...).fit(x)`, the habit of other libraries."""
    return cast(_Method, _ClassOnly(cast(Any, method).__func__))


def samples(x: ArrayLike, time: Any = None, skip_holidays: bool = False) -> Floats:
    """The values of an array, a column or a table: if it has dates, a row for each step of them.

    A table of one column is one series.
    """
    series = dated.read(x, time)
    values = series.values
    if series.stamps is not None:
        values = spacing.evenly(values, series.stamps, skip_holidays)
    return values


def timed_samples(x: ArrayLike, time: Any = None) -> tuple[Floats, Any]:
    """For a model that follows the clock: the values and their times, if any, oldest first."""
    series = dated.read(x, time)
    if series.stamps is None:
        return series.values, None
    return spacing.in_order(series.values, series.stamps)


def history(x: ArrayLike, least: int, inputs: int = 1) -> Floats:
    """`x` with NaN for every missing sample, if it holds `least` samples and they vary."""
    values = samples(x)
    if values.shape[1:] != ((inputs,) if inputs > 1 else ()) or not values.ndim:
        wanted = f"rows of {inputs} values" if inputs > 1 else "one series"
        raise ValueError(f"cannot fit: x must be {wanted}, not shape {values.shape}")
    values = np.where(np.abs(values) <= LARGEST, values, np.nan)
    present = values[~np.isnan(values)]
    if len(values) and not len(present):
        raise ValueError("cannot fit: every sample is missing")
    if len(present) < least:
        raise TooShort(f"cannot fit: this model needs {least} samples and has {len(present)}")
    if not present.std() > 1 / LARGEST or present.min() == present.max():
        raise ValueError("cannot fit: the history is flat")
    return values


def require_noise(errors: Floats, x: Floats, removed: str = "trend and season") -> None:
    """Refuse a history that a model explains to within rounding: its likelihood is unbounded."""
    errors = errors[~np.isnan(errors)]
    if len(errors) > 1 and errors.std() <= 8 * np.spacing(np.nanmax(np.abs(x))):
        raise ValueError(f"cannot fit: the history is flat once its {removed} are removed")


def minimise(cost: Cost, starts: Iterable[Floats], bounds: Bounds, limit: Any = ()) -> Floats:
    """The lowest point found from any of the starts; `limit` is a SciPy constraint.

    The cost should be per sample and the coordinates of order one. It may be NaN where undefined.
    """
    from scipy import optimize

    low, high = np.reshape(bounds, (-1, 2)).T
    known: dict[bytes, float] = {}

    def finite(point: Floats) -> float:
        if (key := point.tobytes()) not in known:
            value = cost(point)
            known[key] = value if math.isfinite(value) else _IMPOSSIBLE
        return known[key]

    def gradient(point: Floats) -> Floats:
        steps = np.where(point + _GRADIENT_STEP > high, -_GRADIENT_STEP, _GRADIENT_STEP)
        moved = np.array([finite(point + step) for step in np.diag(steps)])
        slopes: Floats = (moved - finite(point)) / steps
        return slopes

    def descend(start: Floats) -> Floats:
        options: Any = {"ftol": 1e-12, "maxiter": 300}
        result = optimize.minimize(
            finite,
            start,
            jac=gradient,
            bounds=bounds,
            constraints=limit,
            method="SLSQP",
            options=options,
        )
        return np.clip(result.x, low, high)

    points = [np.clip(start, low, high) for start in starts]
    if len(low):
        points += [descend(start) for start in points]
    best = min(points, key=finite)
    if finite(best) == _IMPOSSIBLE:
        raise ValueError("cannot fit: the likelihood of this history is not finite")
    return best


def standard_errors(loglik: Cost, point: Floats, scales: Floats) -> Floats:
    """Standard errors, from the curvature of the log-likelihood at its maximum.

    `scales` are rough sizes of the parameters. The result is NaN for a parameter on a bound, which
    is one that has no scale or a NaN likelihood beside it, and for all where there is no peak.
    """
    errors: Floats = np.sqrt(np.diag(covariance(loglik, point, scales)))
    return errors


def covariance(loglik: Cost, point: Floats, scales: Floats) -> Floats:
    """The estimates' covariance, with NaN in the rows and columns that have no standard error."""
    peak = loglik(point)

    def drop(step: Floats) -> float:
        return 2 * peak - loglik(point + step) - loglik(point - step)

    steps, drops = {}, {}
    for i, step in enumerate(np.diag(1e-4 * scales)):
        if step.any() and (first := drop(step)) > 0:
            better = step * min(math.sqrt(_CURVATURE_DROP / first), 100.0)
            second = drop(better)
            steps[i], drops[i] = (better, second) if second > 0 else (step, first)
    free = list(steps)
    curvature = np.diag([drops[i] for i in free])
    for a, i in enumerate(free):
        for b, j in enumerate(free[:a]):
            curvature[a, b] = curvature[b, a] = (
                drop(steps[i] + steps[j]) - drops[i] - drops[j]
            ) / 2
    result = np.full((len(point), len(point)), np.nan)
    if free and np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature)[0] > 0:
        sizes = [steps[i][i] for i in free]
        result[np.ix_(free, free)] = np.linalg.inv(curvature) * np.outer(sizes, sizes)
    return result
