"""A statsmodels SARIMAX or ARIMA with regressors, as an `ARIMA` that has seen the same history."""

from typing import Any

import numpy as np

from ..arima.arima import ARIMA
from ..arima.likelihood import difference
from ..arima.structure import Structure
from ..core.checks import Floats


def has_regressors(model: Any) -> bool:
    return _regressors(model).size > 0


def from_sarimax(result: Any) -> ARIMA:
    model, exog = result.model, _regressors(result.model)
    _require_supported(model)
    count, period = exog.shape[1], max(model.seasonal_periods, 1)
    factors = {
        "ar": -result.polynomial_ar[1:],
        "ma": result.polynomial_ma[1:],
        "seasonal_ar": -result.polynomial_seasonal_ar[period::period],
        "seasonal_ma": result.polynomial_seasonal_ma[period::period],
    }
    p, q, seasonal_p, seasonal_q = map(len, factors.values())
    order = p, int(model.k_diff), q
    seasonal = seasonal_p, int(model.k_seasonal_diff), seasonal_q, int(period)
    # The parameters begin with any trend's, and those of the user's regressors come next.
    params = np.asarray(result.params, np.float64)
    last = int(model.k_trend) + count
    coef = params[last - count : last]
    names = list(model.exog_names)[-count:]
    is_table = hasattr(model.data.orig_exog, "columns") and hasattr(model.data.orig_endog, "index")
    has_names = is_table and all(isinstance(name, str) and name != "response" for name in names)
    sigma2 = result.filter_results.scale if model.concentrate_scale else params[-1]
    arguments: dict[str, Any] = {name: v.tolist() for name, v in factors.items() if len(v)}
    arguments |= {"seasonal": seasonal} if any(seasonal[:3]) else {}
    mean = _mean(result, Structure.checked(order, seasonal), exog @ coef) if last > count else 0.0
    kernel = ARIMA(
        order,
        **arguments,
        mean=mean,
        sigma2=float(sigma2),
        learn=False,
        intercept=last > count,
        regressors=names if has_names else count,
        coef=coef.tolist(),
    )
    kernel.update_many(np.column_stack([model.endog, exog]), outputs=())
    return kernel


def _regressors(model: Any) -> Floats:
    # ARIMA passes its own trend on as regressors, and keeps the user's apart.
    given = getattr(model, "_input_exog", getattr(model, "exog", None))
    if given is None:
        return np.zeros((0, 0))
    return np.asarray(given, np.float64).reshape(len(given), -1)


def _require_supported(model: Any) -> None:
    if type(model).__name__ not in ("ARIMA", "SARIMAX"):
        raise ValueError(
            "it has exogenous regressors (exog), which only ARIMA and SARIMAX may have"
        )
    if model.simple_differencing and model.orig_k_diff + model.orig_k_seasonal_diff:
        raise ValueError("with simple_differencing it knows only the differences; fit without that")
    if model.state_regression:
        raise ValueError("the coefficients of its regressors are states; fit with mle_regression")
    if model.measurement_error:
        raise ValueError("it has measurement_error as well as regressors")
    if model.ssm.initialization.initialization_type == "known":
        raise ValueError("it holds only the end of its history; use append rather than extend")


def _mean(result: Any, structure: Structure, effects: Floats) -> float:
    """The mean of the differenced errors, if the model's trend comes to no more."""
    # ARIMA adds its trend to the observations, and SARIMAX to the ARMA recursion.
    observed = result.filter_results.obs_intercept[0]
    recursed = result.filter_results.state_intercept.sum(axis=0)
    parts = difference(observed - effects, structure), recursed / result.polynomial_reduced_ar.sum()
    if any(not np.ptp(part) <= 1e-12 * (abs(part).max() + abs(observed).max()) for part in parts):
        raise ValueError(
            "beside regressors, its trend can only be a mean or, if differenced, a drift; "
            "give the rest of it as a regressor"
        )
    return float(sum(part.mean() for part in parts))
