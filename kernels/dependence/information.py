"""Dependence of any shape, measured in bits on a discretised stream."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core import checks
from ..core.checks import ParameterError
from ..core.history import push
from ..core.kernel import Kernel
from ..core.step import Fields

_NO_SYMBOL = -1
_MOST_CELLS = 10**6


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    symbols = len(params.edges) + 1
    symbol = _NO_SYMBOL
    if not math.isnan(row.x):
        symbol = 0
        for i in range(len(params.edges)):
            symbol += row.x >= params.edges[i]
        state.counts[symbol] += 1
        for lag in range(state.pairs.shape[0]):
            if state.recent[lag] != _NO_SYMBOL:
                state.pairs[lag, state.recent[lag], symbol] += 1
        if state.unbroken >= params.order:
            context = 0
            for back in range(params.order):
                context = context * symbols + state.recent[params.order - 1 - back]
            seen, total = state.blocks[context, symbol], state.contexts[context]
            out.surprise = math.log2((total + 0.5 * symbols) / (seen + 0.5))
            state.blocks[context, symbol], state.contexts[context] = seen + 1, total + 1
    state.unbroken = 0 if symbol == _NO_SYMBOL else state.unbroken + 1
    push(state.recent, symbol)


def _entropy(counts: NDArray[Any], axis: int | tuple[int, ...] | None = None) -> Any:
    from scipy.special import entr

    return entr(counts / counts.sum(axis, keepdims=True)).sum(axis) / math.log(2)


class Information(Kernel, name="information"):
    """Lagged mutual information and entropy rate, in bits, of a stream cut into symbols.

        mutual_information[k] = H(s[t]) + H(s[t-k]) - H(s[t], s[t-k])
        conditional_entropy[m] = H(s[t] | s[t-1], ..., s[t-m])

    H is the entropy of the observed frequencies, which is biased low when many counts are small.
    `entropy_rate` is the conditional entropy at `order`, the rate of a Markov chain of that order.
    `p_value[k]` is the G-test that symbols k rows apart are independent. Arrays start at 0.

    Args:
        edges: Rising boundaries between the symbols; a value on an edge goes above it. `[0.0]`
            gives signs, and `[0.5, 1.5]` suits the codes 0, 1 and 2.
        lags: The largest lag of the mutual information.
        order: How many earlier symbols the entropy rate is conditioned on.

    The output `surprise` is -log2 of the probability that the counts so far, each plus a half,
    gave to this row's symbol after the `order` before it. It is NaN unless all of those are
    present. A missing sample keeps its place and is in no count.

    >>> information = Information(edges=[0.0], lags=1)
    >>> _ = information.update_many([1.0, -1.0] * 50)
    >>> information.report()["entropy"], information.report()["entropy_rate"]
    (1.0, 0.0)
    """

    def __init__(self, edges: ArrayLike, lags: int = 10, order: int = 1) -> None:
        edges = checks.array("edges", edges, None)
        if not len(edges) or (np.diff(edges) <= 0).any():
            raise ParameterError("edges", "must hold one or more numbers in rising order")
        lags = checks.whole("lags", lags, most=100_000)
        order = checks.whole("order", order, least=0, most=20)
        symbols = len(edges) + 1
        for name, cells in ("lags", lags * symbols**2), ("order", symbols ** (order + 1)):
            if cells > _MOST_CELLS:
                raise ParameterError(
                    name,
                    f"needs {cells:,} counts with {symbols} symbols, and the limit is "
                    f"{_MOST_CELLS:,}: lower it or give fewer edges",
                )
        super().__init__(
            _step,
            outputs=("surprise",),
            params={"edges": edges, "order": order},
            state={
                "unbroken": 0,  # rows since the last missing one
                "recent": np.full(max(lags, order), _NO_SYMBOL),
                "counts": np.zeros(symbols, int),
                "pairs": np.zeros((lags, symbols, symbols), int),
                "contexts": np.zeros(symbols**order, int),
                "blocks": np.zeros((symbols**order, symbols), int),
            },
        )

    def _carry_over(self, changes: Mapping[str, Any]) -> None:
        if "edges" in changes:
            raise ValueError(
                "changing edges changes what the state means; create a new kernel instead"
            )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        from scipy.special import chdtrc

        entropy, earlier, later = _entropy(state.counts), state.pairs.sum(2), state.pairs.sum(1)
        shared = _entropy(earlier, 1) + _entropy(later, 1) - _entropy(state.pairs, (1, 2))
        shared = np.maximum(shared, 0.0)
        freedom = (np.count_nonzero(earlier, axis=1) - 1) * (np.count_nonzero(later, axis=1) - 1)
        g_statistic = 2 * math.log(2) * later.sum(1) * shared
        p_value = np.where(freedom > 0, chdtrc(freedom, g_statistic), np.nan)

        blocks, conditional = state.blocks.reshape((len(state.counts),) * (params.order + 1)), []
        for _ in range(params.order + 1):
            conditional.append(np.maximum(_entropy(blocks) - _entropy(blocks.sum(-1)[None]), 0.0))
            blocks = blocks.sum(0)  # forget the oldest symbol of the context
        return {
            "n": state.rows - state.missing,
            "entropy": entropy,
            "mutual_information": np.append(entropy, shared),
            "p_value": np.append(np.nan, p_value),
            "conditional_entropy": np.array(conditional[::-1]),
            "entropy_rate": conditional[0],
        }
