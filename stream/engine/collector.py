"""The kernel that keeps a model's first rows, and holds the model back until it has been fitted."""

import numpy as np

from ...kernels import Kernel
from ...kernels.core import checks
from ...kernels.core.fitting import TooShort
from ...kernels.core.operator import KernelOperator, Operator
from ...kernels.core.step import Fields
from ..errors import ConfigError


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    if state.fitted:
        out.emitted = True
    elif state.count < len(state.times):
        for i in range(len(row.values)):
            state.samples[state.count, i] = row.values[i]
        state.times[state.count] = row.time
        state.count += 1


def collector(model: Operator, rows: int, place: str) -> Operator:
    if not model.can_fit:
        raise ConfigError(place, f"{model.title} has no parameters to fit")
    try:
        samples = np.zeros((checks.whole("fit", rows, least=2), model.inputs))
    except checks.ParameterError as error:
        raise ConfigError(place, error.problem) from None
    try:  # a model looks at a history's length before it refuses a flat one, so this is quick
        model.fitted(model.records[:1], samples, None)
    except TooShort as error:
        raise ConfigError(place, str(error)) from None
    except ValueError:
        pass
    state = {"fitted": False, "count": 0, "samples": samples, "times": np.zeros(rows, int)}
    return KernelOperator(
        Kernel(_step, outputs=(), state=state, inputs=model.inputs, time="optional", emits=True)
    )
