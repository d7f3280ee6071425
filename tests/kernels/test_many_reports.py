"""Keys that are described together get the report that each would get alone."""

import numpy as np
import pytest

from driftline.kernels import (
    ACF,
    AR,
    CUSUM,
    GARCH,
    Bars,
    Beta,
    CleanPrice,
    HoltWinters,
    Kalman,
    LogReturn,
    Moments,
    RealisedVariance,
    ValueAtRisk,
    VolatilityPattern,
)
from driftline.kernels.core import many
from driftline.kernels.core.operator import KernelOperator

KERNELS = [
    *(ACF(10, fitted=2), ACF(10, forgetting=0.99), ACF(3, window=20)),
    *(AR(2), AR(2, intercept=False), GARCH(asymmetric=True, pattern=True), GARCH(2, 2)),
    *(ValueAtRisk(hourly=True), ValueAtRisk(), CUSUM(), RealisedVariance(every=3), Moments()),
    *(VolatilityPattern(), LogReturn(gap="30m"), CleanPrice(), Bars(every="1m"), Beta()),
    *(
        HoltWinters(0.3, 0.1, 0.2, period=4),
        Kalman.local_trend(1.0, 0.1, 2.0),
        Kalman(0.5, 1, 1, 2),
    ),
]


def histories(kernel):
    """Records that have seen no rows, few, many, gaps, and one value only."""
    rng, inputs = np.random.default_rng(0), kernel._step.inputs
    for rows in (0, 1, 2, 3, 11, 63, 64, 70, 700, 3000):
        x = rng.standard_t(4, (rows, inputs))
        x[:, 1:] = 1 + abs(x[:, 1:]) / 10
        gappy = np.where(rng.random(x.shape) < 0.2, np.nan, 100 + x)
        for values in (x, gappy, np.ones_like(x), np.full_like(x, np.nan)):
            own = kernel.copy()
            own.update_many(values[:, 0] if inputs == 1 else values, 20.0 * np.arange(rows))
            yield own


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_they_have_the_same_bits_and_types(kernel, monkeypatch):
    monkeypatch.setattr(many, "_MOST_RECORDS", 13)
    alone = list(histories(kernel))[::-1]
    records = np.concatenate([one._state for one in alone])
    before = records.tobytes()
    together = KernelOperator(kernel).reports(records, range(len(records)))
    assert records.tobytes() == before
    for one, found in zip(alone, together, strict=True):
        expected = one.report()
        assert list(map(type, found.values())) == list(map(type, expected.values()))
        np.testing.assert_equal(found, expected)


def test_a_describe_of_a_subclass_is_given_one_record_at_a_time():
    class Labelled(AR):
        def describe(self, params, state):
            return super().describe(params, state) | {"is_new": "yes" if state.rows else "no"}

    kernel = Labelled(1)
    reports = KernelOperator(kernel).reports(kernel._state.repeat(2), [0, 1])
    assert [report["is_new"] for report in reports] == ["no", "no"]
