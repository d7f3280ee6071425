"""What all forecasting models share: four outputs and `forecast`."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from . import checks
from .checks import Floats
from .kernel import Kernel
from .step import Fields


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

    def forecast(self, steps: int) -> Forecast:
        """Forecast the next rows, leaving the state as it is. Columns are channels or inputs.

        For a model that follows the clock, the rows are its `dt` apart.
        """
        inputs = self._step.inputs
        width = self._channels or (inputs if inputs > 1 else None)
        steps = checks.whole("steps", steps)
        unseen = np.full((steps, width) if width else steps, np.nan)
        means, variances = (numbered(name, inputs) for name in ("prediction", "variance"))
        out = self.copy().update_many(unseen, outputs=means + variances)
        mean, variance = (
            np.column_stack([out[name] for name in names]).reshape(unseen.shape)
            for names in (means, variances)
        )
        return Forecast(mean, variance)


def numbered(name: str, count: int) -> list[str]:
    """Output names for several inputs: `z`, `z_1`, `z_2` and so on."""
    return [name, *(f"{name}_{i}" for i in range(1, count))]
