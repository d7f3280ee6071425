"""Many problems of non-negative least squares at once, against SciPy's solver for one."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from driftline.kernels.inertial import nonnegative


@pytest.mark.parametrize("likeness", [0, 1e2, 1e9])
@pytest.mark.parametrize("guess", [False, True])
def test_any_guess_leads_to_the_best_fit(guess, likeness):
    rng = np.random.default_rng(0)
    allowed = np.array(list(itertools.product([False, True], repeat=5))[1:])
    for _ in range(5):
        columns = rng.normal(0.3, 1, (12, 5)) + likeness * rng.random((12, 1))
        precisions = 10 ** rng.uniform(-3, 3, (len(allowed), 12))
        weights = nonnegative.solve_each(columns, precisions, allowed, allowed & guess)
        assert (weights >= 0).all()
        assert not weights[~allowed].any()
        for found, marks, scales in zip(weights, allowed, np.sqrt(precisions), strict=True):
            least = nnls(scales[:, None] * columns[:, marks], scales)[1]
            assert_allclose(np.linalg.norm(scales * (columns @ found - 1)), least, rtol=1e-8)
