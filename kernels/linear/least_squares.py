"""Recursive least squares by square-root-free Givens rotations (Gentleman, 1973).

The weighted cross-products of k regressors and a response are held as Uᵀ D U, with U unit upper
triangular, in one (k + 1) by (k + 1) array: D on the diagonal and U above it. The last column
belongs to the response, so the last diagonal entry is the residual sum of squares.

The factor starts at zero, so there is no prior. Forgetting only shrinks D, so nothing grows when
the input stops being informative, which is how the covariance form of RLS blows up.
"""

import numpy as np

from ..core.checks import Floats
from ..core.step import Fields
from ..native.intrinsics import fma, rarely

FEW_TERMS = 18
"""Up to this many, `add_row` is quicker without vector instructions: twice, at ten."""
_NO_INFORMATION = 1e-280
_COLLINEAR = 1e-24  # share of a column's sum of squares that is left by rounding alone


def add_row(factor: Fields, row: Fields, forgetting: float) -> float:
    """Rotate `row` (regressors, then response) into the factor, using it up.

    Returns the response that the fit before this row predicts.
    """
    last = len(row) - 1
    response = row[last]
    prediction = 0.0
    weight = 1.0
    for i in range(last):
        pivot = row[i]
        prediction = fma(pivot, factor[i, last], prediction)
        kept = forgetting * factor[i, i]
        weighted = weight * pivot
        factor[i, i] = total = fma(weighted, pivot, kept)
        if rarely(not total > _NO_INFORMATION):
            keep, take = 1.0, 0.0
        else:  # two divisions side by side are quicker than one and then a product
            keep, take = kept / total, weighted / total
            weight *= keep
        # The two updates are equal on paper. The first leaves a perfect fit exactly as it is; the
        # second keeps its accuracy when this row outweighs all before it.
        if keep > 0.5:
            for j in range(i + 1, last + 1):
                row[j] = fma(-pivot, factor[i, j], row[j])
                factor[i, j] = fma(take, row[j], factor[i, j])
        else:
            for j in range(i + 1, last + 1):
                entry = row[j]
                row[j] = fma(-pivot, factor[i, j], entry)
                factor[i, j] = fma(take, entry, keep * factor[i, j])
    error = response - prediction
    factor[last, last] = fma(weight * error, error, forgetting * factor[last, last])
    return prediction


def solve(factor: Fields, coefficients: Fields) -> None:
    """Write the least-squares coefficients, by back substitution."""
    last = len(coefficients)
    for back in range(last):
        i = last - 1 - back
        value = factor[i, last]
        for j in range(i + 1, last):
            value = fma(-factor[i, j], coefficients[j], value)
        coefficients[i] = value


def divide(factor: Fields, vector: Fields) -> None:
    """Replace `vector` with (XᵀX)⁻¹ times it. This overwrites the factor's response column."""
    last = len(vector)
    for i in range(last):
        for j in range(i):
            vector[i] -= factor[j, i] * vector[j]
        factor[i, last] = vector[i] / factor[i, i]
    solve(factor, vector)


def clear(factor: Fields) -> None:
    for i in range(factor.shape[0]):
        for j in range(factor.shape[1]):
            factor[i, j] = 0.0


def unscaled_covariance(factor: Floats) -> Floats:
    """(XᵀX)⁻¹, for reports. It is NaN if the regressors are collinear."""
    scales = factor.diagonal()[:-1]
    upper = factor[:-1, :-1].copy()  # nothing is ever written below the diagonal
    upper.flat[:: len(scales) + 1] = 1.0
    if not (scales > np.maximum(_COLLINEAR * (scales @ upper**2), _NO_INFORMATION)).all():
        return np.full(upper.shape, np.nan)
    inverse = np.linalg.inv(upper)
    covariance: Floats = (inverse / scales) @ inverse.T
    return covariance
