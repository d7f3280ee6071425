"""The Kalman filter, and builders for common models."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core import checks, criteria, fitting, many, summary
from ..core.checks import Floats, ParameterError
from ..core.kernel import builder, remade
from ..core.model import Model, numbered
from ..core.step import Fields
from ..core.timestamps import nanoseconds
from . import clock, factors, fields, variances
from . import filter as recursion


class Kalman(Model, name="kalman"):
    """Kalman filter for any linear Gaussian model.

        state[t] = F state[t-1] + w,  w ~ N(0, Q);     x[t] = H state[t] + v,  v ~ N(0, R)

    Args:
        F: Transition, n by n. A number stands for a 1 by 1 matrix, here and below.
        H: Observation, m by n. Each row of input then has m values.
        Q: Covariance of the state noise, n by n.
        R: Covariance of the observation noise, m by m.
        x0: Mean of the state at the first sample, before it is seen; zero if only P0 is given.
        P0: Its covariance. Leave out both for an exact diffuse start.

    `estimate` is H times the filtered state, and `state_0`, `state_1`, ... are that state. Further
    observations add `estimate_1`, `prediction_1`, `z_1` and so on. What the data does not yet
    determine is NaN. Values missing from a row are skipped; an empty row only predicts.

    In the report, `n` counts complete rows and `sigma2` is the variance of the latest row's
    forecast. The criteria are NaN without a fit, and count each diffuse state as a parameter.

    >>> level = Kalman(F=1, H=1, Q=0, R=4)
    >>> level.update_many([1.0, 3.0, float("nan"), 8.0])["estimate"]
    array([1., 2., 2., 4.])
    """

    _is_reusable = True
    _estimated_parameters = (
        *("Q", "R", "level_variance", "trend_variance"),
        *("acceleration_variance", "observation_variance"),
    )

    def __init__(
        self,
        F: ArrayLike,
        H: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        x0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
    ) -> None:
        transition = checks.array("F", F, None, None)
        if (size := len(transition)) != transition.shape[1]:
            raise ParameterError(
                "F", f"must have size {size} by {size}, not {size} by {transition.shape[1]}"
            )
        design = checks.array("H", H, None, size)
        self._define(
            transition[None],
            design,
            _covariance("Q", Q, size)[None],
            _covariance("R", R, len(design)),
            [f"state_{i}" for i in range(size)],
            x0=x0,
            P0=P0,
        )

    @classmethod
    @builder
    def local_level(
        cls, level_variance: float, observation_variance: float, dt: float = 1.0
    ) -> Self:
        """A level that wanders, seen through noise: a sensor's bias, or a fair price.

        Args:
            level_variance: Variance that the level gains per second.
            observation_variance: Variance of the noise on each sample.
            dt: Seconds between rows that have no timestamps, and between forecasts.

        The state is the output `level`.
        """
        noise = np.array([[[0.0]], [[_variance("level_variance", level_variance)]]])
        return cls._continuous(
            np.ones((1, 1, 1)),
            np.eye(1),
            noise,
            observation_variance,
            ["level"],
            dt,
            level_variance=0,
        )

    @classmethod
    @builder
    def local_trend(
        cls,
        level_variance: float,
        trend_variance: float,
        observation_variance: float,
        dt: float = 1.0,
    ) -> Self:
        """A level and a slope that both wander, seen through noise.

        Args:
            level_variance: Variance that the level gains per second, apart from its slope.
            trend_variance: Variance that the slope, in units per second, gains per second.
            observation_variance: Variance of the noise on each sample.
            dt: Seconds between rows that have no timestamps, and between forecasts.

        The states are the outputs `level` and `trend`.
        """
        transition, noise = _integrated_walk(_variance("trend_variance", trend_variance))
        noise[1, 0, 0] = _variance("level_variance", level_variance)
        return cls._continuous(
            transition,
            np.eye(1, 2),
            noise,
            observation_variance,
            ["level", "trend"],
            dt,
            level_variance=0,
            trend_variance=1,
        )

    @classmethod
    @builder
    def constant_velocity(
        cls,
        acceleration_variance: float,
        observation_variance: float,
        axes: int = 1,
        dt: float = 1.0,
    ) -> Self:
        """Position and velocity from noisy positions, under white-noise acceleration.

        Args:
            acceleration_variance: Variance that the velocity gains per second.
            observation_variance: Variance of the noise on each position.
            axes: The number of positions in a row.
            dt: Seconds between rows that have no timestamps, and between forecasts.

        The states are the outputs `position`, `velocity`, `position_1`, `velocity_1` and so on.
        """
        axes = checks.whole("axes", axes, most=32)
        walk = _integrated_walk(_variance("acceleration_variance", acceleration_variance))
        transition, noise, design = (
            np.kron(np.eye(axes), one).astype(np.float64) for one in (*walk, np.eye(1, 2))
        )
        pairs = zip(numbered("position", axes), numbered("velocity", axes), strict=True)
        names = [name for pair in pairs for name in pair]
        return cls._continuous(
            transition, design, noise, observation_variance, names, dt, acceleration_variance=1
        )

    @classmethod
    def _continuous(
        cls,
        F: Floats,
        H: Floats,
        Q: Floats,
        variance: float,
        names: Sequence[str],
        dt: float,
        **rates: int,
    ) -> Self:
        """Build a model in continuous time.

        `rates` names the builder's variances, each with the state that gains it per second.
        """
        kernel = object.__new__(cls)
        R = _variance("observation_variance", variance) * np.eye(len(H))
        noises: variances.Places = {name: ("Q", (1, i, i)) for name, i in rates.items()}
        noises["observation_variance"] = ("R", (0, 0))
        kernel._define(F, H, Q, R, names, noises, dt=checks.number("dt", dt, "(0, inf)"))
        return kernel

    def _define(
        self,
        F: Floats,
        H: Floats,
        Q: Floats,
        R: Floats,
        names: Sequence[str],
        noises: variances.Places | None = None,
        *,
        x0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
        dt: float | None = None,
    ) -> None:
        """Check the matrices and declare the kernel.

        F and Q are polynomials in the elapsed seconds, constant term first.

        `noises` says where in Q and R to find the variances that a builder takes by name.
        """
        observations, size = H.shape
        self._noises = noises or {}
        if not H.size:
            raise ParameterError("H", "must have at least one row and one column")
        if P0 is None and x0 is not None:
            raise ParameterError("x0", "has no effect on a diffuse start: give P0 too")
        identity, zeros, stderr = fields.blanks(size, len(self._noises) or size + observations)
        lower, scales = identity, zeros
        if P0 is not None:
            lower, scales = identity.copy(), zeros.copy()
            factors.decompose(_covariance("P0", P0, size), lower, scales)
        super().__init__(
            recursion.step if dt is None else clock.step,
            inputs=observations,
            outputs={**fields.outputs(observations), "state": names},
            params={
                "F": F,
                "H": H,
                "dt": dt or 1.0,
                "correlated": observations > 1 and bool(np.tril(R, -1).any()),
            },
            state={
                "Q": Q,
                "R": R,
                "started": False,
                "stderr": stderr,  # of a fit
                "loglik": 0.0,
                "restarts": 0,
                "mean": zeros if x0 is None else checks.array("x0", x0, size),
                "lower": lower,
                "scales": scales,
                "diffuse_rank": size * (P0 is None),
                "diffuse": identity if P0 is None else 0 * identity,
                **fields.settling_state(observations, size),
                "estimated": 0,  # the parameters of a fit
                **({} if dt is None else clock.FIELDS),
            },
            work=fields.work(observations, size),
            time="ignored" if dt is None else "optional",
        )

    @fitting.class_only
    @classmethod
    def fit(cls, x: ArrayLike, model: "str | Kalman" = "local_level", time: Any = None) -> "Kalman":
        """Fit a model's variances by maximum likelihood; return a kernel that has seen the history.

        Args:
            x: The history: a vector, or rows by observations.
            model: The name of a builder, or any `Kalman`. Its variances need only be of the right
                kind: those that are zero stay zero, and Q and R keep their correlations.
            time: Seconds or datetime64; by default a table's own. A builder's variances are then
                per second, and its `dt`, unless given, is the median spacing. With neither times
                nor `dt` they are per row, and the kernel goes on taking each row as one step,
                whatever times it is given. To have it follow the clock, `replace(dt=...)`.

        >>> rng = np.random.default_rng(1)
        >>> x = rng.normal(0, 1, 20_000).cumsum() + rng.normal(0, 3, 20_000)
        >>> report = Kalman.fit(x, "local_level").report()
        >>> round(report["level_variance"]), round(report["observation_variance"])
        (1, 9)
        """
        is_timed = not isinstance(model, Kalman) or model._step.timed
        values, time = (
            fitting.timed_samples(x, time) if is_timed else (fitting.samples(x, time), None)
        )
        if not isinstance(model, Kalman):
            axes = values.shape[1] if values.ndim == 2 else 1
            builders = {
                "local_level": lambda: cls.local_level(1.0, 1.0),
                "local_trend": lambda: cls.local_trend(1.0, 1.0, 1.0),
                "constant_velocity": lambda: cls.constant_velocity(1.0, 1.0, axes),
            }
            model = builders[checks.choice("model", model, *builders)]()
        if time is None:
            return model._fitted(values)
        spacing = clock.usual_spacing(stamps := nanoseconds(time))
        if "dt" not in model._arguments and spacing > 0:
            model = model.replace(dt=spacing)
        return model._fitted(values, stamps)

    def _fitted(self, x: ArrayLike, time: NDArray[np.int64] | None = None) -> Self:
        stamps = None if time is None else np.asarray(time, np.int64).view("m8[ns]")
        model = remade(self, self._held_variances())
        found, stderr, free = variances.estimate(model, self._noises, x, stamps)
        kernel = remade(self, found)
        state = kernel._state
        state["stderr"], state["estimated"] = stderr, free + state["diffuse_rank"]
        if self._step.timed and "dt" not in self._arguments:
            state["followed_below"] = 0.0 if time is None else math.inf
            state["fitted_dt"] = math.nan if time is None else clock.usual_spacing(time)
        kernel.update_many(x, stamps, outputs=())
        return kernel

    def reset(self) -> None:
        before = vars(self).get("_state")
        super().reset()
        if before is not None and self._step.timed:
            is_same = all((before[name] == self._state[name]).all() for name in "QR")
            for name in clock.FIELDS if is_same else ():  # the unit stays with the variances
                self._state[name] = before[name][0]

    def _held_variances(self) -> dict[str, Any]:
        """The state may hold a fit that the arguments know nothing of."""
        if self._channels is not None:
            return {}
        return variances.as_arguments(self._noises, self._state["Q"][0], self._state["R"][0])

    def replace(self, **changes: Any) -> Self:
        return super().replace(**self._held_variances() | changes)

    def _carry_over(self, changes: Mapping[str, Any]) -> None:
        if changes.keys() & {"F", "H", "dt"}:
            self._state["settled"] = False
        if changes.keys() & {"F", "H"}:
            self._state["stderr"], self._state["estimated"] = np.nan, 0
        for name in clock.FIELDS if "dt" in changes else ():
            self._state[name] = self._step.initial[name]
        for name in ("Q", "R"):
            if (self._state[name] != self._step.initial[name]).any():
                self._state["settled"], self._state["estimated"] = False, 0
                self._state[name], self._state["stderr"] = self._step.initial[name], np.nan

    def _parameter_now(self, parameter: str) -> Any:
        if parameter == "dt" and (fitted := self._state["fitted_dt"].item(0)) > 0:
            return fitted
        return super()._parameter_now(parameter)

    def _summary_sheet(self, report: dict[str, Any]) -> summary.Sheet:
        state, figures, notes = self._state[0], summary.figures(report), []
        if self._step.timed and not state["followed_below"]:
            notes.append("It was fitted without times, so each row is one step.")
        elif self._step.timed:
            notes.append("What the states gain is variance per second.")
        if not state["estimated"]:
            figures = summary.without_likelihood(figures)
            notes.append(summary.NOT_FITTED)
        elif self._step.initial["diffuse_rank"][0]:
            notes.append("Compare criteria only with a filter that has the same states.")
        estimates = summary.estimates(report, self._held_variances(), tested=False)
        return summary.Sheet(estimates, figures, notes)

    @many.at_once
    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        is_diffuse = (state.diffuse != 0).any(axis=1) & (state.diffuse_rank > 0)
        known = np.where(is_diffuse, np.nan, 1.0)
        # A column at a time, so that each record is summed in the same order as it would be alone.
        columns = zip(state.lower.swapaxes(0, 1), state.scales, strict=True)
        covariance = sum(column[:, None] * column * scale for column, scale in columns)
        noises = variances.named(self._noises, state.Q, state.R)
        stderr = state.stderr if self._noises else np.split(state.stderr, [len(state.mean)])
        sigma2 = many.pick(state.started != 0, 1.0) * state.variances
        samples = state.rows - state.missing
        estimated = many.pick((state.estimated > 0) & (state.restarts == 0), state.estimated)
        return {
            "state": known * state.mean,
            "covariance": known[:, None] * known * covariance,
            "loglik": state.loglik,
            **noises,
            **{f"{name}_stderr": error for name, error in zip(noises, stderr, strict=True)},
            "restarts": state.restarts,
            "n": samples,
            "sigma2": sigma2 if len(sigma2) > 1 else sigma2[0],
            **criteria.penalised(state.loglik, samples, estimated),
        }


def _integrated_walk(variance: float) -> tuple[Floats, Floats]:
    """F and Q for a random walk and its integral, exact for any step."""
    transition = np.array([np.eye(2), np.eye(2, k=1)])
    noise = np.zeros((4, 2, 2))
    noise[1, 1, 1] = variance
    noise[2, 0, 1] = noise[2, 1, 0] = variance / 2
    noise[3, 0, 0] = variance / 3
    return transition, noise


def _variance(name: str, value: float) -> float:
    return checks.number(name, value, "[0, inf)")


def _covariance(name: str, value: ArrayLike, size: int) -> Floats:
    matrix = checks.array(name, value, size, size)
    if size == 1 and matrix.item() >= 0:
        return matrix
    # Judged as a correlation matrix, so that a small variance beside a large one still counts.
    scale = np.sqrt(np.where(np.diag(matrix) == 0, 1.0, np.abs(np.diag(matrix))))
    unit = matrix / np.outer(scale, scale)
    is_symmetric = abs(unit - unit.T).max(initial=0) <= 1e-9
    if not is_symmetric or np.linalg.eigvalsh(unit).min(initial=0) < -1e-9:
        raise ParameterError(name, "must be symmetric and positive semi-definite")
    return (matrix + matrix.T) / 2
