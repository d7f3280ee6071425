"""`Model.forecast(steps).mean` for a caller that asks after every row."""

from typing import Any

import numpy as np

from ...kernels.core import checks
from ...kernels.core.model import Model


class Projection:
    """Keeps a scratch copy of the model, whose making is most of the cost of a short forecast."""

    _scratch: Model | None = None

    def means(self, model: Model, steps: int) -> list[float]:
        if type(model).forecast is not Model.forecast:
            return list(model.forecast(steps).mean.tolist())
        if self._scratch is None or self._scratch._step is not model._step:
            self._scratch = model.copy()
        # As bytes, which is faster than field by field.
        self._scratch._state.view(np.uint8)[:] = model._state.view(np.uint8)
        unseen = np.full(checks.whole("horizon", steps), np.nan)
        return list(self._scratch.update_many(unseen, None, ["prediction"])["prediction"].tolist())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()  # scratch is not worth saving
