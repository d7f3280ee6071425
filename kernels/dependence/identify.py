"""Preliminary AR and MA estimates at every order, and the choice of order."""

import math
from typing import Any

import numpy as np

from ..core import checks, history, moments
from ..core.checks import Floats
from ..core.kernel import Kernel
from ..core.moments import COUNT, Moments
from ..core.step import Fields
from . import autocovariance, recursions
from .lag_products import BLOCK


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    history.keep_opening(state, row.x)
    squares, _ = autocovariance.observe(row, params, state)
    if state.waiting == 0:
        _load_autocorrelations(row, params, state, squares)
        state.order = _choose_order(row, params, squares[COUNT] ** 2 / state.weight_squares)
    out.order = state.order


def _load_autocorrelations(row: Fields, params: Fields, state: Fields, squares: Moments) -> None:
    spread, n = moments.centred_product(squares, squares), state.rows - state.missing
    row.forward[0] = row.backward[0] = 1.0 if spread > 0.0 else math.nan
    scale = 1.0 / spread
    for k in range(len(state.pair_products)):
        sums = state.pivot, state.pair_counts[k], state.pair_sums[k], state.pair_products[k]
        scale *= math.sqrt(params.forgetting)
        correlation = scale * moments.centred_product(sums, squares)
        if state.missing:
            correlation *= autocovariance.gap_correction(
                state.pair_counts[k], squares[COUNT], n, k + 1, params.forgetting
            )
        row.forward[k + 1] = row.backward[k + 1] = correlation if k + 1 < n else math.nan


def _choose_order(row: Fields, params: Fields, n: float) -> float:
    """Schur's recursion: the Yule-Walker prediction errors without the coefficients."""
    best, least = math.nan, math.inf
    for order in range(len(row.forward)):
        if order:
            partial = row.forward[order] / row.backward[0]
            for i in range(len(row.forward) - order):
                forward, backward = row.forward[order + i], row.backward[i]
                row.forward[order + i] = forward - partial * backward
                row.backward[i] = backward - partial * forward
        if not row.backward[0] > recursions.PERFECT_FIT:
            break
        value = recursions.criterion(params.criterion, row.backward[0], order, n)
        if value < least:
            best, least = float(order), value
    return best


def _ends(params: Fields, state: Fields) -> tuple[Floats, Floats]:
    """The first and last samples, centred, weighted and scaled as they enter the ACF."""
    squares = moments.load(state.near, autocovariance.SQUARES)
    ages = np.arange(len(state.opening))
    newest = state.recent[BLOCK - state.waiting :][: len(ages)]
    offset = 0.5 * squares[moments.SUM] / squares[COUNT]
    scaled = (np.array([state.opening, newest]) - squares[moments.PIVOT]) - offset
    scaled *= params.forgetting ** (np.array([state.span - 1 - ages, ages]) / 2)
    scaled /= np.sqrt(moments.centred_product(squares, squares))
    scaled[np.isnan(scaled)] = 0.0
    return scaled[0], scaled[1, ::-1]


class Identify(Kernel, name="identify"):
    """Yule-Walker, Burg and innovations estimates at every order, and the best AR order.

    With σ² the Yule-Walker innovation variance at order p, and k = p + 1:

        aic = n log σ² + 2 k          aicc = n log σ² + 2 k n / (n - k - 1)
        bic = n log σ² + k log n      hq   = n log σ² + 2 k log log n
        fpe = σ² (n + k) / (n - k)

    Args:
        max_order: The largest order tried.
        criterion: Which of the five the output `order` follows.
        forgetting: As in `ACF`; n is then the effective number of samples.

    `order` is chosen afresh on every 64th row and is NaN before the first; the report is always
    up to date. It holds each criterion by order from 0, and its choice as `aic_order` and so on.
    Row p of `yule_walker` and `burg` holds the AR(p) coefficients, lag 1 first, with variances in
    `sigma2` and `burg_sigma2`. Row m of `innovations` holds θ[m, 1..m], whose first q estimate an
    MA(q) model when m is well above q; its variance is `sigma2[m]`.

    A missing sample keeps its place, and each lag is scaled up for the pairs it has lost. That
    keeps coefficients consistent, but adds noise that leads the criteria to higher orders. An
    order that the data cannot support is NaN.

    >>> identify = Identify(max_order=2)
    >>> _ = identify.update_many([1.0, 2.0, 3.0, 4.0, 5.0])
    >>> identify.report()["yule_walker"].round(3)
    array([[ 0.   ,  0.   ],
           [ 0.4  ,  0.   ],
           [ 0.524, -0.31 ]])
    """

    def __init__(
        self, max_order: int = 20, criterion: str = "aic", forgetting: float = 1.0
    ) -> None:
        max_order = checks.whole("max_order", max_order, most=500)
        criterion = checks.choice("criterion", criterion, *recursions.CRITERION_NAMES)
        super().__init__(
            _step,
            outputs=("order",),
            params={
                "criterion": recursions.CRITERION_NAMES.index(criterion),
                **autocovariance.params(checks.number("forgetting", forgetting, "(0, 1]")),
            },
            state={
                "order": math.nan,
                **history.opening(max_order),
                **autocovariance.state(max_order),
            },
            work={
                "forward": np.zeros(max_order + 1),
                "backward": np.zeros(max_order + 1),
                **autocovariance.work(max_order),
            },
        )

    _swappable = frozenset({"criterion", "forgetting"})

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        estimate = autocovariance.estimate(
            params, state, state.rows - state.missing, correct_gaps=True
        )
        yule_walker = recursions.yule_walker(estimate.acf)
        burg = recursions.burg(estimate.acf, *_ends(params, state), estimate.effective_n)
        sigma2 = estimate.variance * yule_walker.error
        report: dict[str, Any] = {"n": estimate.n}
        for which, name in enumerate(recursions.CRITERION_NAMES):
            values = recursions.criterion(
                which, sigma2, np.arange(len(sigma2)), estimate.effective_n
            )
            report[f"{name}_order"] = recursions.best_order(values)
            report[name] = np.where(np.isfinite(values), values, np.nan)
        return {
            **report,
            "yule_walker": yule_walker.coef,
            "sigma2": sigma2,
            "burg": burg.coef,
            "burg_sigma2": estimate.variance * burg.error,
            "innovations": recursions.innovations(yule_walker.coef),
        }
