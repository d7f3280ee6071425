"""Many small problems of non-negative least squares at once.

A call of SciPy's solver costs far more than its arithmetic. So all the problems are first solved
together on a guess at which weights are positive, and it gets those that guessing does not settle.
"""

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Floats

Marks = NDArray[np.bool_]
_GUESSES = 4
_FEW = 2  # problems that are not worth another guess
_LEAST_DETERMINANT = 1e-6  # with less, normal equations could lose too many digits


def solve_each(columns: Floats, precisions: Floats, allowed: Marks, guess: Marks) -> Floats:
    """For each row of `precisions`, the weights of its `allowed` columns whose sum is nearest to 1.

    `guess` marks the allowed weights that are probably positive.
    """
    count, size = allowed.shape
    pairs = (columns[:, :, None] * columns[:, None]).reshape(len(columns), -1)
    products = (precisions @ pairs).reshape(count, size, size)
    norms = np.maximum(np.sqrt(products.diagonal(0, 1, 2)), 1e-150)
    weights, is_open = np.zeros((count, size)), np.ones(count, bool)
    if count > _FEW:
        products = products / (norms[:, :, None] * norms[:, None])
        weights, is_open = _by_guessing(products, precisions @ columns / norms, allowed, guess)
    for i in is_open.nonzero()[0]:
        from scipy.optimize import nnls

        scales = np.sqrt(precisions[i])
        design = scales[:, None] * columns / norms[i]
        weights[i] = 0.0
        weights[i, allowed[i]] = nnls(design[:, allowed[i]], scales, maxiter=1000)[0]
    solutions: Floats = weights / norms
    return solutions


def _by_guessing(
    products: Floats, pulls: Floats, allowed: Marks, free: Marks
) -> tuple[Floats, Marks]:
    """Solve normal equations. Returns weights, and where they are not known to be the best.

    They are the best if none is negative, and none that is held at zero would help by growing.
    Those that fail change sides for the next guess (block principal pivoting).
    """
    pulls, identity = pulls[:, :, None], np.eye(allowed.shape[1])
    for _ in range(_GUESSES):
        systems = np.where(free[:, :, None] & free[:, None], products, identity)
        is_unsure = ~(np.linalg.det(systems) > _LEAST_DETERMINANT)
        systems[is_unsure] = identity
        weights = np.asarray(np.linalg.solve(systems, pulls * free[:, :, None]), np.float64)
        would_help = (pulls > products @ weights)[:, :, 0] & allowed
        is_wrong = np.where(free, weights[:, :, 0] < 0, would_help)
        is_open = is_unsure | is_wrong.any(axis=1)
        if np.count_nonzero(is_open) <= _FEW:
            break
        free = free ^ is_wrong
    return weights[:, :, 0], is_open
