"""The six promises, as tests that every kernel inherits.

A kernel's test module subclasses `Contract`, lists example kernels, and gives a slow, obvious
reference for their main output.
"""

import copy
import os
import pickle
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from driftline.kernels import Model

from . import lanes

ROWS = 90
WILD = st.floats() | st.sampled_from([0.0, -1.0, 1e-160, 1e9, 1e99, np.nan, np.inf])


def ordinary(kernel, rows, seed):
    """Positive, wandering values, and uneven times of which some repeat."""
    rng = np.random.default_rng(seed)
    width = kernel._step.inputs
    x = 20 + rng.normal(size=(rows, width)) + 0.1 * rng.normal(size=(rows, width)).cumsum(axis=0)
    steps = rng.choice([0.0, 0.25, 0.5, 2.0], rows, p=[0.1, 0.3, 0.4, 0.2])
    return (x[:, 0] if width == 1 else x), steps.cumsum()


def draw(data, kernel, odd):
    """An ordinary stream in which some values, and some runs of values, come from `odd`."""
    x, time = ordinary(kernel, ROWS, data.draw(st.integers(0, 2**16)))
    runs = st.tuples(st.integers(0, x.size - 1), st.sampled_from([1, 1, 1, 2, 9]), odd)
    for start, length, value in data.draw(st.lists(runs, max_size=6)):
        x.reshape(-1)[start : start + length] = value
    return x, time


def assert_same_bits(first, second):
    assert first.keys() == second.keys()
    for name in first:
        assert np.asarray(first[name]).tobytes() == np.asarray(second[name]).tobytes(), name


def state_of(kernel, channel=0):
    """Each field's bits, with one spelling of NaN."""
    record = kernel._state[channel]
    fields = {name: record[name] for name in record.dtype.names}
    return {
        k: np.where(np.isnan(v), np.nan, v) if v.dtype.kind == "f" else v for k, v in fields.items()
    }


def interpret(kernel, x, time):
    """Run the step as plain Python, on arrays that check their bounds."""

    def unpack(record):
        return SimpleNamespace(**{name: record[name][0].copy() for name in record.dtype.names})

    step = kernel._step
    params, state, results = unpack(step.params), unpack(step.initial), []
    for values, second in zip(x, time, strict=True):
        row, out = unpack(step.row), unpack(step.out)
        for group in (row, out):
            for name, value in vars(group).items():
                setattr(group, name, value * np.nan if value.dtype.kind == "f" else value)
        row.values[:], row.time, out.emitted = values, round(second * 1e9), 0.0
        with np.errstate(all="ignore"):
            step.function(row, params, state, out)
        results.append(np.hstack(list(vars(out).values())))
    return dict(zip(step.words, np.array(results).T, strict=True))


