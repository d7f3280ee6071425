"""Whole graphs as C objects on this machine, and their states both ways."""

import ctypes
import json
from pathlib import Path

import numpy as np
import pytest
from river import stats

from driftline.kernels import AR, EWMA, Bars, Decimate, Kernel, LogReturn, Threshold
from driftline.stream import CheckpointError, ConfigError, Graph
from driftline.stream.export import export, load_state, save_state
from support import devices
from support.commands import RETURNS, SMOOTH, driftline, report
from support.contract import assert_same_bits
from support.devices import Loaded, fields_of, structs


def prices(rows=400, seed=0):
    rng = np.random.default_rng(seed)
    price = 100 * np.exp(rng.normal(0, 1e-3, rows).cumsum())
    price[rng.integers(0, rows, 8)] = np.nan
    time = rng.choice([0.0, 0.25, 0.5, 7.0], rows, p=[0.1, 0.5, 0.35, 0.05]).cumsum()
    return {"time": time, "price": price, "size": rng.integers(1, 9, rows).astype(float)}


def layered():
    return (
        Graph()
        .add("bars", Bars(every="2s"), ["price", "size?"])
        .add("slow", Bars(every="5s"), ["bars.close", "bars.volume"])
        .add("ret", LogReturn(), "bars.close")
        .add("half", Decimate(2), "ret")
        .add("smooth", EWMA(halflife="3s"), ["price", "size"])
        .add("high", Threshold(above=0.002, below=-0.002), "half")
    )


def part(columns, rows):
    return {name: column[rows] for name, column in columns.items()}


def test_clocks_channels_and_missing_samples_give_the_same_bits(tmp_path):
    data, graph = prices(), layered()
    device = Loaded(graph, tmp_path)
    expected = graph.process(data)
    assert (expected["high.alert"] > 0).any()
    assert_same_bits(device.step(structs(*data.values())), expected)
    assert_same_bits(fields_of(load_state(graph, device.state.raw)), fields_of(graph))


def test_advancing_closes_bars_as_python_does(tmp_path):
    data, graph, closed = prices(150), layered(), 0
    device = Loaded(graph, tmp_path)
    for i, row in enumerate(structs(*data.values())):
        expected = graph.advance(data["time"][i])
        ends = [o for o in device.advance(row[0]) if 1 in (o["bars.emitted"], o["slow.emitted"])]
        for name in graph.outputs:
            np.testing.assert_array_equal([end[name] for end in ends], expected[name], name)
        assert_same_bits(device.step(row[None]), graph.process(part(data, slice(i, i + 1))))
        closed += len(ends)
    assert closed > 30
    assert_same_bits(fields_of(load_state(graph, device.state.raw)), fields_of(graph))


def test_half_in_c_and_half_in_python_equal_one_run(tmp_path):
    data, whole = prices(), layered()
    first, second = part(data, slice(200)), part(data, slice(200, None))
    expected = part(whole.process(data), slice(200, None))
    export(layered(), tmp_path / "new")
    state = devices.example(tmp_path / "new", structs(*first.values()))[1]
    carried = load_state(tmp_path / "new", state)
    assert_same_bits(carried.process(second), expected)
    assert_same_bits(fields_of(carried), fields_of(whole))

    begun, expected = layered(), {name.replace(".", "_"): x for name, x in expected.items()}
    begun.process(first)
    export(begun, tmp_path / "baked")
    for folder, state in (("baked", None), ("new", save_state(begun))):
        out, state = devices.example(tmp_path / folder, structs(*second.values()), state)
        assert_same_bits(out, expected)
        assert_same_bits(fields_of(load_state(whole, state)), fields_of(whole))


def test_what_was_learned_carries_on_under_a_clock_that_starts_again(tmp_path):
    data, graph, day = prices(), layered(), 86_400
    graph.process({**data, "time": data["time"] + 20_000 * day})
    device = Loaded(graph, tmp_path)
    for days in (20_002, 20_004):  # baked in, and then put back after a restart
        out = device.step(structs(*data.values()))
        assert_same_bits(out, graph.process({**data, "time": data["time"] + days * day}))
        assert out["bars.emitted"].sum() > 30
        with pytest.warns(UserWarning, match=f"adds {days} days"):
            assert_same_bits(fields_of(load_state(graph, device.state.raw)), fields_of(graph))
        assert device.library.unit_resume(device.state) == 1


