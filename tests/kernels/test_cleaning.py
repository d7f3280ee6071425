import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from driftline.kernels import CleanPrice, MidPrice
from driftline.kernels.core.checks import ParameterError
from support.contract import Contract
from support.series import noise


class TestMidPrice(Contract):
    examples = (MidPrice(),)

    def reference(self, x, time):
        return np.where(x[:, 0] <= x[:, 1], x.mean(axis=1), np.nan)

    def test_warm_up_is_nan(self, example):
        """Half of the suite's quotes are crossed, so a valid one shows that there is no warm-up."""
        assert example.copy().update([19.0, 21.0]) == 20


class TestCleanPrice(Contract):
    # The first is strict enough to withhold some ordinary prices; none is withheld by the second.
    examples = (CleanPrice(2.5, least_move=0.1), CleanPrice(least_move=0.1, gap="1s"))

    def reference(self, x, time, threshold=15, least_move=0.005, gap=None):
        def move(a, b):
            return max(a, b) / min(a, b) - 1

        expected, moves, good, withheld = np.full(len(x), np.nan), [least_move], None, None
        for row in np.flatnonzero(x > 0):
            allowed = max(threshold * np.mean(moves), least_move)
            size = move(x[row], good or x[row])
            if size > allowed and not (withheld and move(x[row], withheld) < size):
                withheld = x[row]
                continue
            moves += [min(size, allowed)] if size else []
            expected[row], good, withheld = x[row], x[row], None
        return expected

    def test_no_value_poisons_the_state(self, example):
        """How many ordinary prices a strict filter withholds depends on its past, for a time."""
        prices = walk(3000)
        expected = example.copy().update_many(prices)["value"]
        for wild in ([1e99], [1e-160, 1e99] * 9, [1e-160] * 2 + [1e99] * 2, [0, -1, np.inf]):
            kernel = example.copy()
            kernel.update_many([*prices[:50], *wild])
            assert_array_equal(kernel.update_many(prices)["value"][2:], expected[2:])


def walk(n, sigma=1e-4, seed=0):
    return 100 * np.exp(sigma * noise(n, seed=seed).cumsum())


def test_bad_quotes_are_counted_by_cause():
    kernel = MidPrice()
    quotes = [[99, 101], [100, 100], [102, 101], [0, 101], [99, -1], [np.nan, 101]]
    out = kernel.update_many(quotes)
    assert_array_equal(out["value"], [100, 100] + [np.nan] * 4)
    assert_allclose(out["spread"][:2], [0.02, 0])
    counts = {"crossed": 1, "nonpositive": 2, "missing": 1, "rows": 6}
    assert kernel.report() == {**counts, "spread": pytest.approx(0.01)}


def test_spikes_and_zeros_are_removed_and_nothing_else():
    prices = walk(20_000)
    spikes, zeros = np.arange(100, 20_000, 50), np.arange(125, 20_000, 500)
    dirty = prices.copy()
    dirty[spikes] *= np.resize([1.01, 0.99, 10, 0.001], len(spikes))
    dirty[zeros] = 0
    prices[spikes] = prices[zeros] = np.nan
    kernel = CleanPrice()
    assert_array_equal(kernel.update_many(dirty)["value"], prices)
    report = kernel.report()
    assert (report["spikes"], report["nonpositive"], report["jumps"]) == (398, 40, 0)


@pytest.mark.parametrize("factor", [1.02, 0.5, 100])
def test_a_real_jump_costs_one_tick_and_the_next_spike_is_still_seen(factor):
    prices = walk(1000)
    prices[500:] *= factor
    prices[505] *= 1.02
    kernel = CleanPrice()
    assert np.flatnonzero(np.isnan(kernel.update_many(prices)["value"])).tolist() == [500, 505]
    assert (kernel.report()["jumps"], kernel.report()["spikes"]) == (1, 1)


def test_spikes_in_opposite_directions_do_not_confirm_each_other():
    out = CleanPrice().update_many([100, 100.1, 1000, 10, 100.2])["value"]
    assert_array_equal(out, [100, 100.1, np.nan, np.nan, 100.2])


def test_the_filter_follows_a_lasting_rise_in_volatility():
    prices = np.append(walk(1000), walk(2000, sigma=0.02, seed=1))
    assert np.isfinite(CleanPrice().update_many(prices)["value"][1100:]).all()


def test_the_first_price_of_a_session_passes():
    prices, time = walk(400), np.arange(400.0)
    prices[200:] *= 1.05
    time[200:] += 60_000
    assert_array_equal(CleanPrice(gap="30m").update_many(prices, time)["value"], prices)
    assert np.isnan(CleanPrice().update_many(prices, time)["value"][200])


@pytest.mark.parametrize("bad", [{"threshold": 1}, {"least_move": 0}, {"gap": 30}, {"gap": "soon"}])
def test_bad_parameters_are_named(bad):
    with pytest.raises(ParameterError, match=f"^{next(iter(bad))} must"):
        CleanPrice(**bad)
