"""The edges of a spell of being stuck are not spikes."""

import numpy as np
import pytest

from driftline.kernels.inertial import spikes
from support.inertial import judged, tumbled


@pytest.mark.parametrize("stuck_at", [0.0, 1.0, 500.0])
def test_sound_samples_beside_stuck_ones_are_not_spikes(stuck_at):
    rng = np.random.default_rng(0)
    for sound in range(1, 56):
        block = np.r_[rng.normal(size=sound), np.full(64 - sound, stuck_at)][:, None]
        assert spikes.remove(block.copy(), 0, 64) == spikes.remove(block[::-1], 0, 64) == 0


def test_a_spike_is_found_beside_stuck_samples_and_among_coarse_ones():
    rng = np.random.default_rng(0)
    for block in (np.r_[rng.normal(size=40), np.zeros(24)], rng.normal(0, 0.3, 64).round()):
        block[20] = 50
        assert spikes.remove(block[:, None], 0, 64) == 1 and abs(block[20]) < 1


@pytest.mark.parametrize("start", [*range(5116, 5124), *range(5130, 5180, 9)])
def test_an_accelerometer_that_reads_zero_for_a_while_has_no_spikes(start):
    x = tumbled(9000, 1000, 3000)
    x[start : start + 300, 3:] = 0
    x[start - 3200 : start - 2900, 3:] = 0  # in motion
    x[7500, 3] += 3
    report = judged(x)[2]["rest"][0]
    assert report["spikes"].tolist() == [0, 0, 0, 1, 0, 0] and not report["other_spikes"].any()
