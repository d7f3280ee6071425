"""What the coefficients of an ARMA process imply."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core import checks
from ..core.checks import Floats
from . import polynomials
from .polynomials import AUTOREGRESSIVE, MOVING_AVERAGE

Roots = NDArray[np.complex128]

_REAL = 1e-4  # radians; rounding splits a repeated real root into a pair about this far apart


class ARMA:
    """The theory of a process with known coefficients. A fitted model's `theory()` returns one.

        x[t] = ar[0] x[t-1] + ... + e[t] + ma[0] e[t-1] + ...,   e with variance sigma2

    Args:
        ar: Autoregressive coefficients, lag 1 first.
        ma: Moving-average coefficients, lag 1 first.
        sigma2: The variance of the innovations.

    >>> process = ARMA(ar=[1.5, -0.75])
    >>> process.is_causal, process.periods.round(6), process.psi(3)
    (True, array([12.]), array([1.   , 1.5  , 1.5  , 1.125]))
    """

    def __init__(self, ar: ArrayLike = (), ma: ArrayLike = (), sigma2: float = 1.0) -> None:
        self.ar, self.ma = checks.array("ar", ar, None), checks.array("ma", ma, None)
        self.sigma2 = checks.number("sigma2", sigma2, "[0, inf)")

    def __repr__(self) -> str:
        return f"ARMA(ar={self.ar.tolist()}, ma={self.ma.tolist()}, sigma2={self.sigma2})"

    @property
    def ar_roots(self) -> Roots:
        """Roots of 1 - ar[0] z - ..., smallest first."""
        return _roots(self._ar)

    @property
    def ma_roots(self) -> Roots:
        """Roots of 1 + ma[0] z + ..., smallest first."""
        return _roots(self._ma)

    @property
    def is_causal(self) -> bool:
        """Whether every autoregressive root lies outside the unit circle."""
        return polynomials.is_stable(AUTOREGRESSIVE, self.ar)

    @property
    def is_invertible(self) -> bool:
        """Whether every moving-average root lies outside the unit circle."""
        return polynomials.is_stable(MOVING_AVERAGE, self.ma)

    @property
    def periods(self) -> Floats:
        """Rows per cycle for each pair of complex autoregressive roots, least damped first."""
        angles = np.angle(self.ar_roots)
        cycles: Floats = 2 * np.pi / angles[(angles > _REAL) & (angles < np.pi - _REAL)]
        return cycles

    @property
    def variance(self) -> float:
        """The variance of a causal process."""
        return self.sigma2 * float(self._autocovariance(0)[0])

    def psi(self, lags: int) -> Floats:
        """Green's function, from lag 0: x[t] = Σ psi[j] e[t-j]."""
        return polynomials.quotient(self._ma, self._ar, _lags(lags) + 1)

    def pi(self, lags: int) -> Floats:
        """The inverse function, from lag 0: e[t] = Σ pi[j] x[t-j]."""
        return polynomials.quotient(self._ar, self._ma, _lags(lags) + 1)

    def acf(self, lags: int) -> Floats:
        """Autocorrelations of a causal process, from lag 0."""
        covariances = self._autocovariance(lags)
        correlations: Floats = covariances / covariances[0]
        return correlations

    def pacf(self, lags: int) -> Floats:
        """Partial autocorrelations of a causal process, from lag 0."""
        acf = self.acf(lags)
        partial, predictor, error = np.ones(len(acf)), np.zeros(0), 1.0
        for lag in range(1, len(acf)):
            partial[lag] = (acf[lag] - predictor @ acf[lag - 1 : 0 : -1]) / error
            predictor = np.append(predictor - partial[lag] * predictor[::-1], partial[lag])
            error *= 1 - partial[lag] ** 2
        return partial

    def spectrum(self, frequencies: ArrayLike, rate: float = 1.0) -> Floats:
        """One-sided power density at frequencies in Hz, for `rate` rows per second.

        Its integral from 0 to rate / 2 is the variance.
        """
        rate = checks.number("rate", rate, "(0, inf)")
        z = np.exp(-2j * np.pi * checks.array("frequencies", frequencies, None) / rate)
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = abs(np.polyval(self._ma[::-1], z)) / abs(np.polyval(self._ar[::-1], z))
        density: Floats = 2 * self.sigma2 / rate * gain**2
        return density

    def reduced(self, tolerance: float = 1e-6) -> "ARMA":
        """The process without its redundant factors.

        Factors (1 - a B) and (1 - b B) on opposite sides cancel if |a - b| is within `tolerance`.
        Estimates are never equal, so for a fitted model give about their standard error.
        """
        tolerance = checks.number("tolerance", tolerance, "[0, inf)")
        ar, ma = 1 / self.ar_roots, 1 / self.ma_roots
        count = len(ar)
        while len(ar) and len(ma):
            distances = abs(ar[:, None] - ma)
            i, j = np.unravel_index(distances.argmin(), distances.shape)
            if distances[i, j] > tolerance:
                break
            ar, ma = np.delete(ar, i), np.delete(ma, j)
        if len(ar) == count:
            return self
        left, right = (np.atleast_1d(np.poly(factors)).real[1:] for factors in (ar, ma))
        return ARMA(-left, right, self.sigma2)

    @property
    def _ar(self) -> Floats:
        return polynomials.polynomial(AUTOREGRESSIVE, self.ar)

    @property
    def _ma(self) -> Floats:
        return polynomials.polynomial(MOVING_AVERAGE, self.ma)

    def _autocovariance(self, lags: int) -> Floats:
        if not self.is_causal:
            raise ValueError("this process is not causal: an autoregressive root is not beyond 1")
        return polynomials.autocovariance(self._ar, self._ma, _lags(lags))


def estimated(ar: Floats, ma: Floats, sigma2: float) -> ARMA:
    """The theory of a model's current estimates."""
    if np.ndim(sigma2):
        raise ValueError("theory() is for a single series, and this kernel follows several")
    if not np.isfinite([*ar, *ma, sigma2]).all():
        raise ValueError("this model has no estimates yet: it is still warming up")
    return ARMA(ar, ma, sigma2)


def _lags(lags: int) -> int:
    return checks.whole("lags", lags, least=0)


def _roots(polynomial: Floats) -> Roots:
    roots = np.roots(polynomial[::-1]).astype(np.complex128)
    return roots[np.argsort(abs(roots), kind="stable")]
