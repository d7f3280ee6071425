"""`Model.forecast(steps).mean` for a caller that asks after every row."""

from typing import Any

import numpy as np

from ...kernels.core import checks
from ...kernels.core.model import Model
from ...kernels.core.step import Step
from ...kernels.native.program import Program


class Projection:
    """Keeps its program and scratch state, whose making is nine tenths of a short forecast."""

    _step: Step | None = None

    def means(self, model: Model, steps: int) -> list[float]:
        if type(model).forecast is not Model.forecast:
            return list(model.forecast(steps).mean.tolist())
        if model._step is not self._step:
            self._state = model._state.copy()
            self._program = Program([model._step.call(self._state, [0], {"prediction": 1})], 2)
            self._step = model._step
        unseen = np.full(checks.whole("horizon", steps), np.nan)
        means = np.empty_like(unseen)
        self._state.view(np.uint8)[:] = model._state.view(np.uint8)  # faster than field by field
        self._program.run([unseen, means])
        return list(means.tolist())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()  # a program holds addresses, which mean nothing in a copy
