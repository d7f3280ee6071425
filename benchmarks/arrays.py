"""Single kernels beside their peers. Each race first checks that both give the same answer."""

import math

import numpy as np
from numpy.testing import assert_allclose

import fitting
from driftline.kernels import ACF, AR, EWMA, GARCH, Allan, HoltWinters, Kalman, simulation
from measure import Race, Races, Size, each, timer
from workloads import returns

ROWS = 200_000
TRANSITION = 0.9 * np.eye(4) + 0.1 * np.eye(4, k=1)
DESIGN, NOISE = np.array([[1.0, 0.5, 0.25, 0.125]]), 0.1 * np.eye(4)


def series(size: Size) -> np.ndarray:
    return simulation.arima(ar=[0.5, 0.2]).sample(size(ROWS), seed=0)


def ewma(size: Size) -> Races:
    import screamer
    import talib
    from river import stats

    x, kernel = series(size), EWMA(alpha=0.1)
    assert_allclose(kernel.update_many(x)["mean"][500:], talib.EMA(x, 19)[500:], atol=1e-12)
    ours = timer(lambda: kernel.update_many(x, outputs=["mean"]), len(x), 20)
    yield Race("EWMA", "TA-Lib `EMA`", 0.9, ours, timer(lambda: talib.EMA(x, 19), len(x), 20))
    other = screamer.EwMean(alpha=0.1)
    yield Race("EWMA", "screamer `EwMean`", None, ours, timer(lambda: other(x), len(x), 20))

    block, wide = np.random.default_rng(0).normal(size=(400, 64)), EWMA(alpha=0.1)
    columns = list(np.ascontiguousarray(block.T))
    last = [talib.EMA(column, 19)[-1] for column in columns]
    assert_allclose(wide.update_many(block)["mean"][-1], last, atol=1e-12)
    yield Race(
        "EWMA, 400 rows of 64 channels",
        "TA-Lib `EMA`, one long series",
        2.5,
        timer(lambda: wide.update_many(block, outputs=["mean"]), block.size, 200),
        timer(lambda: talib.EMA(block.ravel(), 19), block.size, 200),
    )

    single, peer, values = EWMA(alpha=0.1), stats.EWMean(0.1), x[:50_000].tolist()
    race = Race(
        "`EWMA.update(x)`",
        "river `EWMean.update`",
        1,
        each(single.update, values),
        each(peer.update, values),
    )
    assert_allclose(single.report()["mean"], peer.get())
    yield race


def acf(size: Size) -> Races:
    from statsmodels.tsa import stattools

    x = np.tile(series(size), 5)

    def ours() -> np.ndarray:
        kernel = blank.copy()
        kernel.update_many(x, outputs=[])
        return kernel.report()["acf"]

    def dots() -> np.ndarray:
        centred = x - x.mean()
        products = np.array([centred[lag:] @ centred[: len(x) - lag] for lag in range(33)])
        return products / products[0]

    blank = ACF(32)
    blank.update_many([], outputs=[])
    assert_allclose(ours(), stattools.acf(x, nlags=32), atol=1e-9)
    assert_allclose(ours(), dots(), atol=1e-9)
    peer = timer(lambda: stattools.acf(x, nlags=32), len(x))
    yield Race("ACF, 32 lags", "statsmodels `acf`", 50, timer(ours, len(x), 5), peer, 7)
    yield Race("ACF, 32 lags", "33 BLAS products", None, timer(ours, len(x)), timer(dots, len(x)))


def ar(size: Size) -> Races:
    import polars as pl
    import polars_ols

    x, kernel = series(size), AR(4, forgetting=0.999)
    frame = pl.DataFrame({"y": x[4:], **{f"lag{k}": x[4 - k : -k] for k in range(1, 5)}})
    lags, half_life = list(map(pl.col, frame.columns[1:])), math.log(0.5, 0.999)
    target = polars_ols.LeastSquares(pl.col("y"))

    def theirs(mode: str) -> pl.DataFrame:
        return frame.select(target.rls(*lags, add_intercept=True, mode=mode, half_life=half_life))

    kernel.update_many(x)
    found = list(theirs("coefficients").to_series()[-1].values())
    assert_allclose(kernel.report()["coef"], found[:4], atol=1e-4)  # the peer has a prior
    yield Race(
        "AR(4) with intercept and forgetting",
        "polars-ols `rls`",
        25,
        timer(lambda: kernel.update_many(x, outputs=["prediction"]), len(x), 5),
        timer(lambda: theirs("predictions"), len(x)),
        9,
    )


