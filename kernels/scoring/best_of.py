"""Following whichever model has been forecasting best."""

import math
from typing import Any

import numpy as np

from ..core import checks
from ..core.kernel import Kernel
from ..core.model import publish
from ..core.step import Fields
from ..native.intrinsics import fma

_NONE = -1


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    leader, least, complete = _NONE, math.inf, not math.isnan(row.x)
    for model in range(len(state.losses)):
        if math.isnan(row.values[model + 1]):
            complete = False
        elif state.losses[model] < least:
            leader, least = model, state.losses[model]
    if leader != _NONE and state.weight > 0.0:
        publish(out, row.x, row.values[leader + 1], state.squares[leader] / state.weight)
        out.choice = leader
        state.followed[leader] += 1
    if complete:
        state.weight = fma(params.forgetting, state.weight, 1.0)
        for model in range(len(state.losses)):
            error = row.x - row.values[model + 1]
            loss = abs(error) if params.absolute else error * error
            state.losses[model] = fma(params.forgetting, state.losses[model], loss)
            state.squares[model] = fma(params.forgetting, state.squares[model], error * error)


class BestOf(Kernel, name="best_of"):
    """The prediction of the model with the least loss on earlier rows.

    The inputs are the actual value and then each model's prediction. The outputs are those of a
    model, with the leader's mean squared error as `variance`, and `choice`, the leader's place
    among the predictions from 0. The earlier of equals leads.

    Args:
        models: The number of predictions.
        forgetting: Each scored row multiplies the weight of earlier ones by this, in (0, 1].
        loss: "squared" or "absolute" error.

    So that all models are judged on the same rows, a row is scored only if it is complete, and the
    outputs are NaN until one has been. If the leader has no prediction, the next best stands in.
    The report gives each model's mean `loss`, how many rows it was `followed` for, and the `best`.

    >>> BestOf(models=2).update_many([[1.0, 0.0, 1.1], [2.0, 0.0, 2.1]])["prediction"]
    array([nan, 2.1])
    """

    def __init__(self, models: int, forgetting: float = 0.99, loss: str = "squared") -> None:
        models = checks.whole("models", models, least=2, most=1000)
        super().__init__(
            _step,
            inputs=models + 1,
            outputs=("prediction", "variance", "residual", "z", "choice"),
            params={
                "forgetting": checks.number("forgetting", forgetting, "(0, 1]"),
                "absolute": checks.choice("loss", loss, "squared", "absolute") == "absolute",
            },
            state={
                "weight": 0.0,
                "losses": np.zeros(models),
                "squares": np.zeros(models),
                "followed": np.zeros(models, int),
            },
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        return {
            "n": state.rows - state.missing,
            "best": state.losses.argmin() if state.weight else math.nan,
            "loss": state.losses / state.weight,
            "followed": state.followed,
        }
