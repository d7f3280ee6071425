import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import correlate
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.stattools import acovf

from driftline.kernels import simulation
from driftline.kernels.simulation import models, parse

TEXTS = [
    "white(sigma=2)",
    "quantisation(sigma=0.5)",
    "drift(slope=0.1, start=-3) + random_walk(sigma=0.1)",
    "gauss_markov(tau=20)",
    "arima(ar=[0.5], ma=[0.2], d=1, seasonal_ma=[-0.6], seasonal_d=1, period=12)",
    "arima(ma=[0.5, 0.2]) + arima()",
    "garch(omega=0.1, alpha=0.1, beta=0.8, errors='t', shape=5)",
    "fractional(hurst=0.8)",
    "outliers(process=arima(ar=[0.9]) + white(), share=0.01, sigma=30)",
]


@pytest.mark.parametrize("text", TEXTS)
def test_a_seed_gives_the_same_samples_however_they_are_taken(text):
    process = parse(text)
    stream, sizes = process.stream(seed=3), [0, 1, 2, 8188, 1, 1, 270_000, 7]
    pieces = np.concatenate([stream.take(size) for size in sizes])
    assert_array_equal(pieces, process.sample(sum(sizes), seed=3))
    assert (process.sample(100, seed=4) != pieces[:100]).all()
    assert repr(process) == text


def test_memory_is_bounded():
    stream = parse(" + ".join(TEXTS)).stream()
    stream.take(10)
    tracemalloc.start()
    held = []
    for _ in range(4):
        stream.take(2**18)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < held[1] + 100_000


@pytest.mark.parametrize(
    ("text", "covariances"),
    [
        ("white(2)", [4, 0, 0, 0]),
        ("white() + white()", [2, 0, 0, 0]),
        ("quantisation(2)", [8, -4, 0, 0]),
        ("gauss_markov(3, sigma=2)", 4 * np.exp(-np.arange(4) / 3)),
        ("arima([1.2, -0.5], [0.4], sigma=2)", arma_acovf([1, -1.2, 0.5], [1, 0.4], 4, 4.0)),
        ("arima(seasonal_ar=0.5, period=2)", arma_acovf([1, 0, -0.5], [1], 4)),
        ("outliers(gauss_markov(1), 0.1, 3)", [1.8, *0.81 * np.exp(-np.arange(1, 4))]),
    ],
)
def test_stationary_processes_have_their_autocovariances_from_the_first_row(text, covariances):
    process = parse(text)
    assert_allclose(acovf(process.sample(300_000), nlag=3), covariances, atol=0.02 * covariances[0])
    first = np.array([process.sample(2, seed) for seed in range(600)])
    assert_allclose(first[:, 0] @ first / 600, covariances[:2], atol=0.3 * covariances[0])


def test_sums_and_differences():
    assert_allclose(simulation.drift(0.5, 1).sample(20_000), 1 + 0.5 * np.arange(20_000))
    steps = np.diff(simulation.random_walk(2).sample(20_000), prepend=0)
    assert_allclose(steps, simulation.white(2).sample(20_000), atol=1e-9)
    summed = np.diff(simulation.arima(d=1, seasonal_d=1, period=4, mean=0.1).sample(50_000))
    assert stats.kstest(summed[4:] - summed[:-4], stats.norm(0.1).cdf).pvalue > 0.01


@pytest.mark.parametrize("shape", [None, 5])
def test_garch_returns_over_their_deviation_are_the_shocks(shape):
    errors = "t" if shape else "normal"
    x = simulation.garch(0.05, 0.05, 0.85, 0.1, errors, shape, mean=1).sample(50_000) - 1
    variance, shocks = 1.0, []
    for value in x.tolist():
        shocks.append(value / variance**0.5)
        variance = 0.05 + (0.05 + 0.1 * (value < 0)) * value**2 + 0.85 * variance
    law = stats.t(5, scale=0.6**0.5) if shape else stats.norm()
    assert stats.kstest(shocks, law.cdf).pvalue > 0.01
    assert abs(stats.spearmanr(np.abs(shocks[1:]), shocks[:-1]).statistic) < 0.015


@pytest.mark.parametrize("hurst", [0.05, 0.3, 0.5, 0.8, 0.99])
def test_fractional_noise_has_its_autocorrelations(hurst):
    lags, weights = np.arange(1001.0), models._fractional_weights(hurst)
    exact = ((lags + 1) ** (2 * hurst) - 2 * lags ** (2 * hurst) + abs(lags - 1) ** (2 * hurst)) / 2
    error = abs(correlate(weights, weights)[len(weights) - 1 :][:1001] - exact)
    assert error[:201].max() < 0.001
    assert error.max() < 0.005
    x = simulation.fractional(hurst, sigma=2).sample(600_000)
    for lag in (1, 30):
        assert np.mean((x[lag:] - x[:-lag]) ** 2) == pytest.approx(8 * (1 - exact[lag]), rel=0.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "cannot be read"),
        ("white(", "cannot be read"),
        ("white", "sum of calls"),
        ("2 * white()", "sum of calls"),
        ("numpy.ones(3)", "sum of calls"),
        ("whit()", "Did you mean 'white'"),
        ("white(sgima=1)", "Did you mean 'sigma'"),
        ("white(**{})", "not a parameter"),
        ("white(1, 2)", "white takes sigma"),
        ("white(sigma=1, sigma=2)", "twice"),
        ("drift()", "missing a required argument: 'slope'"),
        ("white(sigma=len('a'))", "sigma must be a number, a list"),
        ("white(-1)", r"sigma must be a number in .*\(in white\)"),
        (f"white({10**400})", "too large"),
        ("arima(ar=[1])", "must be causal"),
        ("arima(seasonal_d=1)", "period and a seasonal term"),
        ("garch(0.1, 0.2, 0.8)", "persistence below 1"),
        ("garch(0.1, 0.1, 0.8, errors='t')", "shape is needed"),
        ("outliers(1, 0.1, 1)", "sum of calls"),
        ("-" * 9000 + "1", "nested too deeply"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_texts_are_explained(text, message):
    with pytest.raises(ValueError, match=message):
        parse(text)
