"""Kernels wrapped as river's statistics, transformers and forecasters.

Each wrapper leaves `kernel` as it was given, so that river's `clone` starts from there.
"""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from river import base, stats, time_series

from ...kernels import ARIMA, EWMA, Kernel
from ...kernels.core.kernel import chosen_outputs
from ...kernels.core.model import Model
from ...kernels.core.operator import KernelOperator
from ...kernels.core.step import LARGEST
from .projection import Projection

_K = TypeVar("_K", bound=Kernel)


class Statistic(stats.base.Univariate):  # type: ignore[misc]
    """A kernel's latest output, as a river statistic. It is None until there has been one.

    Args:
        kernel: A kernel with one input. `current` is the copy of it that takes the samples.
        output: The name of an output; by default the main one.

    >>> mean = Statistic(EWMA(alpha=0.5))
    >>> for x in (2, 4):
    ...     mean.update(x)
    >>> mean.get()
    3.0
    """

    def __init__(self, kernel: Kernel, output: str | None = None) -> None:
        self.kernel, self.output, self.current = _own(kernel), output, kernel.copy()
        self._output = kernel.outputs[0] if output is None else chosen_outputs(kernel, [output])[0]
        self._value: float | None = None

    @property
    def name(self) -> str:
        return f"{type(self.kernel).__name__.lower()}_{self._output}"

    def update(self, x: float | None) -> None:
        if self._output == self.kernel.outputs[0]:
            value = self.current.update(_sample(x, "x"))
        else:
            out = self.current.update_many([_sample(x, "x")], outputs=[self._output])
            value = out[self._output].item()
        if not math.isnan(value):
            self._value = value

    def get(self) -> float | None:
        return self._value

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"kernel": EWMA(alpha=0.5)}


# A pipeline teaches an unsupervised step before it transforms, so the row would count twice: a lag
# would be the row itself in training, and the row before in prediction. A supervised step
# transforms first. Pipelines test for one base class and unions for the other.
class Transformer(base.SupervisedTransformer, base.Transformer):  # type: ignore[misc]
    """Runs a kernel on each feature, and gives its outputs as the features `feature_output`.

    `transform_one` gives the outputs for this row and changes nothing; `learn_one` takes the row,
    and ignores any target. An output that is NaN, as in warm-up, is left out.

    Args:
        kernel: A kernel with one input. `current` maps each feature to its own copy.
        outputs: Names of outputs; by default the main one.

    >>> smooth = Transformer(EWMA(alpha=0.5))
    >>> smooth.learn_one({"x": 2})
    >>> smooth.transform_one({"x": 4})
    {'x_mean': 3.0}
    """

    def __init__(self, kernel: Kernel, outputs: Sequence[str] | None = None) -> None:
        self.kernel, self.outputs = _own(kernel), outputs
        self.current: dict[Hashable, Kernel] = {}
        self._outputs = kernel.outputs[:1] if outputs is None else chosen_outputs(kernel, outputs)

    def learn_one(self, x: Mapping[Hashable, Any], y: Any = None) -> None:
        for feature, sample in _samples(x).items():
            if feature not in self.current:
                self.current[feature] = self.kernel.copy()
            self.current[feature].update(sample)

    def transform_one(self, x: Mapping[Hashable, Any]) -> dict[str, float]:
        features = {}
        for feature, sample in _samples(x).items():
            trial = self.current.get(feature, self.kernel).copy()
            for name, values in trial.update_many([sample], outputs=self._outputs).items():
                if not math.isnan(value := values.item()):
                    features[f"{feature}_{name}"] = value
        return features

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"kernel": EWMA(alpha=0.5)}


class Forecaster(time_series.base.Forecaster):  # type: ignore[misc]
    """A model as a river forecaster. It uses the series alone, and ignores features.

    While the model is warming up the forecast is the last sample, since one NaN would spoil a
    river metric for good.

    Args:
        kernel: A model with one input. `current` is the copy of it that takes the samples.

    >>> model = Forecaster(ARIMA((1, 1, 0), ar=[0.5], sigma2=1.0, learn=False))
    >>> for y in (0, 8, 12):
    ...     model.learn_one(y)
    >>> model.forecast(2)
    [14.0, 15.0]
    """

    def __init__(self, kernel: Model) -> None:
        if not isinstance(kernel, Model):
            raise ValueError(f"a Forecaster needs a model such as AR(2), not {kernel!r}")
        self.kernel, self.current, self._last = _own(kernel), kernel.copy(), math.nan
        self._projection = Projection()

    def learn_one(self, y: float | None, x: Any = None) -> None:
        sample = _sample(y, "y")
        self.current.update(sample)
        if abs(sample) <= LARGEST:
            self._last = sample

    def forecast(self, horizon: int, xs: Any = None) -> list[float]:
        means = self._projection.means(self.current, horizon)
        return [self._last if math.isnan(mean) else mean for mean in means]

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"kernel": ARIMA((1, 1, 0))}


def _own(kernel: _K) -> _K:
    """A copy of a kernel, if it can follow one series without timestamps."""
    if not isinstance(kernel, Kernel):
        raise ValueError(f"this wraps a kernel such as EWMA(alpha=0.1), not {kernel!r}")
    operator = KernelOperator(kernel)
    if operator.inputs > 1 or operator.channels or operator.watched_key is not None:
        raise ValueError(f"{kernel!r} takes several values a row, and river gives it one")
    if operator.needs_time:
        raise ValueError(f"{kernel!r} follows the clock, and river gives it no time")
    return kernel.copy()


def _sample(value: Any, name: Hashable) -> float:
    if type(value) is float or isinstance(value, Real | np.bool_):
        return float(value)
    if value is not None:
        raise ValueError(f"{name!r} must be a number or None, not {value!r}")
    return math.nan


def _samples(x: Mapping[Hashable, Any]) -> dict[Hashable, float]:
    return {feature: _sample(value, feature) for feature, value in x.items()}
