import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import welch
from statsmodels.tsa.arima_process import ArmaProcess

from driftline.kernels import AR, ARIMA, ARMA
from support.series import autoregression


@pytest.mark.parametrize(
    ("ar", "ma"),
    [([], []), ([0.9], []), ([], [0.5, -0.3]), ([1.2, -0.5], [0.4]), ([0.5], [0.2, 0.1, 0, 0.6])],
)
def test_matches_statsmodels(ar, ma):
    ours, theirs = ARMA(ar, ma, sigma2=2.0), ArmaProcess.from_coeffs(ar, ma)
    assert_allclose(ours.psi(20), theirs.arma2ma(21), atol=1e-12)
    assert_allclose(ours.pi(20), theirs.arma2ar(21), atol=1e-12)
    for lags in (1, 20):
        assert_allclose(ours.acf(lags), theirs.acf(21)[: lags + 1], atol=1e-12)
    assert_allclose(ours.pacf(20), theirs.pacf(21), atol=1e-12)
    assert ours.variance == pytest.approx(2 * theirs.acovf(5)[0])
    for found, expected in ((ours.ar_roots, theirs.arroots), (ours.ma_roots, theirs.maroots)):
        assert_allclose(np.sort_complex(found.round(9)), np.sort_complex(expected.round(9)))


@given(st.lists(st.integers(-150, 150), max_size=6))
def test_causality_and_invertibility_agree_with_the_roots(hundredths):
    coefficients = np.array(hundredths) / 101.3
    stable = (abs(np.roots([1, *-coefficients])) < 1).all()
    assert ARMA(ar=coefficients).is_causal == ARMA(ma=-coefficients).is_invertible == stable


def test_a_process_that_is_not_causal_has_no_autocorrelations():
    walk = ARMA(ar=[1.0])
    assert walk.psi(3).tolist() == [1, 1, 1, 1]
    with pytest.raises(ValueError, match="not causal"):
        walk.acf(3)


def test_the_spectrum_is_what_welch_estimates():
    frequencies, power = welch(
        autoregression([1.2, -0.5], 400_000), 50.0, nperseg=256, detrend=False
    )
    assert_allclose(ARMA([1.2, -0.5]).spectrum(frequencies, 50.0)[1:-1], power[1:-1], rtol=0.08)
    process, grid = ARMA([0.5], [0.4], 3.0), np.linspace(0, 0.5, 501)
    assert np.trapezoid(process.spectrum(grid), grid) == pytest.approx(process.variance)


def test_cycles_and_redundant_factors():
    cycle = [1, -2 * 0.9 * np.cos(2 * np.pi / 11), 0.81]
    process = ARMA(-np.convolve(cycle, [1, -0.5])[1:], np.convolve(cycle, [1, 0.3])[1:])
    assert_allclose(process.periods, [11])
    assert_allclose([process.reduced().ar, process.reduced().ma], [[0.5], [0.3]])
    assert not len(ARMA([1.6, -0.64]).periods)
    near = ARMA([0.5], [-0.48])
    assert (len(near.reduced().ar), len(near.reduced(0.05).ar)) == (1, 0)


def test_models_give_the_theory_of_their_estimates():
    ar = AR(2)
    with pytest.raises(ValueError, match="warming up"):
        ar.theory()
    ar.update_many(autoregression([1.5, -0.75], 50_000))
    assert_allclose(ar.theory().periods, [12], rtol=0.02)
    seasonal = ARIMA((1, 1, 0), (0, 1, 1, 3), ar=[0.5], seasonal_ma=[-0.6], sigma2=2, learn=False)
    assert_allclose(seasonal.theory().psi(3), [1, 0.5, 0.25, 0.125 - 0.6])
    assert seasonal.theory().sigma2 == 2
