import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.mlemodel import MLEModel

from driftline.kernels import Kalman
from support.contract import ModelContract
from support.series import certified, noise, textbook, with_gaps

GENERAL = {
    "F": [[0.9, 0.2, 0.0], [-0.1, 0.7, 0.3], [0.0, 0.1, 1.0]],
    "H": [[1.0, 0.5, 0.0], [0.0, 1.0, -1.0]],
    "Q": [[0.3, 0.1, 0.0], [0.1, 0.2, 0.0], [0.0, 0.0, 0.0]],
    "R": [[1.0, 0.4], [0.4, 0.5]],
}
START = {"x0": [1.0, -1.0, 0.5], "P0": [[2.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 3.0]]}
SEASONAL = {
    "F": [[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, -1, -1], [0, 0, 1, 0]],
    "H": [[1.0, 0, 1, 0]],
    "Q": np.diag([0.1, 0.01, 0.05, 0]),
    "R": [[0.5]],
}
TWO_SENSORS = {
    "F": [[1.0, 0.1], [0, 1]],
    "H": [[1.0, 0], [3, 0]],
    "Q": 0.1 * np.eye(2),
    "R": np.diag([1.0, 2]),
}


def statsmodels_filter(x, F, H, Q, R, x0=None, P0=None):
    size = np.atleast_2d(F).shape[0]
    model = MLEModel(x, k_states=size, tolerance=0)
    matrices = {
        "transition": F,
        "design": H,
        "state_cov": Q,
        "obs_cov": R,
        "selection": np.eye(size),
    }
    for name, matrix in matrices.items():
        model[name] = np.array(matrix, float, ndmin=2)
    if P0 is None:
        model.ssm.initialize_diffuse()
    else:
        model.ssm.initialize_known(np.array(x0), np.array(P0))
    return model.ssm.filter()


def integrated_walk(time, level_variance, trend_variance):
    """F and Q for the step after each row, stacked along the last axis."""
    dt = np.diff(time, append=time[-1])
    one = np.ones_like(dt)
    Q = trend_variance * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    Q[0, 0] += level_variance * dt
    return np.array([[one, dt], [0 * one, one]]), Q


class TestKalman(ModelContract):
    examples = (
        Kalman(**GENERAL, **START),
        Kalman(F=1, H=1, Q=0.5, R=2),
        Kalman.local_level(0.3, 2.0),
        Kalman.local_trend(0.3, 0.1, 2.0),
        Kalman.constant_velocity(0.2, 1.5, axes=2),
    )

    def reference(self, x, time, observation_variance=None, **given):
        if "F" in given:
            model = given
        elif "acceleration_variance" in given:
            x, (F, Q) = x[:, 0].copy(), integrated_walk(time, 0, given["acceleration_variance"])
            model = {"F": F, "Q": Q, "H": [1, 0], "R": observation_variance}
        else:
            F, Q = integrated_walk(time, given["level_variance"], given.get("trend_variance", 0))
            size = 1 + ("trend_variance" in given)
            model = {
                "F": F[:size, :size],
                "Q": Q[:size, :size],
                "H": [1, 0][:size],
                "R": observation_variance,
            }
        result = statsmodels_filter(x, **model)
        estimate = np.atleast_2d(model["H"])[0] @ result.filtered_state
        if result.nobs_diffuse:
            unknown = result.predicted_diffuse_state_cov[0, 0, :-1] > 1e-9
            estimate[unknown & np.isnan(x)] = np.nan
        return estimate


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize(
    "model",
    [
        GENERAL | START,
        GENERAL | {"R": np.diag([1.0, 0.5])},
        SEASONAL,
        TWO_SENSORS,
        SEASONAL | {"R": [[0.0]]},
    ],
    ids=["correlated", "diffuse", "seasonal", "two sensors", "noise-free"],
)
def test_matches_statsmodels(model, gaps):
    x = with_gaps(noise(2000, len(model["H"])).cumsum(axis=0), gaps, seed=2)
    kernel, expected = Kalman(**model), statsmodels_filter(x, **model)
    out = kernel.update_many(x if x.shape[1] > 1 else x[:, 0])
    report, known = kernel.report(), slice(expected.nobs_diffuse, None)
    states = np.array([out[f"state_{i}"] for i in range(len(model["F"]))])
    H, close = np.array(model["H"]), {"rtol": 1e-9, "atol": 1e-9}
    assert_allclose(states[:, known], expected.filtered_state[:, known], **close)
    assert_allclose(report["covariance"], expected.filtered_state_cov[..., -1], **close)
    assert_allclose(report["loglik"], expected.llf, rtol=1e-10)
    for m, suffix in enumerate(["", "_1"][: len(H)]):
        mean = H[m] @ expected.predicted_state[:, :-1]
        variance = np.einsum("i,ijt,j->t", H[m], expected.predicted_state_cov[..., :-1], H[m])
        assert_allclose(out["prediction" + suffix][known], mean[known], **close)
        assert_allclose(
            out["variance" + suffix][known], variance[known] + model["R"][m][m], **close
        )


