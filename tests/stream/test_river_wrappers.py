import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from river import (
    checks,
    compose,
    datasets,
    evaluate,
    feature_extraction,
    linear_model,
    metrics,
    stats,
)

from driftline.kernels import AR, ARIMA, EWMA, Lag, Regression
from driftline.stream.river import Forecaster, Statistic, Transformer
from support.series import noise

X, Y = noise(2, 60)


@pytest.mark.parametrize(
    "wrapper",
    [Transformer(EWMA(alpha=0.5), ["mean", "variance"]), Forecaster(ARIMA((1, 1, 0)))],
    ids=str,
)
def test_wrappers_pass_rivers_checks_with_none_skipped(wrapper):
    assert not wrapper._unit_test_skips()
    checks.check_estimator(wrapper)


def test_a_statistic_passes_the_checks_that_rivers_own_do():
    assert not hasattr(stats.Mean(), "_tags")
    for check in checks.yield_checks(Statistic(EWMA(alpha=0.5))):
        if check.__name__ != "check_tags":
            check(Statistic(EWMA(alpha=0.5)))


def test_a_statistic_works_in_aggregates_and_chains():
    ours, theirs = (
        feature_extraction.Agg("x", "group", how)
        for how in (Statistic(EWMA(alpha=0.3)), stats.EWMean(0.3))
    )
    chain, spread = Statistic(Lag()) | stats.Sum(), Statistic(EWMA(alpha=0.3), "variance")
    assert spread.get() is None
    for x, group in zip(X.tolist(), Y > 0, strict=True):
        row = {"x": x, "group": group}
        ours.learn_one(row), theirs.learn_one(row), chain.update(x), spread.update(x)
        [expected] = theirs.transform_one(row).values()
        assert ours.transform_one(row) == {"x_ewma_mean_by_group": pytest.approx(expected)}
    assert chain.get() == pytest.approx(X[:-1].sum())
    assert spread.get() == EWMA(alpha=0.3).update_many(X)["variance"][-1]
    assert spread.clone().get() is None


@pytest.mark.parametrize("in_union", [False, True])
def test_a_pipeline_trains_on_the_features_that_it_predicts_from(in_union):
    step = Transformer(Lag()) + compose.Discard("x") if in_union else Transformer(Lag())
    plain, piped = linear_model.LinearRegression(), step | linear_model.LinearRegression()
    lagged = [{}, *({"x_value": x} for x in X[:-1])]
    scores = [
        evaluate.progressive_val_score(zip(rows, Y, strict=True), model, metrics.MAE()).get()
        for rows, model in ((lagged, plain), ([{"x": x} for x in X], piped))
    ]
    assert scores[0] == scores[1]
    assert piped[-1].weights == plain.weights != {}


def test_each_feature_has_its_own_kernel_and_transforming_changes_nothing():
    smooth, got = compose.Select("x", "y") | Transformer(EWMA(alpha=0.5)), []
    for x, y in zip(X, Y, strict=True):
        smooth.transform_one({"x": 99, "y": None})
        got.append(smooth.transform_one({"x": x, "y": y}))
        smooth.learn_one({"y": y, "x": x})
    expected = pd.DataFrame({"x_mean": X, "y_mean": Y}).ewm(alpha=0.5, adjust=False).mean()
    assert_allclose(pd.DataFrame(got).sort_index(axis=1), expected, atol=1e-12)


def test_a_forecaster_repeats_the_last_sample_until_its_model_can_forecast():
    model = Forecaster(ARIMA((1, 1, 0)))
    for y in (3, None, float("inf")):
        model.learn_one(y)
    assert model.forecast(2) == [3, 3]
    model = model.clone()
    for y in X:
        model.learn_one(y)
    kernel = ARIMA((1, 1, 0))
    kernel.update_many(X)
    assert_array_equal(model.forecast(3), kernel.forecast(3).mean)
    twin = pickle.loads(pickle.dumps(model))
    for one in (model, twin):
        one.learn_one(1.0)
    kernel.update(1.0)
    assert model.forecast(5) == twin.forecast(5) == kernel.forecast(5).mean.tolist()
    score = evaluate.evaluate(datasets.AirlinePassengers(), model.clone(), metrics.MAE(), 3)
    assert np.isfinite(score.get()).all()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Statistic(EWMA), "wraps a kernel"),
        (lambda: Statistic(AR(1), "zed"), "no output 'zed'"),
        (lambda: Transformer(EWMA(halflife="1s")), "follows the clock"),
        (lambda: Transformer(Lag()).learn_one({"city": "Oslo"}), "'city' must be a number"),
        (lambda: Forecaster(Lag()), "needs a model"),
        (lambda: Forecaster(Regression(regressors=1)), "several values"),
    ],
)
def test_what_cannot_be_wrapped_is_named(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
