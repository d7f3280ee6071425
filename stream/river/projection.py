"""`Model.forecast(steps).mean` for a caller that asks after every row."""

from typing import Any

import numpy as np

from ...kernels import Kernel, Model
from ...kernels.core import checks
from ...kernels.core.operator import copy_into


class Projection:
    """Keeps a scratch copy of the model, whose making is most of the cost of a short forecast."""

    _scratch: Kernel | None = None

    def means(self, model: Model, steps: int) -> list[float]:
        if type(model).forecast is not Model.forecast:
            return list(model.forecast(steps).mean.tolist())
        self._scratch = copy_into(self._scratch, model)
        unseen = np.full(checks.whole("horizon", steps), np.nan)
        return list(self._scratch.update_many(unseen, None, ["prediction"])["prediction"].tolist())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()  # scratch is not worth saving
