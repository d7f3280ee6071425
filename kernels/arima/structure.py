"""The orders of a seasonal ARIMA model, and where they put things in the filter's state."""

from typing import Any, NamedTuple, Self

import numpy as np

from ..core import checks
from ..core.checks import Floats, ParameterError
from . import polynomials
from .polynomials import AUTOREGRESSIVE, MOVING_AVERAGE

FACTORS = {
    "ar": AUTOREGRESSIVE,
    "seasonal_ar": AUTOREGRESSIVE,
    "ma": MOVING_AVERAGE,
    "seasonal_ma": MOVING_AVERAGE,
}
"""The four polynomials with their signs, in the order of the coefficient vector."""

_MOST_LAGS = 1200  # the filter holds their covariance, which is 12 MB at this size


class Structure(NamedTuple):
    p: int
    d: int
    q: int
    seasonal_p: int
    seasonal_d: int
    seasonal_q: int
    period: int

    @classmethod
    def checked(cls, order: Any, seasonal: Any) -> Self:
        p, d, q = parts("order", order, "p", "d", "q")
        plain = (_order("order", p, 50), _order("order", d, 3), _order("order", q, 50))
        if seasonal is None:
            return cls(*plain, 0, 0, 0, 1)
        p, d, q, period = parts("seasonal", seasonal, "P", "D", "Q", "s")
        orders = (_order("seasonal", p, 12), _order("seasonal", d, 2), _order("seasonal", q, 12))
        period = checks.whole("seasonal period", period, least=2) if any(orders) else 1
        structure = cls(*plain, *orders, period)
        if (lags := sum(structure.blocks)) > _MOST_LAGS:
            raise ParameterError(
                "seasonal",
                f"needs {lags} lags and the limit is {_MOST_LAGS}; "
                "for so long a period use HoltWinters, or Regression with harmonics",
            )
        return structure

    @property
    def counts(self) -> tuple[int, int, int, int]:
        """The number of coefficients in each of the `FACTORS`."""
        return self.p, self.seasonal_p, self.q, self.seasonal_q

    @property
    def lost(self) -> int:
        """Samples that differencing uses up."""
        return self.d + self.seasonal_d * self.period

    @property
    def blocks(self) -> tuple[int, int, int]:
        """How many differenced values, errors and levels the filter remembers."""
        values = self.p + self.seasonal_p * self.period
        errors = self.q + self.seasonal_q * self.period
        return max(values, 1), max(errors, 1), max(self.lost, 1)

    @property
    def differencing(self) -> Floats:
        return polynomials.differencing(self.d, self.seasonal_d, self.period)

    def split(self, coefficients: Floats) -> dict[str, Floats]:
        factors, start = {}, 0
        for name, count in zip(FACTORS, self.counts, strict=True):
            factors[name] = coefficients[start : start + count]
            start += count
        return factors

    def expand(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The whole autoregressive and moving-average polynomials, without the differences."""
        ar, seasonal_ar, ma, seasonal_ma = self.split(coefficients).values()
        return (
            polynomials.product(AUTOREGRESSIVE, ar, seasonal_ar, self.period),
            polynomials.product(MOVING_AVERAGE, ma, seasonal_ma, self.period),
        )

    def is_stable(self, coefficients: Floats) -> bool:
        factors = self.split(coefficients)
        return all(polynomials.is_stable(sign, factors[name]) for name, sign in FACTORS.items())

    def covariance(self, coefficients: Floats) -> Floats:
        """The covariance of the filter's lags before any sample, over σ². Levels are diffuse."""
        values, errors, levels = self.blocks
        covariance = np.zeros((values + errors + levels,) * 2)
        stationary = polynomials.lag_covariance(*self.expand(coefficients), values, errors)
        covariance[:-levels, :-levels] = stationary
        return covariance


def parts(name: str, value: Any, *labels: str) -> list[Any]:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != len(labels):
        raise ParameterError(name, f"must be ({', '.join(labels)}), not {value!r}")
    return list(value)


def _order(name: str, value: object, most: int) -> int:
    return checks.whole(f"{name} entry", value, least=0, most=most)
