"""Exported graphs on other processors, under QEMU."""

import math
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from driftline.kernels import AR, EWMA, GARCH, Decimate, Kalman, Kernel, LogReturn
from driftline.kernels.native.intrinsics import fma
from driftline.stream import Graph
from driftline.stream.export import export, load_state
from support import devices
from support.commands import driftline
from support.contract import assert_same_bits
from support.devices import fields_of, structs

ROOT = Path(__file__).parents[2]
BENCHMARK = ROOT / "benchmarks" / "devices.py"
ELSEWHERE = ("x86_64", "aarch64", "cortex-m7", "cortex-m4")
slow = pytest.mark.slow


def both_ways(graph, columns, target, folder):
    """The outputs and state on the target, and those in Python."""
    devices.require(*devices.TOOLS[target])
    budget = export(graph, folder, target=target, name="graph")
    listed = devices.shell("readelf", "--symbols", "--wide", "graph.o", folder=folder)
    assert set(re.findall(r"UND (\S+)", listed)) == set(budget.needs)
    values = [column for name, column in columns.items() if name != "time"]
    out, state = devices.example(folder, structs(columns.get("time"), *values))
    signals = graph.process(columns)
    signals.pop("compass.stuck", None)  # an internal node is no output of an export
    expected = dict(zip(out, signals.values(), strict=True))
    return out | fields_of(load_state(graph, state)), expected | fields_of(graph)


def scaled(row, i):
    """An operand anywhere in the range, which no sample may be."""
    return row.values[i] * row.values[i + 3] * row.values[i + 3] * row.values[i + 3]


def arithmetic(row, params, state, out):
    a, b, c = scaled(row, 0), scaled(row, 1), scaled(row, 2)
    results = a + b, a - c, a * b, a / b, math.sqrt(a), fma(a, b, c), fma(a, b, -(a * b))
    for i in range(len(results)):
        out.result[i] = results[i]
        out.kind[i] = 2 if math.isnan(results[i]) else math.copysign(1.0, results[i])
    out.whole = int(a)
    out.order = (a < b) + 2 * (a <= b) + 4 * (a == b) + 8 * (a >= b) + 16 * (a > b)


