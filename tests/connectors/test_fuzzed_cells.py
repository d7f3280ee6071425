"""Damaged times, numbers and conditions give the same rows, rejects or error in all readers."""

import random

import pytest

from support.fuzzing import CHECKS


@pytest.mark.parametrize("kind", CHECKS)
def test_the_readers_agree_and_none_crashes(tmp_path, kind):
    for seed in range(25):
        CHECKS[kind](random.Random(seed), tmp_path)
