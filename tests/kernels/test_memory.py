import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal, special, stats

from driftline.kernels import FractionalDifference, Hurst
from support.contract import Contract
from support.series import autoregression, noise, textbook, with_gaps

ESTIMATES = "variance_plot", "rescaled_range", "log_periodogram", "whittle", "arfima"


def fractional_noise(kind, hurst, n, seed=0):
    """Exact samples, by circulant embedding of the autocovariance."""
    k = np.arange(n + 1.0)
    if kind == "gaussian":
        covariance = (k + 1) ** (2 * hurst) - 2 * k ** (2 * hurst) + abs(k - 1) ** (2 * hurst)
    else:
        covariance = np.cumprod(np.append(1.0, (k[1:] + hurst - 1.5) / (k[1:] - hurst + 0.5)))
    gain = np.sqrt(np.fft.hfft(covariance)[: n + 1])
    return np.fft.irfft(gain * np.fft.rfft(noise(2 * n, seed=seed)))[:n]


def variance_plot(x):
    sizes = [2**k for k in range(20) if len(x) // 2**k >= 16]
    variances = [x[: len(x) // m * m].reshape(-1, m).mean(axis=1).var(ddof=1) for m in sizes]
    return 1 + np.polyfit(np.log(sizes), np.log(variances), 1)[0] / 2


def report_on(x, **options):
    kernel = Hurst(**options)
    kernel.update_many(x)
    return kernel.report()


class TestHurst(Contract):
    examples = (Hurst(window=64),)

    def reference(self, x, time, window):
        present = x[np.isfinite(x)]
        counts = np.isfinite(x).cumsum() // 64 * 64
        return [variance_plot(present[:n]) if n else np.nan for n in counts]

    def warm_up(self, **arguments):
        return 63


@pytest.mark.parametrize("kind", ["gaussian", "integrated"])
@pytest.mark.parametrize("hurst", [0.3, 0.5, 0.7, 0.9])
def test_whittle_recovers_the_exponent_of_fractional_noise(kind, hurst):
    for seed in range(3):
        report = report_on(fractional_noise(kind, hurst, 2**15, seed))
        assert abs(report["whittle"] - hurst) < 0.03
        assert abs(report["log_periodogram"] - hurst) < 0.05
        if kind == "integrated":
            assert abs(report["arfima"] - hurst) < 0.02


def test_the_two_classical_estimates_are_right_for_white_noise_and_low_for_long_memory():
    white, long = (report_on(fractional_noise("gaussian", h, 2**15)) for h in (0.5, 0.9))
    for name in ("variance_plot", "rescaled_range"):
        assert abs(white[name] - 0.5) < 0.03
        assert 0.75 < long[name] < 0.9


def test_estimates_match_their_definitions():
    stream = with_gaps(fractional_noise("gaussian", 0.75, 3000) + 1e6)
    report, present = report_on(stream, window=1000, max_order=0), stream[np.isfinite(stream)] - 1e6
    assert_allclose(report["variance_plot"], variance_plot(present))

    x, sizes, ratios = present[-1000:], 2 ** np.arange(3, 9), []
    for m in sizes:
        blocks = [x[stop - m : stop] for stop in range(1000, m - 1, -m)]
        white = special.poch(m / 2, -0.5) * sum(np.sqrt((m - i) / i / np.pi) for i in range(1, m))
        ratios.append(np.mean([np.ptp(np.cumsum(b - b.mean())) / b.std() for b in blocks]) / white)
    assert_allclose(
        report["rescaled_range"], 0.5 + stats.linregress(*np.log([sizes, ratios])).slope
    )

    frequency, power = (part[1:500] for part in signal.periodogram(x))
    gain, m = 4 * np.sin(np.pi * frequency) ** 2, int(1000**0.75)
    slope = stats.linregress(np.log(gain[:m]), np.log(power[:m])).slope
    assert_allclose(report["log_periodogram"], 0.5 - slope)

    def minimum(objective):
        return 0.5 + optimize.minimize_scalar(objective, (0.0, 0.4)).x

    local = minimum(lambda d: np.log(power[:m] @ gain[:m] ** d) - d * np.log(gain[:m]).mean())
    assert_allclose(report["whittle"], local, atol=1e-6)
    assert_allclose(report["arfima"], minimum(lambda d: np.log(power @ gain**d)), atol=1e-3)


def test_standard_errors_match_the_scatter():
    x = np.column_stack([fractional_noise("integrated", 0.7, 1000, seed) for seed in range(300)])
    report = report_on(x, window=1000, max_order=0)
    for name in ("log_periodogram", "whittle", "arfima"):
        assert report[name].std() == pytest.approx(report[f"{name}_stderr"].mean(), rel=0.15)


def test_arfima_tells_a_strong_ar_part_from_memory():
    short = report_on(autoregression([0.9], 2**15))
    assert short["whittle"] > 0.9
    assert (short["arfima"], short["arfima_order"]) == (pytest.approx(0.5, abs=0.05), 1)
    both = report_on(signal.lfilter([1], [1, -0.5], fractional_noise("integrated", 0.8, 2**15)))
    assert (both["arfima"], both["arfima_order"]) == (pytest.approx(0.8, abs=0.05), 1)
    assert short["arfima_evidence"] < 0 < 6 < both["arfima_evidence"]


@pytest.mark.parametrize("x", [noise(63), np.full(500, 0.1)], ids=["short", "flat"])
def test_what_cannot_be_known_is_nan(x):
    assert np.isnan([report_on(x)[name] for name in ESTIMATES]).all()


def test_the_nile_has_long_memory(data):
    assert 0.8 < report_on(textbook(data, "nile"))["whittle"] < 1.0


def binomial_weights(d, terms):
    return special.binom(d, np.arange(terms)) * (-1.0) ** np.arange(terms)


class TestFractionalDifference(Contract):
    examples = (FractionalDifference(0.4, window=12),)

    def reference(self, x, time, d, window):
        held = x[np.maximum.accumulate(np.arange(len(x)) * np.isfinite(x))]
        padded = np.append([np.nan] * (window - 1), held)
        return np.convolve(padded, binomial_weights(d, window), "valid") + 0 * x

    def warm_up(self, d, window):
        return window - 1


def test_truncation_stays_within_the_stated_bound_and_the_memory_goes():
    x, kernel = fractional_noise("integrated", 0.9, 2**15), FractionalDifference(0.4)
    value = kernel.update_many(x)["value"][255:]
    untruncated = signal.fftconvolve(x, binomial_weights(0.4, len(x)))[255 : len(x)]
    assert abs(value - untruncated).max() < kernel.report()["level_gain"] * abs(x).max()
    assert abs(report_on(value)["whittle"] - 0.5) < 0.03


def test_a_new_order_does_not_mix_with_the_old():
    x, kernel = noise(40), FractionalDifference(0.4, window=12)
    kernel.update_many(x[:20])
    value = kernel.replace(d=1.0).update_many(x[20:])["value"]
    assert_allclose(value, np.append([np.nan] * 11, np.diff(x)[30:]))