def operands(rows, seed):
    """Doubles with few bits or runs of them, close together or not: ties, carries, cancellation."""
    rng = np.random.default_rng(seed)
    shape = 3, rows
    first, last = (np.int64(1) << rng.integers(0, 53, shape) for _ in range(2))
    patterns = rng.integers(0, 2**52, shape), first ^ last, abs(first - last), 2**52 - first
    x = 1 + (np.choose(rng.integers(0, 4, shape), patterns) & 2**52 - 1) / 2**52
    x *= 2.0 ** (rng.integers(-60, 61, shape) // rng.choice([1, 1, 20, 200], shape))
    x *= rng.choice([-1, 1], shape)
    nudge = 1 + rng.integers(-3, 4, shape) * 2.0 ** -rng.integers(15, 53, shape)
    x[1] = np.where(rng.random(rows) < 0.1, -x[0] * nudge[1], x[1])
    x[2] = np.where(rng.random(rows) < 0.3, -x[0] * x[1] * nudge[2], x[2])
    x = np.where(rng.random(shape) < 0.02, rng.choice([0.0, -0.0, np.nan, 5e-324], shape), x)
    powers = rng.choice([0, 0, 0, 0, -170, 170, -330, 330], shape)
    powers[2] = np.clip(powers[0] + powers[1], -330, 330)
    return {f"x{i}": column for i, column in enumerate([*x, *2.0**powers])}


@pytest.mark.parametrize(
    "target", [*(pytest.param(t, marks=slow) for t in ELSEWHERE[1:3]), "cortex-m4"]
)
def test_arithmetic_rounds_overflows_and_flushes_as_on_the_desktop(target, tmp_path):
    outputs = {group: [f"{group}{i}" for i in range(7)] for group in ("result", "kind")}
    kernel = Kernel(arithmetic, inputs=6, outputs=outputs | {"order": "order", "whole": "whole"})
    columns = operands(60_000, seed=0)
    graph = Graph().add("sums", kernel, list(columns))
    actual, expected = both_ways(graph, columns, target, tmp_path)
    assert 0.02 < (expected["sums_result2"] == 0).mean() < 0.3
    assert_same_bits(actual, expected)


@slow
@pytest.mark.parametrize("target", ELSEWHERE)
def test_state_decays_to_zero_on_the_same_row(target, tmp_path):
    graph = Graph().add("smooth", EWMA(alpha=0.3), "x")
    actual, expected = both_ways(graph, {"x": np.r_[1.0, np.zeros(2200)]}, target, tmp_path)
    assert 0 < expected["smooth_mean"][expected["smooth_mean"] > 0].min() < 1e-307
    assert expected["smooth_mean"][-1] == 0
    assert_same_bits(actual, expected)


def models():
    return (
        Graph()
        .add("half", Decimate(2), "gx")
        .add("mean", AR(order=2), "half")
        .add("vol", GARCH(), "mean.residual")
        .add("track", Kalman.constant_velocity(1.0, 1e-4), "gy")
    )


def readings(names, seconds=40):
    rows = runpy.run_path(str(BENCHMARK))["rows_of"]("orientation", seconds)
    values = rows[:, 1:].view(np.float64)
    values[np.random.default_rng(0).integers(0, len(rows), 30), 1] = np.nan
    values[5000:5100, 2] = values[5000, 2]
    axes = dict(zip("gx gy gz ax ay az mx my mz".split(), values.T, strict=True))  # noqa: SIM905
    kept = np.r_[:3000, 3300 : len(rows)]
    return {"time": rows[kept, 0].view("M8[ns]"), **{name: axes[name][kept] for name in names}}


@slow
@pytest.mark.parametrize("target", ELSEWHERE)
@pytest.mark.parametrize("job", ["embedded", "orientation", "models"])
def test_jobs_give_the_same_bits(job, target, tmp_path):
    graph = models() if job == "models" else Graph.from_config(job)
    names = dict.fromkeys(name.removesuffix("?") for name in graph._engine.wiring.columns)
    assert_same_bits(*both_ways(graph, readings(names), target, tmp_path))


@slow
@pytest.mark.parametrize("target", ELSEWHERE)
def test_another_libm_moves_only_the_last_digits(target, tmp_path):
    """A half-life in time takes `exp` on every row, and a log return `log`."""
    graph = Graph().add("smooth", EWMA(halflife="1s"), "x").add("ret", LogReturn(), "x")
    rng = np.random.default_rng(0)
    columns = {"time": rng.integers(1, 10**9, 5000).cumsum().view("M8[ns]")}
    actual, expected = both_ways(graph, columns | {"x": rng.uniform(1, 9, 5000)}, target, tmp_path)
    for name in expected:
        np.testing.assert_allclose(actual[name], expected[name], rtol=1e-12, err_msg=name)


@slow
@pytest.mark.parametrize("job", ["embedded", "orientation"])
def test_the_budget_holds_on_a_cortex_m4(job, tmp_path):
    """The emulator counts instructions, so nothing here is timed."""
    devices.require(*devices.TOOLS["cortex-m4"])
    benchmark = runpy.run_path(str(BENCHMARK))
    cost = benchmark["on_cortex_m4"](job, benchmark["rows_of"](job, 20), tmp_path)
    assert cost.flash < 64_000 and cost.ram < 8_000
    assert cost.instructions.mean() < 80_000
    assert abs(cost.stack - cost.budgeted_stack) < 160  # what libm and libgcc add


@slow
def test_the_nodes_of_ticks_that_are_of_one_symbol_export(file):
    devices.require(*devices.TOOLS["cortex-m7"])
    driftline("simulate", "ticks", "--rows", 9000, "--to", "a.csv")
    for target in ("cortex-m7", "native"):
        said = driftline("export", "ticks", "--source", "a.csv", "--target", target, "--to", target)
        assert "left out reference: it reads other keys" in " ".join(said.out.split())
        said = devices.shell("make", "-s", "run", folder=target)  # fails beyond 1e-12
    assert "the same bits as Python's" in said
    assert "Value at risk" in driftline("explain", "native", "native/ticks.state").err


@slow
def test_the_manuals_program_builds_with_cmake(file):
    devices.require("cmake", "cc")
    page = (ROOT / "docs" / "export.md").read_text("utf-8")
    source, build = (re.search(f"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("c", "cmake"))
    main = """int main(void) {
        float gyro[3] = {0, 0, 0.5}, accel[3] = {0, 0, 9.81};
        double yaw = 0;
        start();
        for (int64_t row = 0; row <= 200; row++) yaw = yaw_after(row * 10000000, gyro, accel);
        return !(57.2 < yaw && yaw < 57.4); /* one radian */
    }"""
    file(source + main, "main.c"), file(build, "CMakeLists.txt")
    driftline("export", "orientation", "--to", "firmware")
    for command in ("cmake -B build", "cmake --build build", "build/sensor"):
        devices.shell(*command.split(), folder=".")
