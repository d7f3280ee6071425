"""What all forecasting models share: four outputs, `forecast` and `summary`."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from . import attributes, checks, dated, frames, summary
from .checks import Floats
from .kernel import Kernel
from .step import Fields
from .summary import Sheet


def publish(out: Fields, x: float, prediction: float, variance: float) -> None:
    """Write the four outputs of a model from its forecast for this row."""
    out.prediction = prediction
    out.variance = variance
    out.residual = x - prediction
    out.z = out.residual / math.sqrt(variance)


@dataclass(frozen=True)
class Forecast:
    """Forecasts for the next rows: element 0 is one step ahead."""

    mean: Floats
    variance: Floats

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """Lower and upper bounds, for normal errors and known parameters."""
        quantile = NormalDist().inv_cdf(0.5 + checks.number("level", level, "(0, 1)") / 2)
        reach = quantile * np.sqrt(self.variance)
        return self.mean - reach, self.mean + reach


class Model(Kernel):
    """A kernel with the outputs `prediction`, `variance`, `residual` and `z`.

    Its step must keep predicting through missing samples, since that is all a forecast is.
    """

    _regressors = 0  # how many of its last inputs are given, rather than forecast
    _estimated_parameters: ClassVar[tuple[str, ...]] = ()  # whose present values are in the report

    def forecast(self, steps: int, regressors: ArrayLike | None = None) -> Forecast:
        """Forecast the next rows, leaving the state as it is. Columns are channels or inputs.

        A model with regressors needs theirs for each of those rows. For a model that follows the
        clock, the rows are its `dt` apart.
        """
        steps = checks.whole("steps", steps)
        if self._regressors:
            rows = np.column_stack([np.full(steps, np.nan), self._coming(steps, regressors)])
            out = self.copy().update_many(rows, outputs=("prediction", "variance"))
            return Forecast(out["prediction"], out["variance"])
        if regressors is not None:
            raise ValueError(f"this {type(self).__name__} has no regressors")
        inputs = self._step.inputs
        width = self._channels or (inputs if inputs > 1 else None)
        unseen = np.full((steps, width) if width else steps, np.nan)
        means, variances = (numbered(name, inputs) for name in ("prediction", "variance"))
        out = self.copy().update_many(unseen, outputs=means + variances)
        mean, variance = (
            np.column_stack([out[name] for name in names]).reshape(unseen.shape)
            for names in (means, variances)
        )
        return Forecast(mean, variance)

    def summary(self) -> str:
        """The estimates, their standard errors and the figures of fit, as a table to read.

        Whatever does not hold for this model as it now is, is left out. `report` has the numbers.
        """
        names = self._channel_names or range(self._channels or 1)
        sheets = {}
        for place, name in enumerate(names):
            one = self._with_state(self._state[place : place + 1])
            title = f"{_title(self)}, channel {name}" if self._channels else _title(self)
            sheets[title] = one._summary_sheet(one.report())
        return summary.laid_out(sheets)

    def _summary_sheet(self, report: dict[str, Any]) -> Sheet:
        """What the summary says of a single series. By default, every number in the report."""
        named = [name for name in report if f"{name}_stderr" in report]
        listed = {*named, *(f"{name}_stderr" for name in named)}
        rest = {k: v for k, v in report.items() if k not in listed and isinstance(v, int | float)}
        return Sheet(summary.estimates(report, named, tested=False), rest)

    def _parameter_now(self, parameter: str) -> Any:
        if parameter in self._estimated_parameters:
            estimate = self.report().get(parameter, math.nan)
            if not np.isnan(estimate).all():
                return estimate
        return super()._parameter_now(parameter)

    def _coming(self, steps: int, regressors: ArrayLike | None) -> Floats:
        """The regressors of the next rows, oldest first, and by name if both sides have names."""
        count, known = self._regressors, self._input_names[1:]
        series = dated.read(() if regressors is None else regressors, name="regressors")
        given = series.values
        if len(series.names) > 1:
            names = frames.in_order(series.names, known, False)
            given = given[:, [series.names.index(name) for name in names]]
        if series.stamps is not None:
            given = given[np.argsort(series.stamps, kind="stable")]
        is_flat = given.shape == (steps * count,) and 1 in (steps, count)
        if given.shape != (steps, count) and not is_flat:
            listed = f" ({', '.join(known)})" if known else ""
            raise ValueError(
                f"regressors must hold {count} values{listed} for each of the {steps} steps"
            )
        return given.reshape(steps, count)


def _title(model: Model) -> str:
    """The call that made a model, with only the settings that decide its form."""
    settings = [
        f"{name}={value!r}"
        for name, value in attributes.chosen(model).items()
        if name not in model._estimated_parameters
        and not name.startswith(("initial_", "learn"))
        and not isinstance(value, list | np.ndarray)
    ]
    builder = f".{model._builder}" if model._builder else ""
    return f"{type(model).__name__}{builder}({', '.join(settings)})"


def numbered(name: str, count: int) -> list[str]:
    """Output names for several inputs: `z`, `z_1`, `z_2` and so on."""
    return [name, *(f"{name}_{i}" for i in range(1, count))]
