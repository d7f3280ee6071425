"""Models that are fitted to the first rows of each key, and carry on from there."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...kernels import Kernel
from ...kernels.core import checks
from ...kernels.core.fitting import TooShort
from ...kernels.core.step import Fields
from ...kernels.native.driver import NO_TIME
from ..errors import ConfigError

if TYPE_CHECKING:
    from .wiring import Instance


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    if state.fitted:
        out.emitted = True
    elif state.count < len(state.times):
        for i in range(len(row.values)):
            state.samples[state.count, i] = row.values[i]
        state.times[state.count] = row.time
        state.count += 1


def collector(model: Kernel, rows: int, place: str) -> Kernel:
    """A kernel that keeps a model's first rows, and emits once the model has been fitted."""
    if not hasattr(model, "_fitted"):
        raise ConfigError(place, f"{type(model).__name__} has no parameters to fit")
    try:
        rows, inputs = checks.whole("fit", rows, least=2), model._step.inputs
    except checks.ParameterError as error:
        raise ConfigError(place, error.problem) from None
    _require_enough(model, np.zeros((rows, inputs) if inputs > 1 else rows), place)
    state = {
        "fitted": False,
        "count": 0,
        "samples": np.zeros((rows, inputs)),
        "times": np.zeros(rows, int),
    }
    return Kernel(_step, outputs=(), state=state, inputs=inputs, time="optional", emits=True)


def _require_enough(model: Any, flat: NDArray[np.float64], place: str) -> None:
    """A model looks at a history's length before it refuses a flat one, so this costs no search."""
    try:
        model._with_state(model._state[:1])._fitted(flat)
    except TooShort as error:
        raise ConfigError(place, str(error)) from None
    except ValueError:
        pass


def waiting(model: "Instance", slots: list[int]) -> int:
    """How many of some keys have yet to be fitted."""
    return int((model.history.state["fitted"][slots] == 0).sum()) if model.history else 0


def safe_rows(models: "list[Instance]", slots: NDArray[np.int64]) -> int:
    """How many of these rows can run before some key's history may be complete."""
    room = np.full(len(slots), len(slots) + 1)
    for history in (model.history.state for model in models if model.history):
        left = history["times"].shape[1] - history["count"][slots]
        room = np.where(history["fitted"][slots], room, np.minimum(room, left))
    if room.min() > len(slots):
        return len(slots)
    grouped = slots.argsort(kind="stable")
    turn = np.arange(1, len(slots) + 1) - np.searchsorted(slots[grouped], slots[grouped])
    return int(grouped[turn == room[grouped]].min(initial=len(slots) - 1)) + 1


def fit_complete(model: "Instance", slots: NDArray[np.int64]) -> list[tuple[int, str]]:
    """Fit those of some keys whose history is complete. Returns the slots that failed, and why."""
    assert model.history
    history, failures = model.history.state, []
    is_due = (history["count"][slots] == history["times"].shape[1]) & (
        history["fitted"][slots] == 0
    )
    for slot in np.unique(slots[is_due]).tolist():
        samples, times = history["samples"][slot], history["times"][slot]
        kernel: Any = model.node.kernel._with_state(model.initial)
        try:
            x = samples[:, 0] if samples.shape[1] == 1 else samples
            model.state[slot] = kernel._fitted(x, None if times[0] == NO_TIME else times)._state[0]
            history["fitted"][slot] = True
        except ValueError as error:
            history["count"][slot] = 0
            failures.append((slot, str(error)))
    return failures
