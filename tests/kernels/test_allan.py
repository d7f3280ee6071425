"""Allan deviation, its five terms, and the composite noise model."""

import json

import allantools
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from driftline.kernels import Allan, NoiseModel, simulation
from driftline.kernels.core.checks import ParameterError
from support.contract import Contract, assert_same_bits, interpret, state_of
from support.series import noise


def measured(x, rate=None, time=None, **arguments):
    kernel = Allan(rate, **arguments)
    kernel.update_many(x, time)
    return kernel.report()


def overlapping(x, size, stride=1):
    total = np.append(0, np.cumsum(x - x.mean()))[::stride]
    lag = size // stride
    second = total[2 * lag :] - 2 * total[lag:-lag] + total[: -2 * lag]
    return np.sqrt(np.mean(second**2) / 2) / size


class TestAllan(Contract):
    examples = (Allan(), Allan(rate=2.0, tau=[0.5, 3.0]))

    def reference(self, x, time, **arguments):
        seen = [x[: t + 1][~np.isnan(x[: t + 1])] for t in range(len(x))]
        return [overlapping(some, 1) if len(some) > 1 else np.nan for some in seen]

    def warm_up(self, **arguments):
        return 1


def test_the_cascade_stays_within_its_fields_and_ignores_batching():
    x, time = noise(1100), np.arange(1100.0)
    whole, pieces = Allan(), Allan()
    assert_allclose(whole.update_many(x, time)["noise"], interpret(whole, x, time)["noise"])
    for part in np.split(np.arange(1100), [1, 255, 256, 700]):
        pieces.update_many(x[part], time[part])
    assert_same_bits(state_of(pieces), state_of(whole))


def test_the_nbs14_deviations_to_seven_digits():
    nine = [892, 809, 823, 798, 671, 644, 883, 903, 677]
    thousand = [1234567890 * pow(16807, i, 2**31 - 1) % (2**31 - 1) for i in range(1000)]
    short = measured(nine, 1.0, tau=[1, 2])["adev"]
    long = measured(np.array(thousand) / (2**31 - 1), 1.0, tau=[1, 10, 100])["adev"]
    digits = [float(f"{value:.7g}") for value in (*short, *long)]
    assert digits == [91.22945, 85.95287, 0.2922319, 0.09159953, 0.03241343]


