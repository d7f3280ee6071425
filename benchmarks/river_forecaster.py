"""Our forecaster beside river's SNARIMAX, by river's evaluator. Both functions return the MAE."""

import statistics
import timeit
from typing import Any

from river import datasets, evaluate, metrics, time_series

from driftline.kernels import ARIMA
from driftline.stream.river import Forecaster

HORIZON = 12
ROWS = list(datasets.AirlinePassengers())


def error(model: Any) -> float:
    rows = [(None, y) for _, y in ROWS]
    return float(evaluate.evaluate(rows, model, metrics.MAE(), HORIZON, statistics.mean).get())


def forecast_driftline() -> float:
    return error(Forecaster(ARIMA((1, 1, 1), (0, 1, 1, 12))))


def forecast_river() -> float:
    return error(time_series.SNARIMAX(p=1, d=1, q=1, m=12, sd=1, sq=1))


if __name__ == "__main__":
    seconds = []
    for function in (forecast_driftline, forecast_river):
        mae = function()  # which also compiles
        seconds.append(min(timeit.repeat(function, number=1, repeat=20)))
        print(f"{function.__name__}: MAE {mae:.1f}, {1e3 * seconds[-1]:.1f} ms")
    print(f"speed ratio: {seconds[1] / seconds[0]:.1f}")
