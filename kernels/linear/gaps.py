"""The uncertainty that a gap leaves in the lags of an autoregression."""

from ..core.step import Fields


def carry(row: Fields, state: Fields, coefficients: Fields, missing: bool) -> float:
    """Track the errors of lags that are predictions; return this row's variance over σ².

    `state.lag_errors` is their covariance over σ², and `state.until_complete` counts the rows until
    every lag is a real sample again.
    """
    order = len(coefficients)
    inflation = 1.0
    for i in range(order):
        row.cross[i] = 0.0
        for j in range(order):
            row.cross[i] += state.lag_errors[i, j] * coefficients[j]
        inflation += coefficients[i] * row.cross[i]
    for i in range(order - 1, 0, -1):
        for j in range(order - 1, 0, -1):
            state.lag_errors[i, j] = state.lag_errors[i - 1, j - 1]
    for i in range(1, order):
        state.lag_errors[0, i] = state.lag_errors[i, 0] = row.cross[i - 1] if missing else 0.0
    state.lag_errors[0, 0] = inflation if missing else 0.0
    state.until_complete = order if missing else state.until_complete - 1
    return inflation
