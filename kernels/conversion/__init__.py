"""Models that other libraries fitted, as kernels. Those libraries are never imported."""

from typing import Any

from ..core.model import Model
from .regressors import from_sarimax, has_regressors
from .state_space import from_state_space
from .volatility import from_arch

__all__ = ["convert"]


def convert(result: Any) -> Model:
    """A kernel that carries on where a statsmodels or arch fit ended, with its parameters fixed.

    A statsmodels state-space result (ARIMA, SARIMAX, UnobservedComponents, VARMAX and so on) gives
    a `Kalman`, or an `ARIMA` if it is an ARIMA or SARIMAX with regressors. An arch result with a
    constant or zero mean and GARCH or GJR variance gives a `GARCH`, in the units of the data as it
    was before any rescaling by arch. Whatever these cannot represent is a ValueError that names it.
    """
    if hasattr(getattr(result, "filter_results", None), "design"):
        read: Any = from_sarimax if has_regressors(result.model) else from_state_space
    elif hasattr(result, "conditional_volatility"):
        read = from_arch
    else:
        advice = "; fit() it first" if hasattr(result, "fit") else ""
        raise ValueError(
            f"cannot convert {type(result).__name__}: it is not the result of fitting a "
            f"statsmodels state-space model or an arch model{advice}"
        )
    try:
        kernel: Model = read(result)
    except ValueError as error:
        raise ValueError(f"cannot convert this {type(result.model).__name__}: {error}") from None
    return kernel
