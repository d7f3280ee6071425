"""Models that are fitted to the first rows of each key, and carry on from there."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.native.driver import NO_TIME
from .conductor import Integers
from .mixed import Failure, PythonCall
from .wiring import Instance

Refusal = Callable[[Instance, int, str], None]
"""Is told the model and slot of a history that could not be fitted, and why."""


class Fitting:
    """Runs a program, and stops it to fit wherever a key's history is complete."""

    def __init__(
        self, run: PythonCall, models: list[Instance], slots: int | None, refuse: Refusal
    ) -> None:
        self._run, self._slots, self._refuse = run, slots, refuse
        self._histories = {model: model.history.state for model in models if model.history}

    def run(self, *arrays: NDArray[Any]) -> Failure | None:
        slots = np.zeros(len(arrays[0]), np.int64) if self._slots is None else arrays[self._slots]
        start = 0
        while start < len(slots):
            stop = start + self._safe_rows(slots[start:])
            if failure := self._run(*(array[start:stop] for array in arrays)):
                return Failure(start + failure.row, failure.problem)
            for model in self._histories:
                self._fit_complete(model, slots[start:stop])
            start = stop
        return None

    def _safe_rows(self, slots: Integers) -> int:
        """How many of these rows can run before some key's history may be complete."""
        room = np.full(len(slots), len(slots) + 1)
        for history in self._histories.values():
            left = history["times"].shape[1] - history["count"][slots]
            room = np.where(history["fitted"][slots], room, np.minimum(room, left))
        if room.min() > len(slots):
            return len(slots)
        grouped = slots.argsort(kind="stable")
        turn = np.arange(1, len(slots) + 1) - np.searchsorted(slots[grouped], slots[grouped])
        return int(grouped[turn == room[grouped]].min(initial=len(slots) - 1)) + 1

    def _fit_complete(self, model: Instance, slots: Integers) -> None:
        history = self._histories[model]
        is_full = history["count"][slots] == history["times"].shape[1]
        for slot in np.unique(slots[is_full & (history["fitted"][slots] == 0)]).tolist():
            samples, times = history["samples"][slot], history["times"][slot]
            try:
                model.state[slot] = model.node.operator.fitted(
                    model.initial, samples, None if times[0] == NO_TIME else times
                )[0]
                history["fitted"][slot] = True
            except ValueError as error:
                history["count"][slot] = 0
                self._refuse(model, slot, str(error))


def waiting(model: Instance, slots: list[int]) -> int:
    """How many of some keys have yet to be fitted."""
    return int((model.history.state["fitted"][slots] == 0).sum()) if model.history else 0
