"""Plots against time draw nothing over a night."""

import numpy as np
import pytest

from driftline.stream.viewing.charts import Mark
from driftline.stream.viewing.series import parted


@pytest.mark.parametrize("kind", ["line", "range"])
@pytest.mark.parametrize("day", [40, 41])  # the night falls between two pairs, or within one
def test_no_stretch_spans_a_silence_and_no_point_is_lost(kind, day):
    x = np.r_[np.arange(day), 1000 + np.arange(80 - day)].astype(float)
    mark = parted(Mark(kind, "", "", x, x + 1))
    stretches = np.split(mark.y, np.flatnonzero(np.isnan(mark.y))[[0, -1]] + [0, 1])
    assert [sorted(set(stretches[i])) for i in (0, 2)] == [list(x[:day] + 1), list(x[day:] + 1)]
    assert kind == "line" or all(len(stretch) % 2 == 0 for stretch in stretches)


def test_weekends_do_not_part_daily_closes():
    x = np.flatnonzero(np.arange(60) % 7 < 5).astype(float)
    assert np.isfinite(parted(Mark("line", "", "", x, x)).y).all()
