import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from driftline.kernels import CUSUM, Threshold
from driftline.kernels.alerts import handicaps
from driftline.kernels.core.checks import ParameterError
from support.alerts import raised
from support.contract import Contract
from support.series import noise


class TestThreshold(Contract):
    examples = (
        Threshold(above=21.0),
        Threshold(above=20.5, below=19.0, hysteresis=0.5, holdoff=4),
        Threshold(below=19.5, hysteresis=0.2, holdoff="2s"),
    )

    def reference(self, x, time, above=np.inf, below=-np.inf, hysteresis=0.0, holdoff=0):
        clock = time if isinstance(holdoff, str) else np.arange(len(x))
        quiet = float(holdoff[:-1]) if isinstance(holdoff, str) else holdoff
        alerts, episode, told, last = np.zeros(len(x)), None, False, -np.inf
        for t in np.flatnonzero(~np.isnan(x)):
            lasts = {"above": x[t] > above - hysteresis, "below": x[t] < below + hysteresis}
            begins = "above" if x[t] > above else "below" if x[t] < below else None
            if begins not in (None, episode) or not lasts.get(episode):
                episode, told = begins, False
            if episode and not told and clock[t] - last > quiet:
                alerts[t] = 2 if episode == "below" and above < np.inf else 1
                told, last = True, clock[t]
        return alerts


def test_an_episode_that_outlasts_the_holdoff_is_raised_late_and_a_brief_one_is_counted():
    kernel = Threshold(above=1, holdoff=5)
    assert raised(kernel, [2, 0, 3, 0, 4, 5, 6, 7]) == [(0, "above 1", 2), (6, "above 1", 6)]
    report = kernel.report()
    assert (report["episodes"], report["alerts"], report["active_rows"]) == (3, 2, 6)


def test_reasons_name_the_limit_unless_given():
    assert [a[1] for a in raised(Threshold(2.5, -1), [3, -2])] == ["above 2.5", "below -1"]
    assert raised(Threshold(below=0, reason="overdrawn"), [1, -1]) == [(1, "overdrawn", -1)]


def trimmed(samples):
    kept = samples
    while len(kept) > len(near := samples[abs(samples - kept.mean()) <= 4 * kept.std(ddof=1)]):
        kept = near
    return list(kept)


def log_density(z, mean=0.0, width=1.0):
    return np.sum(-(((z - mean) / width) ** 2) / 2 - np.log(width))


def explain(run, threshold):
    """The likeliest change at any point of the run, if it is convincing."""
    reach, fits = np.sort(np.abs(run))[-2], [(threshold / 2, None)]
    for start in range(len(run)):
        z = np.clip(run[start:], -reach, reach)
        width = np.sqrt(np.mean(z**2))
        fits.append((log_density(z, mean=z.mean()) - log_density(z), 1 if z.mean() > 0 else 2))
        fits.append((log_density(z, width=width) - log_density(z), 3 if width > 1 else 4))
    return max(fits)[1]


class TestCUSUM(Contract):
    examples = (
        CUSUM(warmup=20, threshold=3.0),
        CUSUM(mean=19.0, sigma=1.0, warmup=20, threshold=6.0),
        CUSUM(sigma=0.5, warmup=20, threshold=4.0, watch="variance"),
    )

    def reference(self, x, time, warmup, threshold, mean=None, sigma=None, watch="both"):
        alerts, seen, runs, sums = np.zeros(len(x)), [], [[]] * 4, np.zeros(4)

        def estimate():
            return mean or np.mean(seen), sigma or np.std(seen, ddof=1)

        baseline = (mean, sigma) if mean and sigma else None
        for t in np.flatnonzero(~np.isnan(x)):
            if baseline is None:
                seen.append(x[t])
                if len(seen) == warmup:
                    seen = trimmed(np.array(seen))
                    baseline = estimate()
                continue
            centre, spread = baseline
            z = np.clip(raw := (x[t] - centre) / spread, -3, 3)
            widths = np.array([1, 1, 2, 0.5])
            ratios = (z**2 - ((z - np.array([1, -1, 0, 0])) / widths) ** 2) / 2 - np.log(widths)
            sums = np.maximum(sums + np.minimum(ratios, threshold / 3), 0)
            runs = [[*run, raw] if total else [] for run, total in zip(runs, sums, strict=True)]
            if sums.max() <= threshold:
                seen.append(np.clip(x[t], centre - 4 * spread, centre + 4 * spread))
                baseline = baseline if len(seen) % 16 else estimate()
                continue
            change = explain(runs[sums.argmax()][-warmup:], threshold) or sums.argmax() + 1
            alerts[t] = change * (watch != "variance" or change > 2)
            seen, runs, sums, baseline, mean, sigma = [], [[]] * 4, np.zeros(4), None, None, None
        return alerts