@pytest.mark.slow
def test_units_are_doubted_on_export_and_kept_by_a_checkpoint(file):
    driftline("simulate", "motion", "--rows", 3000, "--to", "a.csv")
    lines = Path("a.csv").read_text().splitlines()
    file("\n".join([lines[0].replace("rad/s", "deg/s"), *lines[1:]]), "wrong.csv")
    assert "doubt" in driftline("export", "orientation", "--source", "wrong.csv", "--to", "c").err
    assert "double gx; /* deg/s */" in Path("c/orientation.h").read_text()
    driftline("run", "orientation", "--source", "a.csv", "--checkpoint", "learned")
    command = "export", "orientation", "--checkpoint", "learned", "--to", "c", "--source"
    assert (
        "gx is in deg/s, and in the checkpoint in rad/s"
        in driftline(*command, "wrong.csv", status=2).err
    )
    assert "doubt" not in driftline(*command, "a.csv").err
    assert "the same bits" in devices.shell("make", "-s", "run", folder="c")


def test_a_state_can_carry_on_under_a_key_and_one_key_can_be_exported(tmp_path):
    data, graph = prices(), Graph().add("smooth", EWMA(alpha=0.1), "price")
    graph.process({**data, "key": np.arange(400) % 2})
    with pytest.raises(ConfigError, match="there are 2: name one, of 0, 1"):
        export(graph, tmp_path)
    alone = load_state(graph, save_state(graph, key=1), key="a")
    assert_same_bits(fields_of(alone, "a"), fields_of(graph, 1))


def test_a_foreign_state_is_refused_on_both_sides(tmp_path):
    ours, other = (Graph().add("smooth", EWMA(alpha=alpha), "x") for alpha in (0.5, 0.25))
    state = save_state(ours)
    for given, problem in (
        (save_state(other), "is from another graph"),
        (save_state(Graph().add("smooth", EWMA(alpha=0.5), "y")), "is from another graph"),
        (state[:-8], f"has {len(state) - 8} bytes, and this graph's state has {len(state)}"),
        (bytes(len(state)), "is not a device's state"),
        (b"", "is not a device's state"),
    ):
        with pytest.raises(CheckpointError, match=problem):
            load_state(ours, given)
    device = Loaded(ours, tmp_path)
    assert device.library.unit_resume(device.state) == 1
    ctypes.memmove(device.state, foreign := save_state(other), len(foreign))
    assert device.library.unit_resume(device.state) == 0
    assert np.isnan(device.step(structs(None, [1.0, 2.0]))["smooth.mean"]).all()
    assert device.state.raw == foreign


def test_a_damaged_index_is_refused():
    graph = Graph.from_config("ticks")
    graph.process({"time": [0.0], "price": [1.0]})
    graph._engine.wiring.nodes["white"].instances[0].state["waiting"] = 10**6
    with pytest.raises(CheckpointError, match="the state is damaged: .* 'white' is out of range"):
        load_state(graph, save_state(graph))


def test_late_and_timeless_rows_are_counted_and_explained(file):
    config = '[nodes.smooth]\nkernel = "ewma"\nhalflife = "1s"\ninput = "x"\n[time]\nlate = "drop"'
    device = Loaded(Graph.from_config(file(config, "a.toml")), Path.cwd())
    rows = structs(np.array([1.0, 2.0, 1.5, 0.0, 3.0]), [1.0, 1.0, 9.0, 9.0, 1.0])
    rows[3, 0] = devices.NO_TIME
    np.testing.assert_array_equal(device.step(rows)["smooth.mean"], [1, 1, np.nan, np.nan, 1])
    said = driftline("explain", "a.toml", file(device.state.raw, "state")).err
    assert "1 row had no time" in said
    assert "were left out. The device's time must only grow" in said
    assert "4 read, 1 rejected, 1 late" in said


