"""A rolling variance stays exact wherever a spike or a gap falls in a lap."""

from fractions import Fraction
from statistics import variance

import numpy as np
import pytest
from numpy.testing import assert_allclose

from driftline.kernels import Rolling

WINDOW = 5


def exact(x):
    windows = np.lib.stride_tricks.sliding_window_view(x, WINDOW)
    present = ([Fraction(value) for value in one[~np.isnan(one)]] for one in windows)
    return [float(variance(one)) if len(one) > 1 else np.nan for one in present]


@pytest.mark.parametrize(
    "odd", [[1e15], [np.nan], [0.0, np.nan], [np.nan, 1e15], [1e15, np.nan, np.nan], [np.nan] * 7]
)
def test_an_odd_stretch_leaves_no_trace(odd):
    for start in range(4 * WINDOW):
        x = 1e9 + np.random.default_rng(start).normal(size=9 * WINDOW)
        x[start : start + len(odd)] = odd
        kernel = Rolling(WINDOW)
        assert_allclose(kernel.update_many(x)["variance"][WINDOW - 1 :], exact(x), rtol=1e-13)
        assert_allclose(kernel.report()["variance"], exact(x)[-1], rtol=1e-13)
