"""Regressors as users give them, and the rows that they make with the response."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, dated, fitting, spacing
from ..core.checks import Floats, ParameterError
from ..core.step import LARGEST

_MOST = 200
_RESPONSE = "response"


def inputs(regressors: int | Sequence[str]) -> int | tuple[str, ...]:
    """The number or the names of a model's inputs."""
    if not _is_names(regressors):
        return 1 + checks.whole("regressors", regressors, least=0, most=_MOST)
    names = (_RESPONSE, *np.atleast_1d(regressors).tolist())
    if len(set(names)) < len(names) or len(names) > 1 + _MOST:
        raise ParameterError(
            "regressors", f"must be at most {_MOST} different names, none of them {_RESPONSE!r}"
        )
    return names


def joined(x: ArrayLike, regressors: Any, time: Any) -> tuple[Floats, int | list[str]]:
    """Evenly spaced rows of the response and its regressors, and the number or names of those."""
    series = dated.read(x, time)
    values, names = _columns(series.values), series.names[1:]
    if _is_names(regressors):
        names = np.atleast_1d(regressors).tolist()
        values = values[:, _places(series.names, names)]
    elif isinstance(regressors, Integral):
        if values.shape[1] != 1 + int(regressors):
            raise ValueError(
                f"cannot fit: x must be rows of a response and {regressors} regressors, "
                f"not shape {series.values.shape}"
            )
    else:
        if values.shape[1] != 1:
            raise ValueError(f"cannot fit: x must be one series, not shape {series.values.shape}")
        others = dated.read(regressors, name="regressors")
        values, names = np.hstack([values, _matched(others, series)]), others.names
        series = series if series.stamps is not None else others
    count = values.shape[1] - 1
    if series.stamps is not None:
        values = spacing.evenly(values, series.stamps)
    has_names = _is_names(names) and _RESPONSE not in names
    return values if count else values[:, 0], names if has_names else count


def history(rows: ArrayLike, least: int) -> Floats:
    """The rows with NaN throughout any that lacks a value, if enough are whole and they vary."""
    values = np.asarray(rows, np.float64)
    values = np.where((abs(values) <= LARGEST).all(axis=1, keepdims=True), values, np.nan)
    fitting.history(values[:, 0], least)
    return values


def _is_names(given: Any) -> bool:
    listed = given if isinstance(given, list | tuple) else [given]
    return bool(listed) and all(isinstance(name, str) for name in listed)


def _columns(values: Floats) -> Floats:
    if values.ndim not in (1, 2):
        raise ValueError(f"cannot fit: expected a series or rows of values, not {values.shape}")
    return values if values.ndim == 2 else values[:, None]


def _places(columns: list[Any], names: list[str]) -> list[int]:
    """Where the response is among some columns, and then each of these regressors."""
    for name in names:
        if name not in columns:
            known = checks.suggestion(name, map(str, columns))
            raise ValueError(f"cannot fit: x has no column {name!r}. {known}")
    rest = [column for column in columns if column not in names]
    if len(rest) != 1:
        raise ValueError(
            f"cannot fit: beside its regressors x must have one column, the response, not {rest}"
        )
    return [columns.index(name) for name in (*rest, *names)]


def _matched(others: dated.Series, series: dated.Series) -> Floats:
    """The regressors for each row of a series: by date if both have dates, else by position."""
    values, theirs, ours = _columns(others.values), others.stamps, series.stamps
    if (
        theirs is None
        or ours is None
        or (theirs.dtype == ours.dtype and np.array_equal(theirs, ours))
    ):
        if len(values) != len(series.values):
            raise ValueError(
                f"cannot fit: x has {len(series.values)} rows but regressors has {len(values)}"
            )
        return values
    found = np.zeros(len(ours), bool)
    if (theirs.dtype.kind == "M") == (ours.dtype.kind == "M") and len(theirs):
        values, theirs = spacing.merged(*spacing.in_order(values, theirs))
        places = np.minimum(np.searchsorted(theirs, ours), len(theirs) - 1)
        found = theirs[places] == ours
    if not found.any():
        raise ValueError("cannot fit: x and regressors have no date in common")
    return np.where(found[:, None], values[places], np.nan)