def test_a_devices_report_is_that_of_a_run(file):
    driftline("simulate", "imu", "--rows", 3000, "--to", "imu.bin?dtype=i8,6f4")
    rows = np.fromfile("imu.bin", "i8,(6,)f4")
    rows["f1"][2000:, 2] = rows["f1"][2000, 2]
    np.delete(rows, slice(1000, 1100)).tofile("imu.bin")
    driftline("run", "embedded", "--source", "imu.bin", "--report", "run.json")
    said = driftline("export", "embedded", "--to", "c", "--source", "imu.bin").out
    assert f"state {len(save_state(Graph.from_config('embedded'))):,} bytes" in " ".join(
        said.split()
    )
    said = devices.shell("make", "-s", "run", folder="c")
    assert "row 1001: timing: dropout" in said and "health gz: stuck" in said
    assert said.endswith("2900 rows\nevery output has the same bits as Python's\n")
    for origin in ("c", "c/embedded.graph", "embedded"):
        driftline("explain", origin, "c/embedded.state", "--report", "device.json")
        ours, expected = report("device.json"), report("run.json")
        assert ours.keys() == expected.keys()
        assert (ours["nodes"], ours["rows"]) == (expected["nodes"], expected["rows"])
        counts = (sorted(map(json.dumps, one["alerts"]["counts"])) for one in (ours, expected))
        assert next(counts) == next(counts) != []
    driftline("explain", "c", "c/embedded.state", "--report", "device.html")
    assert "stuck" in Path("device.html").read_text("utf-8")


def test_a_state_gives_no_forecast_since_nothing_shows_that_its_band_holds(file):
    graph = Graph.from_config(file('[nodes.mean]\nkernel = "ar"\norder = 2\ninput = "x"', "a.toml"))
    graph.process({"x": np.random.default_rng(0).normal(size=300)})
    driftline("explain", "a.toml", file(save_state(graph), "state"), "--report", "a.html")
    assert "Forecast from here" not in Path("a.html").read_text("utf-8")


def test_the_example_notices_a_wrong_output(tmp_path):
    export(Graph().add("smooth", EWMA(alpha=0.5), "x"), tmp_path, outputs="smooth.mean")
    expected = np.fromfile(tmp_path / "graph.expected")
    expected[[5, 6, 7]] = expected[5] + 1e-9, np.nextafter(expected[6], 0), np.nan
    expected.tofile(tmp_path / "graph.expected")
    with pytest.raises(
        AssertionError,
        match="(?s)row 6: output 1 is the first.*1 outputs differ .* under 1e-12, and 2 by more",
    ):
        devices.shell("make", "-s", "run", folder=tmp_path)


def test_a_checkpoint_bakes_in_a_fit(file):
    config = file(RETURNS + "fit = 100\n", "fitted.toml")
    driftline("simulate", "ticks", "--rows", 900, "--to", "a.csv")
    said = driftline("export", config, "--to", "c", status=2).err
    assert "nodes.mean: it cannot be exported: its fit to 100 rows needs Python" in said
    assert "--checkpoint" in said and "--without mean" in said and not Path("c").exists()
    driftline("run", config, "--source", "a.csv", "--checkpoint", "learned")
    command = "export", config, "--to", "c", "--checkpoint", "learned"
    assert "Did you mean 'SIM2'" in driftline(*command, "--key", "SIM22", status=2).err
    unlike = driftline(*command, "--set", "nodes.mean.order=3", status=1).err
    assert "does not fit this config: nodes.mean.order was 2 and is now 3" in unlike
    driftline(*command, "--key", "SIM2")
    data = prices()
    graph = Graph.load(sorted(Path("learned").glob("*.checkpoint"))[-1])
    expected = graph.process({"price": data["price"], "key": ["SIM2"] * 400})["mean.prediction"]
    out = devices.example(Path("c"), structs(None, data["price"]))[0]
    assert np.isfinite(expected).sum() > 300
    assert out["mean_prediction"].tobytes() == expected.tobytes()


def test_nodes_that_need_python_or_other_keys_are_refused_by_name(tmp_path):
    graph = Graph().add("smooth", EWMA(alpha=0.5), "x").add("py", stats.Mean(), "x")
    graph.add("after", EWMA(alpha=0.5), "py")
    with pytest.raises(ConfigError, match=r"nodes.py: .* river .* without=\['py'\]"):
        export(graph, tmp_path)
    export(graph, tmp_path, without=["py"])
    assert "after" not in (tmp_path / "graph.h").read_text().partition("_input;")[2].split("}")[0]
    said = driftline("export", "portfolio", "--to", tmp_path, status=2).err
    assert "nodes.portfolio: it cannot be exported: it reads other keys" in said


