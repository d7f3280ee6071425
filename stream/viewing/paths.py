"""How the parameters of models moved. They are not outputs, so state is copied now and then."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...connectors.batch import Batch
from ..engine.conductor import Integers
from ..engine.engine import Engine
from ..engine.wiring import Instance
from ..running.stage import Beat, Stage

PARAMETERS: dict[str | None, tuple[str, ...]] = {
    "ar": ("coef",),
    "arima": ("ar", "ma", "seasonal_ar", "seasonal_ma"),
    "garch": ("alpha", "gamma", "beta", "persistence"),
    "holt_winters": ("alpha", "beta", "gamma"),
    "regression": ("coef", "ar"),
}
_SAMPLES = 64  # on reaching this, every other one goes and the stride doubles
_FIRST_STRIDE = 16
_MOST_BYTES = 2**26
_MOST_KEYS = 1000
_MOST_ROWS = 2**14  # at a time, so that the many outputs which are traced stay in the cache


def parameters(model: Instance, report: Mapping[str, Any]) -> dict[str, float]:
    """The coefficients in a report, which have comparable sizes, one number each."""
    found: dict[str, float] = {}
    for name in PARAMETERS[model.node.operator.name]:
        values = np.ravel(np.asarray(report.get(name, ()), np.float64)).tolist()
        found |= {f"{name} {i}" if len(values) > 1 else name: v for i, v in enumerate(values, 1)}
    return found


@dataclass
class Sample:
    """Copies of the state of models. `known` has the parameters that were asked for."""

    places: dict[Any, int]
    times: Integers
    records: dict[Instance, NDArray[Any]]
    known: dict[tuple[Instance, Any], dict[str, float]] = field(default_factory=dict)


def path(samples: Sequence[Sample], model: Instance, key: Any) -> list[dict[str, float]]:
    """A model's parameters in each sample. The new ones are reported together, which is quicker."""
    if new := [one for one in samples if (model, key) not in one.known]:
        records = np.empty(len(new), model.state.dtype)
        for i, one in enumerate(new):
            records[i] = one.records[model][one.places[key]]
        reports = model.node.operator.reports(records, list(range(len(new))))
        for one, report in zip(new, reports, strict=True):
            one.known[model, key] = parameters(model, report)
    return [one.known[model, key] for one in samples]


class Paths(Stage):
    """The stage before the graph that cuts batches where a copy is due."""

    def begin(self, engine: Engine) -> None:
        self._engine = engine
        self._models = [
            one for one in engine.wiring.instances if one.node.operator.name in PARAMETERS
        ]
        size = sum(one.initial.nbytes for one in self._models)
        self._most_keys = min(_MOST_BYTES // (_SAMPLES * size), _MOST_KEYS) if size else 0
        self._stride, self._rows = _FIRST_STRIDE, 0
        self.samples: list[Sample] = []

    def take(self, batch: Batch) -> Iterator[Batch]:
        if isinstance(batch, Beat) or not len(batch):
            yield batch
            return
        # Thinning first spares the copies that this batch would make and then discard.
        while (self._rows + len(batch)) // self._stride >= _SAMPLES:
            self.samples, self._stride = self.samples[1::2], 2 * self._stride
        done = 0
        while done < len(batch):
            due = self._stride - self._rows % self._stride if self._most_keys else _MOST_ROWS
            rows = min(len(batch) - done, due, _MOST_ROWS)
            yield batch if rows == len(batch) else batch[done : done + rows]
            done, self._rows = done + rows, self._rows + rows
            if self._most_keys and rows == due:
                self._sample()

    def _sample(self) -> None:
        held = dict(islice(self._engine.keys.slots.items(), self._most_keys))
        slots = np.fromiter(held.values(), np.int64)
        records = {one: one.state.take(slots) for one in self._models}
        places = {key: place for place, key in enumerate(held)}
        self.samples.append(Sample(places, self._engine.keys.latest[slots], records))