def garch(size: Size) -> Races:
    from arch import arch_model
    from arch.univariate.recursions import garch_recursion

    x, theta = returns(size(ROWS, 20_000)), np.array([0.05, 0.1, 0.85])
    fixed = GARCH(omega=0.05, alpha=0.1, beta=0.85, learn=False)
    squares, signs, variance = x**2, np.sign(x), np.empty(len(x))
    bounds = np.tile([0.0, 1e9], (len(x), 1))

    def theirs() -> np.ndarray:
        return garch_recursion(theta, squares, signs, variance, 1, 0, 1, len(x), 1.0, bounds)

    assert_allclose(fixed.update_many(x)["variance"], theirs(), rtol=1e-10)
    ours = timer(lambda: fixed.update_many(x, outputs=["variance"]), len(x), 20)
    yield Race("GARCH(1,1), fixed", "arch's recursion", 4, ours, timer(theirs, len(x), 5))

    model, blank = arch_model(x, mean="Zero"), GARCH()

    def learn() -> GARCH:
        kernel = blank.copy()
        kernel.update_many(x, outputs=["variance"])
        return kernel

    assert_allclose(learn().report()["beta"], model.fit(disp="off").params["beta[1]"], atol=0.02)
    fit = timer(lambda: model.fit(disp="off"), len(x))
    yield Race("GARCH(1,1), learning", "arch `fit`", 60, timer(learn, len(x), 5), fit, 7)


def holt_winters(size: Size) -> Races:
    from river import time_series

    x = 50 + series(size) + np.resize(np.sin(np.arange(12) * np.pi / 6), size(ROWS))
    kernel, values = HoltWinters(0.3, 0.1, 0.2, period=12), x[:20_000].tolist()
    peer = time_series.HoltWinters(0.3, 0.1, 0.2, seasonality=12)
    theirs = each(peer.learn_one, values)
    kernel.update_many(values)
    assert_allclose(kernel.forecast(1).mean, peer.forecast(1), rtol=1e-6)
    ours = timer(lambda: kernel.update_many(x, outputs=[]), len(x), 5)
    yield Race("Holt-Winters", "river `learn_one`", 150, ours, theirs)


def kalman(size: Size) -> Races:
    import screamer
    from filterpy.kalman import KalmanFilter
    from statsmodels.tsa.statespace import kalman_filter

    x = series(size)
    level, peer = Kalman(1, 1, 0.1, 1, x0=0, P0=1.1), screamer.KalmanFilter(0.1, 1.0)
    assert_allclose(level.update_many(x)["estimate"], peer(x), atol=1e-10)
    ours = timer(lambda: level.update_many(x, outputs=["estimate"]), len(x), 10)
    yield Race("Kalman, one state", "screamer", 2, ours, timer(lambda: peer(x), len(x), 5))

    def four() -> Kalman:
        return Kalman(TRANSITION, DESIGN, NOISE, 1, x0=np.zeros(4), P0=np.eye(4))

    kernel, states, short = four(), [f"state_{i}" for i in range(4)], x[:50_000]
    model = kalman_filter.KalmanFilter(
        1,
        4,
        design=DESIGN,
        obs_cov=[[1]],
        transition=TRANSITION,
        selection=np.eye(4),
        state_cov=NOISE,
    )
    model.bind(short.copy())
    model.initialize_known(np.zeros(4), np.eye(4))
    filtered = list(kernel.update_many(short, outputs=states).values())
    assert_allclose(filtered, model.filter().filtered_state, atol=1e-8)
    ours = timer(lambda: kernel.update_many(short, outputs=states), len(short), 10)
    yield Race("Kalman, four states", "statsmodels", 30, ours, timer(model.filter, len(short)))

    single, other, values = four(), KalmanFilter(4, 1), x[:2000].tolist()
    other.F, other.H, other.Q = TRANSITION, DESIGN, NOISE
    theirs = each(lambda value: (other.predict(), other.update(value)), values)
    race = Race(
        "`Kalman.update(x)`, four states", "filterpy", 100, each(single.update, values), theirs
    )
    assert_allclose(single.report()["state"], other.x.ravel(), atol=1e-9)
    yield race


def allan(size: Size) -> Races:
    import allantools

    x, blank = np.random.default_rng(0).normal(size=size(8_640_000)), Allan(100.0)

    def ours() -> np.ndarray:
        kernel = blank.copy()
        kernel.update_many(x, outputs=[])
        return kernel.report()["adev"]

    def theirs() -> np.ndarray:
        return allantools.oadev(x, rate=100.0, data_type="freq", taus="octave")[1]

    assert_allclose(ours()[:8], theirs()[:8], rtol=1e-9)
    work, peer = "Allan deviation, a day at 100 Hz", "allantools `oadev`"
    yield Race(work, peer, 8, timer(ours, len(x)), timer(theirs, len(x)), 7)


def arima(size: Size) -> Races:
    x, order = fitting.history(), 1 if size.is_tiny else 3
    assert_allclose(
        fitting.arima_driftline(x, order), fitting.arima_statsmodels(x, order), atol=0.05
    )
    yield Race(
        "`ARIMA.fit`, seasonal, 372 months",
        "statsmodels",
        5,
        timer(lambda: fitting.arima_driftline(x, order), 1),
        timer(lambda: fitting.arima_statsmodels(x, order), 1),
        5,
    )


GROUPS = ewma, acf, ar, garch, holt_winters, kalman, allan, arima