def test_a_users_kernel_exports_unless_it_may_raise(tmp_path):
    def peak(row, params, state, out):
        state.peak = out.value = max(0.9 * state.peak, row.x)

    def raising(row, params, state, out):
        if row.x < 0:
            raise ValueError
        out.value = row.x

    graph = Graph().add("mine", Kernel(peak, outputs=["value"], state={"peak": 0.0}), "x")
    export(graph, tmp_path)
    out, state = devices.example(tmp_path, structs(None, [1.0, 0.0, 2.0]))
    assert out["mine_value"].tolist() == [1.0, 0.9, 2.0]
    assert load_state(graph, state).process({"x": [0.0, 0.0]})["mine.value"][0] == 1.8
    with pytest.raises(TypeError, match="may raise"):
        export(Graph().add("mine", Kernel(raising, outputs=["value"]), "x"), tmp_path)


def test_sinks_choose_the_outputs(file):
    sinks = '[[sinks]]\nuri = "out.csv"\ncolumns = ["time", "smooth.variance"]\n'
    driftline("export", file(SMOOTH + sinks, "my-filter.toml"), "--to", "c")
    header = Path("c/my_filter.h").read_text()
    assert "double smooth_variance;" in header and "smooth_mean" not in header
    assert not Path("out.csv").exists()


def test_a_file_of_the_users_is_never_overwritten(file):
    makefile = Path(file("all:\n", "Makefile"))
    said = driftline("export", file(SMOOTH, "a.toml"), "--to", ".", status=2).err
    assert "Makefile: is not from an export, and would be overwritten" in said
    assert makefile.read_text() == "all:\n" and not Path("a.o").exists()


HOSTILE = '*/ ??/ " \\ /* \n#error x ‮ é %s @name@'


def test_two_exports_link_and_no_name_or_text_breaks_c_or_cpp(file):
    devices.require("cc", "c++", "nm")
    text = json.dumps(HOSTILE, ensure_ascii=False)
    file(
        f'description = {text}\n[source.units]\nint = {text}\n[nodes."2-é"]\nkernel = "threshold"\n'
        f'above = 1\nbelow = -1\nreason = "\\"*/??/\\\\é"\ninput = ["int", "NULL", "温度", {text}]',
        "class.toml",
    )
    driftline("export", "class.toml", "--to", "c")
    export(Graph().add("mean", AR(order=2), "x"), "c", name="second")
    program = """
        #include <stdio.h>
        #include "class_.h"
        #include "second.h"
        int main(void) {
            class__state a; class__input in = {0, 0, 0, 0, 0}; class__output out;
            second_state b;
            class__init(&a), second_init(&b);
            in.int_ = -2, in.NULL_ = in.u6e29u5ea6 = 0;
            class__step(&a, &in, &out);
            fputs(class_2_e_reason(out.x2_e_alert_int), stdout);
            return !(second_resume(&b) && out.x2_e_alert_int == CLASS_2_E_E_2);
        }
    """
    file(program + "\n", "c/both.c")
    for compiler in (["cc", "-std=c99"], ["c++", "-std=c++11", "-x", "c++"]):
        strict = "-Wall -Wextra -pedantic -Werror both.c -x none class_.o second.o -lm"
        devices.shell(*compiler, *strict.split(), folder="c")
        assert devices.shell("./a.out", folder="c") == '"*/??/\\é'
    kinds = {line.split()[-2] for line in devices.shell("nm", "second.o", folder="c").splitlines()}
    assert kinds <= set("TtrU")  # no data that can be written


def test_names_that_clash_in_c_are_an_error(tmp_path):
    graph = Graph().add("a-b", EWMA(alpha=0.5), "x").add("a_b", EWMA(alpha=0.5), "x")
    with pytest.raises(ConfigError, match="'a-b.mean' and .* 'a_b.mean' would both be a_b_mean"):
        export(graph, tmp_path)
    with pytest.raises(ConfigError, match="the time and the column 'time!' would both be time"):
        export(Graph().add("a", EWMA(alpha=0.5), "time!"), tmp_path)
