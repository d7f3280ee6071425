import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from statsmodels.regression.linear_model import yule_walker
from statsmodels.tsa.stattools import acovf

from driftline.kernels import Spectrum
from driftline.kernels.core.checks import ParameterError
from support.contract import Contract
from support.series import autoregression, noise, textbook, with_gaps

METHODS = "welch", "lag_window", "ar"


def report_on(x, time=None, **options):
    kernel = Spectrum(**options)
    kernel.update_many(x, time)
    return kernel.report()


def tone(frequency, n, rate=400.0):
    return np.sin(2 * np.pi * frequency * np.arange(n) / rate)


class TestSpectrum(Contract):
    examples = (
        Spectrum(16, forgetting=0.99, prewhiten=[0.5, 0.2]),
        Spectrum(16, method="ar", lags=3, rate=10.0),
    )

    def reference(self, x, time, prewhiten=(), **arguments):
        padded = np.append([np.nan] * len(prewhiten), x)
        return np.convolve(padded, [1.0, *(-np.array(prewhiten))], "valid")

    def warm_up(self, prewhiten=(), **arguments):
        return len(prewhiten)


@pytest.mark.parametrize("segment", [8, 256, 512])
def test_welch_matches_scipy_throughout_the_stream(segment):
    x, kernel, seen = autoregression([0.9], 3000) + 1e4, Spectrum(segment, rate=50.0), 0
    for stop in (segment, segment * 3 // 2 - 1, segment * 3 // 2, 3000):
        kernel.update_many(x[seen:stop])
        seen, report = stop, kernel.report()
        frequency, density = signal.welch(x[:stop] - 1e4, 50.0, nperseg=segment)
        assert_allclose(report["frequency"], frequency)
        assert_allclose(report["density"], density, rtol=1e-8)


def test_welch_forgets_old_segments():
    x = noise(3000) * np.linspace(5, 1, 3000)
    segments = signal.spectrogram(x, window="hann", nperseg=256, noverlap=128)[2]
    weights = 0.999 ** (128 * np.arange(segments.shape[1])[::-1])
    expected = np.average(segments, axis=1, weights=weights)
    assert_allclose(report_on(x, forgetting=0.999)["density"], expected, rtol=1e-9)


def test_lag_window_and_ar_estimates_match_their_definitions():
    x, sides = autoregression([1.2, -0.7], 2000), np.r_[1, [2] * 127, 1]
    angles, lags = np.linspace(0, np.pi, 129), np.arange(-32, 33)
    u = abs(lags) / 32
    weighted = acovf(x)[abs(lags)] * np.where(u < 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * (1 - u) ** 3)
    expected = sides * (np.cos(np.outer(angles, lags)) @ weighted) / 5.0
    assert_allclose(report_on(x, method="lag_window", rate=5.0)["density"], expected, rtol=1e-9)

    coef, sigma = yule_walker(x, 2, method="mle", result_object=False)
    expected = sides * abs(signal.freqz(sigma, [1, *-coef], angles)[1]) ** 2 / 5.0
    assert_allclose(report_on(x, method="ar", lags=2, rate=5.0)["density"], expected, rtol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_the_area_is_the_variance_even_with_gaps(method):
    report = report_on(with_gaps(3 * noise(100_000)), method=method, rate=400.0)
    assert report["density"].sum() * report["frequency"][1] == pytest.approx(9, rel=0.02)


def test_prewhitening_removes_leakage():
    coef = [1.8, -0.81]
    x = autoregression(coef, 100_000)
    truth = 2 * abs(signal.freqz(1, [1, -1.8, 0.81], np.linspace(0, np.pi, 129))[1]) ** 2
    plain = report_on(x, method="lag_window", lags=8)["density"]
    whitened = report_on(x, method="lag_window", lags=8, prewhiten=coef)["density"]
    assert_allclose(whitened[1:-1], truth[1:-1], rtol=0.03)
    assert (plain / truth).max() > 10


def test_sums_cannot_be_carried_over_to_another_filter():
    with pytest.raises(ValueError, match="create a new kernel"):
        Spectrum(prewhiten=[0.5]).replace(prewhiten=[0.9])


def test_peaks_come_strongest_first_with_their_size():
    x = 0.5 * tone(37.3, 40_000) + 2 * tone(121.0, 40_000) + noise(40_000)
    report = report_on(x, rate=400.0)
    assert_allclose(report["peak_frequency"], [121.0, 37.3, *[np.nan] * 3], atol=0.05)
    assert_allclose(report["peak_rms"][:2], np.array([2, 0.5]) / 2**0.5, rtol=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_a_resonance_is_a_peak(method):
    report = report_on(autoregression([1.2, -0.85], 20_000), method=method, rate=1.0)
    assert_allclose(report["peak_frequency"][:2], [0.137, np.nan], atol=0.004)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("coef", "n"), [(0.0, 256), (0.0, 2000), (0.9, 2000), (-0.6, 500)])
def test_noise_rarely_has_a_peak(method, coef, n):
    report = report_on(autoregression([coef], 200 * n).reshape(200, n).T, method=method, rate=1.0)
    assert np.isfinite(report["peak_frequency"][:, 0]).mean() <= 0.03


def test_a_loud_burst_is_not_taken_for_peaks():
    x = noise(20_000)
    x[[5000, 5007]] = 300.0
    report = report_on(x)
    assert report["freedom"] < 10
    assert np.isnan(report["peak_frequency"]).all()


@pytest.mark.parametrize("clock", ["even", "jitter", "milliseconds", "bursts", "pause"])
def test_the_rate_comes_from_the_timestamps(clock):
    time = np.arange(5000) / 400
    time = {
        "even": time,
        "jitter": time + 0.001 * np.random.default_rng(0).random(5000),
        "milliseconds": time.round(3),
        "bursts": np.arange(5000) // 50 * 0.125 + np.arange(5000) % 50 * 1e-6,
        "pause": time + 3600 * (time > 11) + 0.03 * (time > 12),
    }[clock]
    report = report_on(tone(50.0, 5000) + noise(5000), time)
    assert report["unit"] == "Hz"
    assert_allclose([report["rate"], report["peak_frequency"][0]], [400, 50], rtol=0.005)


def test_without_a_clock_frequencies_are_per_row():
    for time in (None, np.zeros(1000)):
        report = report_on(tone(50.0, 1000), time)
        assert (report["unit"], report["frequency"][-1]) == ("cycles/row", 0.5)
        assert np.isnan(report["rate"])


def test_what_welch_cannot_know_is_nan_or_counted():
    assert np.isnan(report_on(noise(255))["density"]).all()
    flat = report_on(np.full(1000, 0.1))
    assert not flat["density"].any()
    assert np.isnan(flat["peak_frequency"]).all()
    assert report_on(np.append(noise(300), np.full(724, np.nan)))["skipped"] == 5


def test_the_sunspot_cycle(data):
    report = report_on(textbook(data, "sunspot_year"), method="ar", rate=1.0)
    assert 10 < 1 / report["peak_frequency"][0] < 11.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"segment": 100}, "power of two, such as 128"),
        ({"lags": 5}, "applies to the methods"),
        ({"method": "ar", "lags": 200}, "lags must be a whole number from 1 to 128"),
        ({"rate": 0}, "rate must be"),
        ({"segment": 8, "prewhiten": [0.1] * 8}, "shorter than the segment"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ParameterError, match=message):
        Spectrum(**options)
