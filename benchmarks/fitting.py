"""Fitting a history, beside statsmodels. Both functions return the AIC, to check they agree."""

import numpy as np
from numpy.typing import NDArray

from driftline.kernels import ARIMA, simulation

ORDER = (2, 1, 0)


def history(rows: int = 372) -> NDArray[np.float64]:
    """A monthly series like the US production index, for when the real one is not at hand."""
    process = simulation.arima(
        ar=[0.3, 0.1], d=1, seasonal_ma=[-0.74, -0.14, 0.28], seasonal_d=1, period=12
    )
    return process.sample(rows, seed=0)


def arima_driftline(x: NDArray[np.float64], seasonal_q: int = 3) -> float:
    return float(ARIMA.fit(x, ORDER, (0, 1, seasonal_q, 12)).report()["aic"])


def arima_statsmodels(x: NDArray[np.float64], seasonal_q: int = 3) -> float:
    from statsmodels.tsa.arima import model

    return float(model.ARIMA(x, order=ORDER, seasonal_order=(0, 1, seasonal_q, 12)).fit().aic)