def test_a_settled_filter_wakes_up_for_a_gap():
    x, kernel = noise(600, 2), Kalman(**TWO_SENSORS)
    kernel.update_many(x[:500])
    assert kernel._state["settled"].all()
    x[500, 0] = x[503] = np.nan
    expected = statsmodels_filter(x, **TWO_SENSORS).filtered_state[1, 500:]
    assert_allclose(kernel.update_many(x[500:])["state_1"], expected, atol=1e-12)


def test_nile(data):
    truth = certified(data, "nile_local_level")
    kernel = Kalman.local_level(truth["level_variance"], truth["observation_variance"])
    kernel.update_many(textbook(data, "nile"))
    assert kernel.report()["state"][0] == pytest.approx(truth["last_filtered_level"], abs=1e-7)
    assert kernel.report()["covariance"][0, 0] == pytest.approx(
        truth["last_filtered_variance"], abs=1e-7
    )


def test_what_the_data_does_not_determine_is_nan():
    out = Kalman.local_trend(1, 1, 1).update_many([3.0, 4.0, 6.0, 7.0], time=[0, 0, 1e-6, 1])
    assert_allclose(out["level"][:3], [3, 3.5, 6])
    assert np.isfinite(out["trend"]).tolist() == [False, False, True, True]
    assert np.isfinite(out["prediction"]).tolist() == [False, True, False, True]
    unobservable = Kalman(np.eye(2), [[0.3, 0.7]], np.eye(2), 1)
    assert np.isfinite(unobservable.update_many(noise(500))["estimate"]).all()
    assert np.isnan(unobservable.report()["state"]).all()


def test_covariance_stays_symmetric_and_semi_definite():
    F = [[1, 1, 0.5], [0, 1, 1], [0, 0, 1]]
    kernel = Kalman(F, [[1, 0, 0]], np.diag([0, 0, 1e-10]), 1e-12, P0=1e8 * np.eye(3))
    x = with_gaps(1e-6 * noise(1_000_000), 0.05)
    for part in np.split(x, [1, 2, 3, 4, 5, 10, 1000]):
        kernel.update_many(part)
        covariance = kernel.report()["covariance"]
        assert (covariance == covariance.T).all()
        assert np.linalg.eigvalsh(covariance).min() >= -1e-15 * abs(covariance).max()
    assert np.linalg.eigvalsh(covariance).min() > 0


@pytest.mark.parametrize(
    "kernel",
    [Kalman.local_level(1, 2), Kalman.local_trend(1, 2, 3), Kalman.constant_velocity(1, 2)],
    ids=repr,
)
def test_two_half_steps_equal_one_whole(kernel):
    whole, halves = kernel.copy(), kernel.copy()
    whole.update_many([1.0, 2.0, 4.0], time=[0, 1, 4])
    halves.update_many([1.0, 2.0, np.nan, 4.0], time=[0, 1, 2.5, 4])
    for name in ("state", "covariance", "loglik"):
        assert_allclose(halves.report()[name], whole.report()[name], rtol=1e-12)


def test_forecast_of_several_observations():
    x, kernel = noise(50, 2), Kalman(**GENERAL, **START)
    kernel.update_many(x)
    expected = statsmodels_filter(np.vstack([x, np.full((4, 2), np.nan)]), **GENERAL, **START)
    assert_allclose(kernel.forecast(4).mean, expected.forecasts.T[50:])
    assert_allclose(kernel.forecast(4).variance, np.diagonal(expected.forecasts_error_cov)[50:])


def test_an_explosive_model_survives_a_long_gap():
    kernel = Kalman(F=2, H=1, Q=1, R=1)
    kernel.update_many([1.0, *[np.nan] * 2000])
    assert kernel.update(5.0) == 5.0
    assert kernel.report()["restarts"] == 1
