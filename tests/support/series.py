"""Test series and reference data. Nothing here imports Driftline."""

import json

import numpy as np
from scipy.signal import lfilter


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def autoregression(coef, n, seed=0):
    return lfilter([1.0], [1.0, *(-np.array(coef))], noise(n, seed=seed))


def garch_returns(omega, alpha, beta, n, seed=0):
    returns, variance = [], omega / (1 - alpha - beta)
    for shock in noise(n, seed=seed).tolist():
        returns.append(shock * variance**0.5)
        variance = omega + alpha * returns[-1] ** 2 + beta * variance
    return np.array(returns)


def with_gaps(x, share=0.1, seed=1):
    return np.where(np.random.default_rng(seed).random(np.shape(x)) < share, np.nan, x)


def textbook(data, name):
    return np.loadtxt(data / "textbook" / f"{name}.csv", delimiter=",", skiprows=1, ndmin=2)[:, -1]


def certified(data, name):
    return json.loads((data / "textbook" / "reference_values.json").read_text())[name]
