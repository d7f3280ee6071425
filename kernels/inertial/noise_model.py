"""A sensor's noise as a sum of simple processes, and the Kalman filter that follows from it."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.checks import Floats, ParameterError
from ..statespace.kalman import Kalman
from . import matching

_SIMPLE = ("white", "quantisation", "random_walk", "drift")
_MOST_MARKOV = 4
_GRID = 10  # correlation times from which the search starts
_VAGUE = 1e8  # the prior variance of the bias, over the variance of one sample


@dataclass(frozen=True)
class NoiseModel:
    """A sum of independent error processes, for a sensor whose samples are in units u.

    Args:
        rate: Samples per second.
        white: Noise density, u/√Hz.
        quantisation: The standard deviation of the rounding of the integrated signal, u·s.
        random_walk: The standard deviation that the bias gains in a second, u/√s.
        drift: The size of a steady ramp, u/s. Variances do not show its sign.
        gauss_markov: For each such process, its correlation time (s) and standard deviation (u).

    >>> from driftline.kernels import Allan, simulation
    >>> allan = Allan(rate=1.0)
    >>> _ = allan.update_many((simulation.white(2.0) + simulation.random_walk(0.1)).sample(500_000))
    >>> model = NoiseModel.fit(allan.report(), ["white", "random_walk"])
    >>> round(model.white, 1), round(model.random_walk, 2)
    (2.0, 0.1)
    """

    rate: float
    white: float = 0.0
    quantisation: float = 0.0
    random_walk: float = 0.0
    drift: float = 0.0
    gauss_markov: Sequence[tuple[float, float]] = ()

    def __post_init__(self) -> None:
        checks.number("rate", self.rate, "(0, inf)")
        for name in _SIMPLE:
            checks.number(name, getattr(self, name), "[0, inf)")
        if len(self.gauss_markov):
            for seconds, sigma in checks.array("gauss_markov", self.gauss_markov, None, 2).tolist():
                checks.number("gauss_markov time", seconds, "(0, inf)")
                checks.number("gauss_markov deviation", sigma, "[0, inf)")

    @classmethod
    def fit(
        cls, report: Mapping[str, Any], terms: Sequence[str] = ("white", "random_walk")
    ) -> Self:
        """Match the wavelet variances in one channel's `Allan` report.

        `terms` names the processes, with "gauss_markov" once for each that is wanted, up to four.
        A term that the data has no use for comes out as zero.
        """
        listed = [terms] if isinstance(terms, str) else terms
        names = [checks.choice("terms", name, *_SIMPLE, "gauss_markov") for name in listed]
        simple, markov = [name for name in _SIMPLE if name in names], names.count("gauss_markov")
        if not names or markov > _MOST_MARKOV:
            raise ParameterError(
                "terms", f"must name a process, and gauss_markov at most {_MOST_MARKOV} times"
            )
        if not (isinstance(report, Mapping) and {"tau", "adev", "freedom"} <= report.keys()):
            raise ParameterError("report", "must be what an Allan kernel's report() returns")
        tau, adev, freedom, rate = (  # a report read from JSON has lists, and None for NaN
            np.array(report[name], np.float64) for name in ("tau", "adev", "freedom", "rate")
        )
        if adev.ndim != 1:
            raise ValueError("the report has several channels; fit one at a time")
        if np.isnan(rate):
            raise ValueError("the sampling rate is unknown: give Allan a rate, or timestamps")
        points = matching.curve(tau, adev, freedom, report["duration"], float(rate))
        return cls._matched(points, float(rate), simple, markov)

    @classmethod
    def _matched(cls, points: matching.Curve, rate: float, simple: list[str], markov: int) -> Self:
        if len(points.tau) <= (unknowns := len(simple) + 2 * markov):
            raise ValueError(
                f"cannot fit {unknowns} parameters to {len(points.tau)} scales: "
                "record for longer, or name fewer terms"
            )
        fixed = [cls(rate, **_unit(name)).allan_variance(points.tau) for name in simple]

        def solve(log_times: Any) -> tuple[Floats, float]:
            moving = [_markov(points.tau * rate, time * rate) for time in np.exp(log_times)]
            return matching.match(np.column_stack(fixed + moving), points)

        def deviance(log_times: Any) -> float:
            return solve(log_times)[1]

        log_times = np.zeros(0)
        if markov:
            from scipy.optimize import minimize

            # Given the correlation times the rest is linear, so only they are searched for.
            span = math.log(points.tau[0] / 2), math.log(points.tau[-1])
            starts = itertools.combinations(np.linspace(*span, _GRID + 2)[1:-1], markov)
            start: Any = np.array(min(starts, key=deviance))
            found = minimize(deviance, start, method="Powell", bounds=[span] * markov)
            log_times = np.sort(found.x if found.fun < deviance(start) else start)
        sizes = np.sqrt(solve(log_times)[0]).tolist()
        pairs = tuple(zip(np.exp(log_times).tolist(), sizes[len(simple) :], strict=True))
        return cls(rate, **dict(zip(simple, sizes, strict=False)), gauss_markov=pairs)

    def allan_variance(self, tau: ArrayLike) -> Floats:
        """The model's Allan variance at times in seconds: twice its Haar wavelet variance."""
        tau = checks.array("tau", tau, None)
        variance: Floats = (
            3 * (self.quantisation / tau) ** 2
            + self.white**2 / tau
            + self.random_walk**2 * (tau / 3 + 1 / (6 * tau * self.rate**2))
            + (self.drift * tau) ** 2 / 2
        )
        for seconds, sigma in self.gauss_markov:
            variance += sigma**2 * _markov(tau * self.rate, seconds * self.rate)
        return variance

    def kalman(self) -> Kalman:
        """A filter for samples at `rate` whose output `state_0` is the bias.

        The bias is an unknown constant plus the random walk, drift and Gauss-Markov processes. The
        main output, `estimate`, is the same unless the model has quantisation, which it includes.
        """
        dt, markov = 1 / self.rate, [pair for pair in self.gauss_markov if pair[1] > 0]
        biases = 1 + len(markov)
        size = biases + (self.drift > 0) + 2 * (self.quantisation > 0)
        F, H = np.eye(size), np.eye(1, size)
        noise, prior = np.zeros((2, size))
        noise[0], prior[0] = self.random_walk**2 * dt, _VAGUE * self.allan_variance([dt])[0]
        for i, (seconds, sigma) in enumerate(markov, start=1):
            F[i, i], prior[i] = math.exp(-dt / seconds), sigma**2
            noise[i] = -(sigma**2) * math.expm1(-2 * dt / seconds)
        if self.drift > 0:
            F[0, biases], prior[biases] = dt, self.drift**2
        if self.quantisation > 0:  # this row's rounding error, and the last one's
            F[-2:, -2:], H[0, -2:] = [[0, 0], [1, 0]], [1, -1]
            noise[-2] = prior[-2:] = (self.quantisation / dt) ** 2
        summing = np.eye(size)  # makes the first state the sum of all that is bias
        summing[0, :biases] = 1
        return Kalman(
            F=(summing @ F @ np.linalg.inv(summing)).tolist(),
            H=H.tolist(),
            Q=((summing * noise) @ summing.T).tolist(),
            R=self.white**2 / dt,
            P0=((summing * prior) @ summing.T).tolist(),
        )


def _unit(name: str) -> dict[str, Any]:
    return {name: 1.0}


def _markov(sizes: Floats, rows: float) -> Floats:
    """The Allan variance of a unit-variance process with a correlation time of `rows`."""
    lost = np.expm1(-sizes / rows)
    numerator = -sizes * math.expm1(-2 / rows) + math.exp(-1 / rows) * lost * (2 - lost)
    variance: Floats = np.maximum(numerator, 0.0) / (sizes * math.expm1(-1 / rows)) ** 2
    return variance
