"""A slip either works, or is refused or warned of with its remedy."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from driftline.kernels import AR, ARIMA, CUSUM, EWMA, GARCH, HoltWinters, Kalman, Kernel, ScoreAhead
from driftline.stream import Graph
from support.series import noise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = noise(300).cumsum() + 2 * noise(300, seed=1)
DAYS = np.datetime64("2024-01-01") + np.arange(300)


def scale(row, params, state, out):
    out.value = params.gain * row.x


class Scale(Kernel):
    def __init__(self, gain=1.0):
        super().__init__(scale, outputs=["value"], params={"gain": gain})


class Keeping(Scale):
    """Has attributes of its own, some named like its arguments."""

    def __init__(self, gain=1.0, offset=0.0):
        self.offset = offset
        super().__init__(gain)
        self.gain, self.gains = 2 * gain, [gain]

    def shift(self, by):
        self.offset += by
        self.rows = by


@pytest.mark.parametrize(
    ("kernel", "name", "remedy"),
    [
        (EWMA(alpha=0.5), "alpha", r"replace\(alpha="),
        (EWMA(alpha=0.5), "halflife", r"replace\(halflife="),
        (EWMA(alpha=0.5), "alhpa", r"Did you mean kernel = kernel.replace\(alpha="),
        (EWMA(alpha=0.5), "half_life", r"replace\(halflife="),
        (EWMA(alpha=0.5), "mean", r"reset\(\)"),
        (Kalman.local_level(2.0, 2.0), "level_variance", r"replace\(level_variance="),
        (Scale(2.0), "gain", r"replace\(gain="),
        (Scale(2.0), "gian", r"replace\(gain="),
    ],
)
def test_setting_a_parameter_is_refused(kernel, name, remedy):
    for one in (kernel, kernel.copy(), pickle.loads(pickle.dumps(kernel))):
        with pytest.raises(AttributeError, match=remedy):
            setattr(one, name, 1.0)


def test_a_kernel_may_be_labelled():
    kernel = EWMA(alpha=0.5)
    kernel.label, kernel.alpha = "fast", 0.5
    assert kernel.copy().label == "fast"
    with pytest.warns(UserWarning, match="no parameter 'span', so this changes no result"):
        kernel.span = 10
    with pytest.raises(AttributeError):
        kernel.alpha = 1.0


def test_a_subclass_keeps_attributes_of_its_own():
    kernel = pickle.loads(pickle.dumps(Keeping(3.0, offset=1.0)))
    kernel.shift(2.0)
    kernel.offset += 1.0
    assert (kernel.gain, kernel.gains, kernel.offset, kernel.rows) == (6, [3], 4, 2)
    with pytest.warns(UserWarning, match="keeps the gain that it was made with"):
        kernel.gain = 5.0
    assert (kernel.gain, kernel.update(1.0)) == (5, 3)


def test_a_parameter_reads_as_given_or_as_estimated_since():
    assert (EWMA(0.5).alpha, EWMA(0.5).weighting, Scale().gain) == (0.5, "recursive", 1)
    assert not hasattr(Kalman.local_level(1.0, 1.0), "F")
    model = HoltWinters(0.9)._with_state(HoltWinters.fit(X)._state)  # as a graph's fit leaves it
    assert (model.alpha, model.beta) == (model.report()["alpha"], None) and model.alpha < 0.6
    with pytest.raises(ValueError, match="read-only"):
        ARIMA((1, 0, 0), ar=[0.5], mean=0.0).ar[0] = 0.9


def test_replace_before_any_row_takes_new_starting_values():
    model = HoltWinters(0.5, initial_level=0.0).replace(initial_level=10.0)
    assert model.update_many([20.0])["level"] == [15]


def test_replace_after_some_rows_says_that_starting_values_are_too_late():
    kernel = CUSUM(mean=0.0, sigma=1.0)
    kernel._state["rows"] = 1
    assert kernel.replace(mean=0.0, threshold=5.0).threshold == 5
    with pytest.warns(UserWarning, match="changing mean has no effect until reset"):
        kernel.replace(mean=3.0)


def test_habits_from_other_calls_are_caught():
    with pytest.warns(UserWarning, match=r"write outputs=\['mean'\]"):
        EWMA(0.5).update_many(X, ["mean"])
    with pytest.raises(ValueError, match="order must be a number of lags"):
        AR.fit(X, (2, 1, 1))


def returns(row, params, state, out):
    return 2 * row.x


def changes_params(r, p, s, o):
    p.gain *= 0.5


def clear(vector):
    vector[0] = 0.0


def has_params_changed(row, params, state, out):
    clear(params.weights if row.x > 0 else state.sums)


def misspells(row, params, state, out):
    row.valeu = 1.0


def changes_its_row(row, params, state, out):
    row.x, row.values[0] = 2 * row.x, 0.0
    return scale(row, params, state, out)


def returns_as_well(row, params, state, out):
    out.value = row.x
    return row.x


def forgets_out(row, params, state, out):
    out = row.x  # noqa: F841


def own(step, **settings):
    params, state = {"gain": 3.0, "weights": np.ones(2)}, {"sums": np.zeros(2)}
    return Kernel(step, outputs=["value"], params=params, state=state, **settings)


@pytest.mark.parametrize(
    ("step", "time", "message"),
    [
        (returns, "ignored", "what returns returns is not used: write out.value = "),
        (returns, "optional", "what returns returns is not used"),
        (changes_params, "ignored", r"(?s)params.gain is fixed.*p.gain \*= 0.5"),
        (has_params_changed, "optional", "params.weights is fixed"),
        (misspells, "ignored", "valeu"),
    ],
)
def test_a_step_whose_work_would_be_lost_is_refused(step, time, message):
    with pytest.raises(TypeError, match=message):
        own(step, time=time).update(1.0)


def test_a_step_may_change_its_own_copy_of_the_row():
    x = np.array([1.0, 2.0])
    assert own(changes_its_row).update_many(x)["value"].tolist() == [6, 12]
    assert x.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("step", "message"), [(returns_as_well, "is not used"), (forgets_out, "stores nothing")]
)
@pytest.mark.slow
def test_a_doubtful_step_is_warned_of_as_it_compiles(step, message, tmp_path, monkeypatch):
    monkeypatch.setenv("DRIFTLINE_CACHE", str(tmp_path))
    with pytest.warns(UserWarning, match=message) as caught:
        own(step).update(1.0)
    assert caught[0].filename == __file__


def test_a_step_that_needs_what_its_kernel_lacks_is_warned_of():
    def step(row, params, state, out):
        out.emitted = row.dt > 1

    own(step, time="optional", emits=True)
    with pytest.warns(UserWarning, match="row.dt is never known"):
        own(step, emits=True)
    with pytest.warns(UserWarning, match="emits=True"):
        own(step, time="optional")


@pytest.mark.parametrize(
    "slip",
    [
        lambda: HoltWinters(0.5, forgetting=0.99),
        lambda: HoltWinters.fit(X, forgetting=0.99),
        lambda: GARCH.fit(X, forgetting=0.99),
        lambda: GARCH(time_zone="Asia/Tokyo"),
        lambda: ARIMA((0, 1, 0), learn=False).replace(forgetting=0.99),
    ],
)
def test_an_argument_that_does_nothing_is_warned_of_once_at_its_line(slip):
    with pytest.warns(UserWarning, match="has no effect unless") as caught:
        kernel = slip()
    assert {one.filename for one in caught} == {__file__}
    pickle.loads(pickle.dumps(kernel)).replace()


def test_freezing_a_model_that_forgot_is_no_slip():
    with warnings.catch_warnings(action="error"):
        assert not HoltWinters(0.5, learn=True, forgetting=0.99).replace(learn=False).learn


@pytest.mark.slow
def test_rows_that_run_against_the_clock_are_warned_of():
    with pytest.warns(UserWarning, match="oldest first"):
        EWMA(halflife="1d").update_many(X, DAYS[::-1])
    model = Kalman.fit(X, time=DAYS)
    with pytest.warns(UserWarning, match="oldest first"):
        model.update_many(X, np.arange(300))


def variances(kernel, time):
    return kernel.copy().update_many(X[200:], time)["variance"]


@pytest.mark.parametrize("fitted_with", [None, DAYS[:200]], ids=["no times", "times"])
@pytest.mark.parametrize("fed_with", [None, DAYS[200:]], ids=["none after", "times after"])
@pytest.mark.slow
def test_a_filter_keeps_the_unit_of_its_fit(fitted_with, fed_with):
    expected = variances(Kalman.fit(X[:200]), None)
    assert_allclose(variances(Kalman.fit(X[:200], time=fitted_with), fed_with), expected, 1e-4)
    graph = Graph().add("m", Kalman.local_level(1.0, 1.0), "x", fit=200)
    graph.process({"x": X[:200]} | ({} if fitted_with is None else {"time": fitted_with}))
    assert_allclose(graph.kernel("m").forecast(1).variance, expected[0], 1e-4)
    graph = pickle.loads(pickle.dumps(graph))
    out = graph.process({"x": X[200:]} | ({} if fed_with is None else {"time": fed_with}))
    assert_allclose(out["m.variance"], expected, 1e-4)


@pytest.mark.slow
def test_the_unit_outlasts_a_reset_and_gives_way_to_a_dt_or_another_fit():
    model = pickle.loads(pickle.dumps(Kalman.fit(X)))
    model.reset()
    assert_array_equal(variances(model, DAYS[200:]), variances(model, None))
    (score := ScoreAhead(model, steps=1)).reset()
    assert_array_equal(variances(score.model, DAYS[200:]), variances(model, None))
    given = Kalman.local_level(model.level_variance, model.observation_variance)
    assert_array_equal(variances(model.replace(dt=1.0), DAYS[200:]), variances(given, DAYS[200:]))
    again = Kalman.fit(pd.Series(X, DAYS), model)
    assert again.level_variance * 86400 == pytest.approx(model.level_variance, rel=1e-3)