class Contract:
    examples = ()
    """Fresh kernels, covering each mode."""

    def reference(self, x, time, **arguments):
        """The main output for each row, or None for a mode that is documented as approximate."""
        raise NotImplementedError

    def warm_up(self, **arguments):
        """How many leading rows of ordinary data have no main output."""
        return 0

    def pytest_generate_tests(self, metafunc):
        if "example" in metafunc.fixturenames:
            names = [" ".join(repr(kernel).split())[:70] for kernel in self.examples]
            metafunc.parametrize("example", self.examples, ids=names)

    @given(draws=st.data())
    def test_exact_at_every_row(self, example, draws):
        x, time = draw(draws, example, st.just(np.nan))
        expected = self.reference(x, time, **example._arguments)
        if expected is None:
            pytest.skip("approximate by design; other tests bound its error")
        actual = example.copy().update_many(x, time)[example.outputs[0]]
        assert_allclose(actual, expected, rtol=1e-8, atol=1e-9)

    @given(draws=st.data())
    def test_batches_and_restarts_change_no_bit(self, example, draws):
        x, time = draw(draws, example, WILD)
        whole, pieces = example.copy(), example.copy()
        expected = whole.update_many(x, time)
        cuts = sorted(draws.draw(st.lists(st.integers(0, ROWS), max_size=6)))
        parts = []
        for start, stop in zip([0, *cuts], [*cuts, ROWS], strict=True):
            parts.append(pieces.update_many(x[start:stop], time[start:stop]))
            pieces.report()
            pieces = pickle.loads(pickle.dumps(pieces))
        assert_same_bits({k: np.concatenate([p[k] for p in parts]) for k in expected}, expected)
        assert_same_bits(state_of(pieces), state_of(whole))

    @given(draws=st.data())
    def test_single_rows_and_fewer_outputs_change_no_bit(self, example, draws):
        x, time = draw(draws, example, WILD)
        whole, single = example.copy(), example.copy()
        expected = whole.update_many(x, time)[example.outputs[0]]
        actual = [single.update(*row) for row in zip(x, time, strict=True)]
        assert np.array(actual).tobytes() == expected.tobytes()
        assert_same_bits(state_of(single), state_of(whole))

    def test_interleaved_keys_do_not_disturb_each_other(self, example):
        from driftline.stream import Graph

        x, time = ordinary(example, 3000, seed=3)
        x[::17] = np.nan
        key = np.random.default_rng(4).integers(0, 3, len(x))
        columns = {f"x{i}": column for i, column in enumerate(x.reshape(len(x), -1).T)}
        graph = Graph()
        graph.add("node", example, list(columns) if len(columns) > 1 else "x0")
        out = graph.process({"time": time, "key": key, **columns})
        for label in range(3):
            alone, own = example.copy(), key == label
            expected = alone.update_many(x[own], time[own])
            assert_same_bits({name: out[f"node.{name}"][own] for name in expected}, expected)
            assert_same_bits(state_of(graph.kernel("node", label)), state_of(alone))

    @pytest.mark.slow
    def test_lanes_change_no_bit(self, example):
        if example is not self.examples[0] and "EXAMPLES" not in os.environ:
            pytest.skip("each takes half a second to compile; set EXAMPLES to try them all")
        rows, rng = 700, np.random.default_rng(8)
        series = [ordinary(example, rows, seed)[0] for seed in range(7)]
        time = ordinary(example, rows, seed=0)[1]
        for x, share in zip(series, [0, 0.01, 0.3, 0, 0.02, 0, 0], strict=True):
            odd = rng.random(x.shape) < share
            x[odd] = rng.choice([np.nan, np.nan, np.inf, 0.0, -1.0, 1e-160, 1e99], odd.sum())
        series[5][:40], series[6][200:300] = np.nan, 20.0
        kernels = [example.copy() for _ in series]
        for kernel, x, out in zip(
            kernels, series, lanes.side_by_side(kernels, series, time), strict=True
        ):
            alone = example.copy()
            assert_same_bits(out, alone.update_many(x, time))
            assert_same_bits(state_of(kernel), state_of(alone))

    def test_exported_as_c_it_gives_the_same_bits(self, example, tmp_path):
        from driftline.stream import ConfigError, Graph
        from driftline.stream.export import load_state

        from .devices import Loaded, structs

        names = [f"x{i}" for i in range(example._step.inputs - (example._watched_key is not None))]
        graph = Graph().add("node", example, names if len(names) > 1 else "x0")
        if example._watched_key is not None:
            with pytest.raises(ConfigError, match=r"nodes\.node: .* reads other keys"):
                Loaded(graph, tmp_path)
            return
        device = Loaded(graph, tmp_path)
        for seed in range(4):
            x, time = ordinary(example, 600, seed)
            odd = [np.nan, np.inf, 0.0, -1.0, 1e-160, 1e9, 1e99][: 2 * seed + 1]
            rng, kernel = np.random.default_rng(seed), example.copy()
            x.reshape(-1)[rng.integers(0, x.size, 20)] = rng.choice(odd, 20)
            expected = {f"node.{k}": out for k, out in kernel.update_many(x, time).items()}
            device.init()
            assert_same_bits(device.step(structs(time, *x.reshape(len(x), -1).T)), expected)
            carried = load_state(graph, device.state.raw).kernel("node")
            assert_same_bits(state_of(carried), state_of(kernel))

    @given(draws=st.data())
    def test_later_rows_do_not_change_earlier_outputs(self, example, draws):
        (x, time), (other, _) = draw(draws, example, WILD), draw(draws, example, WILD)
        cut = draws.draw(st.integers(0, ROWS - 1))
        first = example.copy().update_many(x, time)
        second = example.copy().update_many(np.concatenate([x[:cut], other[cut:]]), time)
        for name in first:
            # A model's forecast for a row may not depend on that row either.
            stop = cut + (isinstance(example, Model) and name in ("prediction", "variance"))
            assert_array_equal(first[name][:stop], second[name][:stop], err_msg=name)

    def test_memory_does_not_grow(self, example):
        kernel = example.copy()
        x, time = ordinary(example, 20_000, seed=0)
        kernel.update_many(x, time)
        tracemalloc.start()
        for lap in range(1, 11):
            kernel.update_many(x, time + lap * time[-1])
        kept, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert kept < x.nbytes / 2
        assert kernel._state.nbytes == example._state.nbytes

    def test_step_stays_within_its_fields(self, example):
        x, time = ordinary(example, 150, seed=1)
        x.reshape(-1)[[50, 70, 71]] = np.nan
        expected = interpret(example, x, time)
        for name, actual in example.copy().update_many(x, time).items():
            finite = np.where(np.isfinite(expected[name]), expected[name], np.nan)
            assert_allclose(actual, finite, rtol=1e-7, atol=1e-9, err_msg=name)

    @given(draws=st.data())
    def test_infinities_are_missing_and_every_row_is_counted(self, example, draws):
        x, time = draw(draws, example, st.sampled_from([np.nan, np.inf, -np.inf, 1.7e308]))
        bad = ~(abs(x) < 1e100)
        kernel, twin = example.copy(), example.copy()
        out = kernel.update_many(x, time)
        assert_same_bits(out, twin.update_many(np.where(bad, np.nan, x), time))
        assert_same_bits(state_of(kernel), state_of(twin))
        assert {len(column) for column in out.values()} == {ROWS}
        assert kernel.report()["rows"] == ROWS
        assert kernel.report()["missing"] == bad.reshape(ROWS, -1).any(axis=1).sum()

    @given(draws=st.data())
    def test_no_value_poisons_the_state(self, example, draws):
        x, time = draw(draws, example, WILD)
        kernel, fresh = example.copy(), example.copy()
        kernel.update_many(x, time)
        clean, later = ordinary(example, 4 * ROWS, seed=5)
        out, expected = (k.update_many(clean, later + time[-1]) for k in (kernel, fresh))
        for name in out:
            assert (
                np.isfinite(out[name][-ROWS:]).sum()
                == np.isfinite(expected[name][-ROWS:]).sum()
                > 0
            )

    def test_warm_up_is_nan(self, example):
        x, time = ordinary(example, ROWS, seed=2)
        out = example.copy().update_many(x, time)[example.outputs[0]]
        assert np.argmax(np.isfinite(out)) == self.warm_up(**example._arguments)

    def test_copies_and_resets_are_independent(self, example):
        x, time = ordinary(example, ROWS, seed=6)
        kernel = example.copy()
        kernel.update(x[0], time[0])
        twin = copy.copy(kernel)
        twin.update(x[1], time[1])
        assert (kernel.report()["rows"], twin.report()["rows"]) == (1, 2)
        assert twin.report().keys() == example.report().keys()
        twin.reset()
        assert_same_bits(twin.update_many(x, time), example.copy().update_many(x, time))

    def test_a_parameter_can_be_read_and_cannot_be_set(self, example):
        kernel = example.copy()
        for name, value in example._arguments.items():
            if not isinstance(value, dict) and name not in getattr(
                kernel, "_estimated_parameters", ()
            ):
                assert_array_equal(getattr(kernel, name), value)
            with pytest.raises(AttributeError, match=f"replace.{name}=|no setter"):
                setattr(kernel, name, object())

    def test_it_leaves_its_input_alone_and_a_report_is_the_users_own(self, example):
        x, time = ordinary(example, ROWS, seed=6)
        x.reshape(-1)[40] = np.inf
        kernel, given = example.copy(), (x.copy(), time.copy())
        kernel.update_many(*given)
        assert_array_equal(given[0], x)
        assert_array_equal(given[1], time)
        first, second = kernel.report(), kernel.report()
        for name, value in first.items():
            if isinstance(value, np.ndarray) and value.flags.writeable:
                assert not np.shares_memory(value, second[name]), name


class ModelContract(Contract):
    def test_four_outputs_agree_with_each_other_and_with_forecast(self, example):
        x, _ = ordinary(example, ROWS, seed=7)
        kernel = example.copy()
        kernel.update_many(x[:-1])
        forecast = kernel.forecast(3)
        out = {name: column[0] for name, column in kernel.update_many(x[-1:]).items()}
        assert out["prediction"] == pytest.approx(forecast.mean.flat[0], rel=1e-10)
        assert out["variance"] == pytest.approx(forecast.variance.flat[0], rel=1e-10)
        assert out["residual"] == pytest.approx(x[-1].flat[0] - out["prediction"], rel=1e-10)
        assert out["z"] == pytest.approx(out["residual"] / out["variance"] ** 0.5, rel=1e-10)
