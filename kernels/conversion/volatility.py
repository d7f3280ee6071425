"""An arch result as a GARCH kernel that holds its last squares and variances."""

from typing import Any

import numpy as np

from ..volatility import recursion
from ..volatility.garch import GARCH

_ERRORS = {"Normal": "normal", "StudentsT": "t", "GeneralizedError": "ged"}
_OVERSHOOT = 1e-5  # how far arch's optimiser may leave a constraint behind


def from_arch(result: Any) -> GARCH:
    model, process = result.model, result.model.volatility
    _require_supported(model)
    named, scale = dict(result.params), float(getattr(model, "scale", 1.0))
    p, q = max(process.p, process.o), process.q
    alpha, gamma, beta = (
        np.array([named.get(f"{name}[{lag + 1}]", 0.0) for lag in range(lags)])
        for name, lags in (("alpha", p), ("gamma", p if process.o else 0), ("beta", q))
    )
    theta = recursion.pack(named["omega"] / scale**2, alpha, gamma, beta)
    # A fit on a boundary is a hair beyond it. The arguments must be valid; the state is exact.
    valid = np.maximum(theta, 0.0)
    valid[1:] /= max(valid[1:].sum(), 1.0)
    omega, alpha, gamma, beta = recursion.unpack(
        valid if abs(valid - theta).max() < _OVERSHOOT else theta, q, bool(process.o)
    )

    errors = np.asarray(result.resid, np.float64) / scale
    variances = (np.asarray(result.conditional_volatility, np.float64) / scale) ** 2
    fitted = np.flatnonzero(np.isfinite(errors + variances))[-max(p, q) :]
    if len(fitted) < max(p, q):
        raise ValueError("its history is shorter than its lags")
    kernel = GARCH(
        p,
        q,
        float(omega),
        alpha.tolist(),
        beta.tolist() if q else None,
        learn=False,
        initial_variance=float(variances[fitted[-1]]),
        mean=float(named.get("mu", 0.0)) / scale,
        gamma=gamma.tolist() if process.o else None,
        errors=_ERRORS[type(model.distribution).__name__],
        shape=float(named["nu"]) if "nu" in named else None,
    )
    kernel._state["theta"] = theta
    params, state = (record.view(np.recarray)[0] for record in (kernel._step.params, kernel._state))
    for row in fitted:
        recursion.remember(params, state, errors[row], variances[row])
    return kernel


def _require_supported(model: Any) -> None:
    mean, process, errors = (
        type(x).__name__ for x in (model, model.volatility, model.distribution)
    )
    if mean not in ("ConstantMean", "ZeroMean"):
        raise ValueError(f"its mean is {mean}, and only ConstantMean and ZeroMean convert")
    if process not in ("GARCH", "ARCH"):
        raise ValueError(f"its volatility is {process}, and only ARCH, GARCH and GJR convert")
    if model.volatility.power != 2:
        raise ValueError(f"its power is {model.volatility.power:g}, and only 2 converts")
    if errors not in _ERRORS:
        raise ValueError(f"its errors are {errors}, and only {', '.join(_ERRORS)} convert")