@pytest.mark.parametrize(
    ("shift", "factor", "reason", "delay"),
    [
        (1, 1, "mean rose", 100),
        (-3, 1, "mean fell", 20),
        (1000, 1, "mean rose", 10),
        (0, 2, "variance rose", 130),
        (0, 10, "variance rose", 25),
        (0, 0.5, "variance fell", 130),
        (0, 0, "variance fell", 30),
    ],
)
def test_one_change_is_one_alert_of_the_right_kind(shift, factor, reason, delay):
    for seed in range(10):
        x = noise(6000, seed=seed)
        x[3000:] = shift + factor * x[3000:]
        ((row, found, _),) = raised(CUSUM(), 1e6 + 1e-3 * x)
        assert found == reason
        assert 3000 <= row < 3000 + delay


def test_a_few_zeros_do_not_pass_for_the_level_that_a_variance_fell_to():
    x = np.random.default_rng(0).normal(size=2000) / 4
    row = raised(CUSUM(mean=0, sigma=1, threshold=100), x)[0][0]
    x[row - 9 :] = 0
    _, reason, value = raised(CUSUM(mean=0, sigma=1, threshold=100), x)[0]
    assert (reason, value) == ("variance fell", pytest.approx(0.25, rel=0.3))


def test_the_value_estimates_the_new_level_and_the_baseline_follows():
    x = np.append(noise(500), 50 + noise(5000, seed=1))
    kernel = CUSUM(mean=0, sigma=1, subject="depth")
    ((row, reason, value),) = raised(kernel, x)
    assert (reason, value) == ("depth mean rose", pytest.approx(50, abs=1.5))
    report = kernel.report()
    assert (report["mean_rose"], report["last_change_row"]) == (1, row)
    assert_allclose([report["mean"], report["sigma"]], [x[row:].mean(), x[row:].std()], atol=5e-3)


def test_steady_noise_with_lone_outliers_raises_nothing():
    x = noise(2_000_000)
    x[37::1000] = 1e12
    kernel = CUSUM()
    assert raised(kernel, x) == []
    assert kernel.report()["sigma"] == pytest.approx(1, abs=0.02)


def test_false_alarms_are_as_rare_as_the_threshold_promises():
    x = noise(1000, 1000)
    alerts = CUSUM(mean=0, sigma=1, threshold=9).update_many(x)["alert"]
    assert 0 < alerts.any(axis=0).sum() < 4 * x.size / np.exp(9)


def test_a_flat_series_is_quiet_until_it_moves():
    x = np.repeat([0.1, 0.3], 500)
    x[[50, 300]] = 7.0
    assert raised(CUSUM(), x) == [(507, "mean rose", pytest.approx(0.3))]


def test_an_unwatched_change_renews_the_baseline_in_silence():
    x = noise(3000) * np.repeat([1, 5, 5], 1000) + np.repeat([0, 0, 20], 1000)
    kernel = CUSUM(watch="mean")
    assert_array_equal([row // 100 for row, *_ in raised(kernel, x)], [20])
    assert kernel.report()["variance_rose"] == 1


@pytest.mark.parametrize(
    ("kernel", "arguments", "message"),
    [
        (Threshold, {}, "above or below must be given"),
        (Threshold, {"above": 1, "below": 2}, "below must be less than above"),
        (Threshold, {"above": 2, "below": 1, "hysteresis": 3}, "hysteresis cannot exceed"),
        (Threshold, {"above": 1, "holdoff": "soon"}, "holdoff must be a duration"),
        (Threshold, {"above": 1, "holdoff": 1.5}, "holdoff must be a whole number"),
        (Threshold, {"above": 1, "reason": "two\nlines"}, "reason must be one line"),
        (CUSUM, {"sigma": 0}, "sigma must be a number"),
        (CUSUM, {"ratio": 1}, "ratio must be a number"),
        (CUSUM, {"watch": "means"}, "Did you mean 'mean'"),
    ],
)
def test_bad_parameters_are_named(kernel, arguments, message):
    with pytest.raises(ParameterError, match=message):
        kernel(**arguments)


def test_the_series_for_a_payoff_is_the_exponential():
    x = np.append(np.linspace(-30, 5.4, 2000), -1e12)
    assert np.allclose(list(map(handicaps._exp, x)), np.exp(x), rtol=1e-9, atol=1e-9)
