"""Covariances held as L D Lᵀ, with L unit lower triangular and D not negative.

Every update below yields such a D by construction, so a covariance stays symmetric and
semi-definite however ill-conditioned the model. See Bierman (1977), who uses the upper form.
"""

from ..core.step import Fields
from ..native.intrinsics import fma

_ROUNDING = 1e-14


def decompose(matrix: Fields, lower: Fields, scales: Fields) -> None:
    """Factor a semi-definite matrix."""
    for j in range(len(scales)):
        scale = matrix[j, j]
        for k in range(j):
            scale -= lower[j, k] * lower[j, k] * scales[k]
        scales[j] = scale if scale > _ROUNDING * matrix[j, j] else 0.0
        for i in range(j):
            lower[i, j] = 0.0
        lower[j, j] = 1.0
        for i in range(j + 1, len(scales)):
            entry = matrix[i, j]
            for k in range(j):
                entry -= lower[i, k] * lower[j, k] * scales[k]
            lower[i, j] = entry / scales[j] if scales[j] > 0.0 else 0.0


def combine(columns: Fields, weights: Fields, lower: Fields, scales: Fields) -> None:
    """Factor W diag(weights) Wᵀ by weighted Gram-Schmidt on the rows of W, which it uses up."""
    for j in range(len(scales)):
        scale = 0.0
        for k in range(len(weights)):
            scale = fma(weights[k] * columns[j, k], columns[j, k], scale)
        scales[j] = scale
        inverse = 1.0 / scale if scale > 1e-300 else 0.0
        for i in range(j + 1, len(scales)):
            overlap = 0.0
            for k in range(len(weights)):
                overlap = fma(weights[k] * columns[j, k], columns[i, k], overlap)
            lower[i, j] = share = overlap * inverse
            for k in range(len(weights)):
                columns[i, k] = fma(-share, columns[j, k], columns[i, k])


def loading(lower: Fields, design: Fields, observation: int, j: int) -> float:
    """Entry j of h L, where h is a row of `design`."""
    total: float = design[observation, j]
    for i in range(j + 1, lower.shape[0]):
        total = fma(design[observation, i], lower[i, j], total)
    return total


def observe(
    lower: Fields, scales: Fields, design: Fields, observation: int, noise: float, cross: Fields
) -> float:
    """Condition on one scalar observation; return its variance and write P hᵀ to `cross`."""
    size = len(scales)
    variance = noise
    for back in range(size):
        j = size - 1 - back
        load = loading(lower, design, observation, j)
        cross[j] = spread = scales[j] * load
        before, variance = variance, fma(spread, load, variance)
        if variance > 0.0:
            scales[j] *= before / variance
        pull = load / before if before > 0.0 else 0.0
        for i in range(j + 1, size):
            entry = lower[i, j]
            lower[i, j] = fma(-pull, cross[i], entry)
            cross[i] = fma(spread, entry, cross[i])
    return variance
