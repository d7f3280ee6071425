import re

import numpy as np
import pytest
from scipy.signal import lfilter

from driftline.stream import Graph
from driftline.stream.reporting.report import by_key, explain
from support.series import autoregression, garch_returns, noise, textbook, with_gaps

PLAIN_NOISE = "White", "AR order 0", "No ARCH", "No dominant period", "Short memory"


@pytest.fixture(scope="module")
def diagnose():
    def run(x, time=None):
        graph = Graph.from_config("diagnose")
        graph.process({"value": x} | ({} if time is None else {"time": time}), outputs=[])
        return explain("diagnosis", by_key(graph.report())[None], {})

    return run


def says(sentences, *openings):
    return all(any(re.match(opening, sentence) for sentence in sentences) for opening in openings)


def wave(period, n):
    return np.sin(2 * np.pi * np.arange(n) / period)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "lynx",
            ["Stationary", "Not white", "AR order 2 ", r"Dominant period: about 9\.", "Short"],
        ),
        ("sunspot_year", ["Probably stationary", "AR order 9 ", r"Dominant period: about 1[01]\."]),
        ("nile", ["Stationary", "AR order 1 ", "No ARCH", "No dominant", "Possibly long memory"]),
        ("airpassengers", ["Not stationary.*rises", "What follows", "Dominant period: about 12 "]),
        ("prodn", ["Not stationary", "Dominant period: about 12 "]),
    ],
)
def test_textbook_series(diagnose, data, name, expected):
    assert says(diagnose(textbook(data, name)), *expected)


def test_exchange_rate_returns_are_white_with_arch(diagnose, data):
    returns = np.loadtxt(data / "textbook" / "dem2gbp.csv", delimiter=",", skiprows=1)[:, 0]
    assert says(diagnose(returns), "Stationary", "White", "ARCH effects", "No dominant", "Short")


@pytest.mark.parametrize("n", [300, 1_000_000])
def test_white_noise_and_its_sum(diagnose, n):
    assert says(diagnose(noise(n)), "Stationary", *PLAIN_NOISE)
    assert says(diagnose(1e9 + noise(n).cumsum()), "Not stationary", "What follows", *PLAIN_NOISE)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda seed: noise(1000, seed=seed).cumsum(), ["(Probably n|N)ot stationary", "White"]),
        (lambda seed: autoregression([0.95], 1000, seed), ["Stationary", "AR order 1 "]),
        (lambda seed: with_gaps(autoregression([0.9], 1000, seed), 0.03), ["AR order 1 ", "Miss"]),
    ],
    ids=["random walk", "strong AR", "AR with gaps"],
)
@pytest.mark.slow
def test_persistence_is_seldom_taken_for_arch_cycles_or_memory(diagnose, make, expected):
    nothing_else = "No (clear )?ARCH", "No dominant period", "Short memory"
    assert sum(says(diagnose(make(seed)), *expected, *nothing_else) for seed in range(40)) >= 36


@pytest.mark.slow
def test_arch_is_seldom_taken_for_autocorrelation(diagnose):
    results = [diagnose(garch_returns(0.05, 0.2, 0.75, 2000, seed)) for seed in range(40)]
    assert sum(says(sentences, "White", "ARCH effects") for sentences in results) >= 36


def test_long_memory(diagnose):
    lag = np.arange(1, 5000)
    weights = np.append(1.0, np.cumprod((lag - 0.7) / lag))
    sentences = diagnose(lfilter(weights, 1, noise(10_000))[5000:])
    assert says(sentences, "Stationary", r"Long memory.*Hurst exponent 0\.(7[7-9]|8[0-3])")


@pytest.mark.parametrize("n", [200, 20_000])
def test_a_trend_is_neither_a_unit_root_nor_memory(diagnose, n):
    sentences = diagnose(noise(n) - 5 * np.arange(n) / n)
    assert says(sentences, "Not stationary: it falls.*straight line", "No dominant period")
    assert not says(sentences, "Long memory|AR order")


def test_two_unit_roots_stop_the_description(diagnose):
    sentences = diagnose(noise(2000).cumsum().cumsum())
    assert len(sentences) == 2
    assert says(sentences, "Not stationary", "Its changes wander too")


@pytest.mark.parametrize(
    ("x", "seconds", "expected"),
    [
        (noise(400) + 0.7 * wave(40, 400), None, r"(3[89]|4[01])(\.\d)? rows\.$"),  # half a bin
        (np.arange(2000) % 50, None, r"(49\.9|50|50\.1) rows, with other peaks"),
        (noise(20_000) + wave(8, 20_000), 1 / 400, r"8 rows \(50 Hz\)"),
        (noise(50_000) + wave(1440, 50_000), 60, r"1,4[345]0 rows \(1(.01)? days?\)"),
        (noise(100_000) + wave(4096, 100_000), None, r"4,(09|10)0 rows"),
        (noise(5000).cumsum() + 3 * wave(24, 5000), 3600, r"24 rows"),
    ],
    ids=["short", "sawtooth", "vibration", "daily", "slow", "on a random walk"],
)
def test_periods_at_every_scale(diagnose, x, seconds, expected):
    time = None if seconds is None else seconds * np.arange(len(x))
    assert says(diagnose(x, time), f"Dominant period: about {expected}")


def test_leading_missing_rows_change_only_the_count(diagnose):
    x = autoregression([1.4, -0.75], 300)
    *sentences, count = diagnose(np.append(np.full(5000, np.nan), x))
    assert (sentences, count) == (diagnose(x), "Missing and left out: 5,000 of 5,300 rows.")


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        ([], "Too little data: a diagnosis needs 50 samples, and has 0"),
        (noise(49), "Too little data"),
        (np.full(99, np.nan), "Too little data"),
        (with_gaps(noise(2000), 0.4), "Too little data between gaps"),
        (np.full(99, 0.1), "Constant: every sample is 0.1"),
        (0.1 * np.arange(500), "No noise"),
        (wave(12, 500), "No noise.*Dominant period: about 12 rows"),
    ],
)
def test_a_series_that_cannot_be_tested_gets_one_sentence(diagnose, x, expected):
    (sentence,) = diagnose(x)
    assert re.match(expected, sentence)


def test_a_short_series_says_which_questions_it_cannot_answer(diagnose):
    assert says(diagnose(noise(60)), "Too little data to test for ARCH", "Too little data to judge")