@pytest.mark.parametrize("rows", [2, 255, 256, 257, 512, 1023, 1024, 5000, 65_536, 99_999])
def test_every_scale_equals_the_strided_estimator_at_any_moment(rows):
    x = 1e6 + noise(rows) + 0.05 * noise(rows, seed=1).cumsum()
    report = measured(x)
    sizes = report["tau"].astype(int)
    expected = [overlapping(x, m, max(m // 128, 1)) if 2 * m <= rows else np.nan for m in sizes]
    assert_allclose(report["adev"], expected, rtol=1e-8)
    assert_allclose(report["wavelet_variance"], np.square(expected) / 2, rtol=1e-8)


def test_given_times_are_sorted_and_long_ones_rounded_to_their_stride():
    x = noise(20_000)
    report = measured(x, 100.0, tau=[10.03, 0.07, 1.0])
    assert_allclose(report["tau"], [0.07, 1.0, 10.0])
    assert_allclose(
        report["adev"], [overlapping(x, 7), overlapping(x, 100), overlapping(x, 1000, 8)]
    )


def test_a_real_gyroscope_agrees_with_allantools(data):
    x = np.loadtxt(data / "imu" / "static_adis16405_gx.csv.gz", skiprows=1)
    report = measured(x, 100.0)
    wanted = report["tau"] <= report["duration"] / 50
    expected = allantools.oadev(x, 100.0, "freq", report["tau"][wanted])[1]
    assert_allclose(report["adev"][wanted], expected, rtol=0.003)
    assert report["noise_density"] == pytest.approx(0.040, rel=0.05)
    assert not report["moved"]


@pytest.mark.parametrize("walk", [0.0, 0.3])
@pytest.mark.slow
def test_the_intervals_cover_the_truth_about_95_times_in_100(walk):
    x = noise(8192, 200) + walk * noise(8192, 200, seed=1).cumsum(axis=0)
    report = measured(x, 1.0)
    m = report["tau"][0, :10]
    truth = np.sqrt(1 / m + walk**2 * (2 * m**2 + 1) / (6 * m))
    covered = (report["adev_low"][:, :10] < truth) & (truth < report["adev_high"][:, :10])
    assert 0.92 < covered.mean() < 0.98


def flicker(rows, instability):
    """Noise whose two-sided density is B² / 2πf, as IEEE 952 defines bias instability."""
    spectrum = np.fft.rfft(noise(rows, seed=2))
    spectrum[1:] *= instability / np.sqrt(2 * np.pi * np.fft.rfftfreq(rows)[1:])
    return np.fft.irfft(spectrum)


@pytest.mark.parametrize(
    ("term", "size", "make"),
    [
        ("quantisation", 0.2, lambda n: np.diff(0.2 * noise(n + 1, seed=2)) * 10),
        ("bias_instability", 0.05, lambda n: flicker(n, 0.05)),
        ("random_walk", 0.02, lambda n: 0.02 * noise(n, seed=2).cumsum() / 10**0.5),
        ("ramp", 1e-4, lambda n: 1e-4 * np.arange(n) / 10),
    ],
)
def test_each_term_is_recovered_beside_white_noise(term, size, make):
    report = measured(0.1 * 10**0.5 * noise(2**19) + make(2**19), 10.0)
    assert report[term] == pytest.approx(size, rel=0.08)
    assert report["noise_density"] == pytest.approx(0.1, rel=0.03)
    assert len(report["unidentified"].split(", ")) == 3


@pytest.mark.parametrize("rows", [0, 1, 3, 10, 2000])
def test_a_short_log_names_the_terms_it_cannot_identify(rows):
    report = measured(noise(rows) + 1e-4 * noise(rows, seed=1).cumsum(), 100.0)
    assert "bias_instability, random_walk, ramp" in report["unidentified"]
    assert ("noise_density" in report["unidentified"]) == (rows < 2000)
    assert np.isnan(report["random_walk"])
    assert not report["random_walk_bound"] < 1e-3


@pytest.mark.parametrize("how", ["rows dropped", "samples missing"])
def test_one_sample_in_a_hundred_dropped_is_reported_and_does_little_harm(how):
    rows = 200_000
    x, time = noise(rows) + 1e-3 * noise(rows, seed=1).cumsum(), np.arange(rows) / 100
    gone = np.random.default_rng(2).random(rows) < 0.01
    gone[[0, -1]] = False
    if how == "rows dropped":
        report = measured(x[~gone], time=time[~gone])
    else:
        report = measured(np.where(gone, np.nan, x), time=time)
    assert report["lost"] + report["missing"] == gone.sum()
    assert report["gaps"] == (gone[1:] & ~gone[:-1]).sum()
    assert report["rate"] == pytest.approx(100)
    assert report["noise_density"] == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize(
    ("motion", "moved"),
    [
        (lambda t: 0 * t, False),
        (lambda t: 30 * np.sin(40 * t) * (abs(t - 300) < 0.5), True),
        (lambda t: 5.0 * (t > 300), True),
        (lambda t: 5 * np.sin(2 * t), True),
    ],
    ids=["still", "knocked", "tilted", "rocking"],
)
def test_motion_is_noticed(motion, moved):
    time = np.arange(60_000) / 100
    assert measured(noise(len(time)) + motion(time), 100.0)["moved"] == moved


# The composite model

RATE = 10.0
TRUTH = NoiseModel(RATE, white=0.1, random_walk=0.002, gauss_markov=[(5.0, 0.15)])


def wandering(rows, seed):
    """The bias of `TRUTH`, and the samples."""
    keep = np.exp(-1 / (5.0 * RATE))
    bias = lfilter([0.15 * np.sqrt(1 - keep**2)], [1, -keep], noise(rows, seed=seed))
    bias += 3 + 0.002 / RATE**0.5 * noise(rows, seed=seed + 1).cumsum()
    return bias, bias + 0.1 * RATE**0.5 * noise(rows, seed=seed + 2)


def test_the_model_has_the_allan_variance_of_its_processes():
    process = simulation.white(0.3) + simulation.quantisation(0.5) + simulation.drift(1e-3)
    process += simulation.random_walk(0.02) + simulation.gauss_markov(20.0, 0.6)
    x, sizes = process.sample(4_000_000, seed=0), [1, 4, 16, 64, 256, 1024]
    model = NoiseModel(1.0, 0.3, 0.5, 0.02, 1e-3, [(20.0, 0.6)])
    expected = [overlapping(x, size) for size in sizes]
    assert_allclose(np.sqrt(model.allan_variance(sizes)), expected, rtol=0.03)


def test_two_gauss_markov_processes_are_told_apart():
    process = simulation.white(1.0) + simulation.gauss_markov(10.0, 0.8)
    x = (process + simulation.gauss_markov(1000.0, 0.5)).sample(2_000_000, seed=0)
    model = NoiseModel.fit(measured(x, 1.0), ["white", "gauss_markov", "gauss_markov"])
    assert model.white == pytest.approx(1.0, rel=0.02)
    assert_allclose(model.gauss_markov, [(10, 0.8), (1000, 0.5)], rtol=0.12)


def test_the_fitted_filter_tracks_the_bias_as_well_as_the_true_one():
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    report = measured(wandering(1_000_000, seed=0)[1], RATE)
    model = NoiseModel.fit(report, ["white", "random_walk", "gauss_markov"])
    assert model.random_walk == pytest.approx(0.002, rel=0.25)
    bias, x = wandering(50_000, seed=10)
    keep = np.exp(-1 / (5.0 * RATE))
    best = KalmanFilter(
        1,
        2,
        design=[[1, 1]],
        obs_cov=[[0.1**2 * RATE]],
        transition=np.diag([1, keep]),
        selection=np.eye(2),
        state_cov=np.diag([0.002**2 / RATE, 0.15**2 * (1 - keep**2)]),
        tolerance=0,
    )
    best.bind(x)
    best.initialize_known(np.zeros(2), np.diag([1e7, 0.15**2]))
    ideal = best.filter().filtered_state.sum(axis=0)
    assert_allclose(TRUTH.kalman().update_many(x)["state_0"], ideal, atol=1e-6)
    tracked = model.kalman().update_many(x)["state_0"]
    assert np.std(tracked - bias) < 1.01 * np.std(ideal - bias)


def test_a_filter_with_drift_and_quantisation_leaves_white_residuals_of_unit_size():
    process = simulation.white(0.3) + simulation.quantisation(0.5) + simulation.drift(-1e-3)
    x = process.sample(100_000, seed=0)
    model = NoiseModel.fit(measured(x, RATE), ["white", "quantisation", "drift"])
    out = model.kalman().update_many(x)
    z = out["z"][100:]
    assert z.std() == pytest.approx(1, abs=0.02)
    assert abs(np.corrcoef(z[1:], z[:-1])[0, 1]) < 0.02
    assert out["state_0"][-1] == pytest.approx(-100, abs=0.02)


def test_a_report_read_from_json_fits_alike():
    report = measured(wandering(20_000, seed=0)[1], RATE)
    text = json.dumps(report, default=np.ndarray.tolist).replace("NaN", "null")
    assert NoiseModel.fit(json.loads(text)) == NoiseModel.fit(report)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Allan(rate=0), ParameterError, "rate must be"),
        (lambda: Allan(tau=[1.0]), ParameterError, "needs rate"),
        (lambda: Allan(100, tau=[0.001]), ParameterError, "from 0.01 s"),
        (lambda: Allan(1, tau=[1]).replace(tau=[2]), ValueError, "create a new kernel"),
        (lambda: NoiseModel(1.0, white=-1), ParameterError, "white must be"),
        (lambda: NoiseModel.fit(measured(noise(99), 1), ["whit"]), ParameterError, "'white'"),
        (lambda: NoiseModel.fit(measured(noise(99))), ValueError, "rate is unknown"),
        (lambda: NoiseModel.fit(measured(noise(9), 1)), ValueError, "record for longer"),
        (lambda: NoiseModel.fit(measured(noise(99, 2), 1)), ValueError, "one at a time"),
    ],
)
def test_mistakes_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
