"""Clocks as devices and exchanges keep them give the answer of a clean one, with a doubt."""

import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftline.connectors.batch import TIME, Batch, Labels
from driftline.connectors.doubts import Doubts
from driftline.connectors.parsing.dial import Dial
from driftline.stream import Graph, archive
from driftline.stream.graph.graph import unwrap
from driftline.stream.running.clock.stage import Clock
from support.commands import driftline
from support.logs import MONDAY, outcome, save, sensor, trades, with_time

pytestmark = pytest.mark.usefixtures("file")
SECOND = 10**9
COUNTER, CALENDAR = Dial(1000), Dial(SECOND, is_epoch=True)


def through(stamps, dial=CALENDAR, keys=None, sampled=False, cuts=(), saving=False, idle=None):
    """Stamps in nanoseconds as the stage gives them back, with its doubts and alerts."""
    engine = unwrap(Graph.from_config("embedded" if sampled else "ticks"), None)[0]
    engine.limits.idle = idle
    batch = Batch({"time": np.array(stamps, np.int64).view(TIME)})
    if keys is not None:
        batch.columns["key"] = Labels.of([str(key) for key in keys])
    doubts, alerts, parts, saved = Doubts(lambda _: None), [], [], {}
    clock = None
    for start, stop in zip([0, *cuts], [*cuts, len(batch)], strict=True):
        if clock is None or saving:
            clock = Clock(doubts, alerts.append)
            clock.restore(saved)
            clock.set(dial, engine)
        parts += clock.take(batch[start:stop])
        with archive.decoding(archive.encode(clock.snapshot()), "state") as saved:
            pass
    out = Batch.join(filter(len, [*parts, *clock.finish(True)]))
    assert keys is None or out.columns["key"].tolist() == batch.columns["key"].tolist()
    return out.clock, {doubt["kind"]: doubt["text"] for doubt in doubts.listed()}, len(alerts)


def steady(rows=2000, step=5_000_000, start=7 * SECOND):
    return start + step * np.arange(rows)


def assert_mended(stamps, truth, kinds, **options):
    times, doubts, _ = through(stamps, **options)
    assert list(doubts) == kinds
    assert (times - times[0]).tolist() == (truth - truth[0]).tolist()
    return doubts


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize(
    ("bits", "tick"), [(16, 10**6), (16, 1000), (24, 1000), (32, 1000), (32, 10**6), (32, 1)]
)
def test_a_counter_that_wraps_is_unwrapped(bits, tick, signed, sampled):
    lowest = -(2 ** (bits - 1)) * signed
    counts = lowest + 2**bits - 4_000_000_000 // tick % 2**bits + steady(start=1) // tick
    stamps = ((counts - lowest) % 2**bits + lowest) * tick
    doubts = assert_mended(stamps, counts * tick, ["wrap"], dial=Dial(tick), sampled=sampled)
    assert f"{bits}-bit" in doubts["wrap"]


def test_a_wrap_is_known_in_microseconds_that_were_written_as_seconds():
    truth = steady(start=(2**32 - 3_000_000) * 1000)
    assert_mended(truth % (2**32 * 1000), truth, ["wrap"], dial=Dial(SECOND), sampled=True)


def test_a_late_row_from_before_a_wrap_stays_a_late_row():
    truth = steady(start=(2**32 - 3_000_000) * 1000)
    truth[[599, 602]] = truth[[602, 599]]
    assert_mended(truth % (2**32 * 1000), truth, ["wrap"], dial=COUNTER, sampled=True)


def test_devices_whose_counters_differ_wrap_apart_in_any_graph():
    truth = np.c_[steady(start=(2**32 - 2_000_000) * 1000), steady(start=900 * SECOND)].ravel()
    assert_mended(truth % (2**32 * 1000), truth, ["wrap"], dial=COUNTER, keys=[0, 1] * 2000)


def test_each_sensor_has_a_clock_of_its_own():
    wraps, reboots = steady(start=(2**32 - 2_000_000) * 1000), steady(start=900 * SECOND)
    stamps = np.c_[wraps % (2**32 * 1000), np.r_[reboots[:700], steady(1300, start=0)]].ravel()
    times, doubts, alerts = through(stamps, COUNTER, [0, 1] * 2000, sampled=True)
    assert times.tolist() == np.c_[wraps, reboots].ravel().tolist()
    assert (list(doubts), alerts) == (["restart", "wrap"], 1)


@pytest.mark.parametrize("place", [0, 1, 3, 700, 1993])
@pytest.mark.parametrize("run", [1, 2, 6])
@pytest.mark.parametrize("bad", [0, 4 * 10**18])
@pytest.mark.parametrize("sampled", [False, True])
def test_bad_stamps_take_their_place_among_the_others(place, run, bad, sampled):
    truth = steady(step=SECOND // (100 if sampled else 1), start=MONDAY * SECOND)
    stamps = truth.copy()
    stamps[place : place + run] = bad
    times, doubts, _ = through(stamps, sampled=sampled)
    assert (times.tolist(), list(doubts)) == (truth.tolist(), ["bad_stamp"])


def test_a_long_run_of_zeros_is_no_restart():
    stamps = (truth := steady()).copy()
    stamps[500:600] = 0
    assert_mended(stamps, truth, ["bad_stamp"], dial=COUNTER, sampled=True)


@pytest.mark.parametrize("dial", [COUNTER, CALENDAR])
def test_a_clock_may_stay_at_zero_for_long_before_it_starts(dial):
    stamps = (truth := steady(start=MONDAY * SECOND if dial.is_epoch else 90 * SECOND)).copy()
    stamps[:100] = 0
    assert_mended(stamps, truth, ["bad_stamp"], dial=dial, sampled=True)


@pytest.mark.parametrize("keys", [["A"], ["A", "B", "C"]])
def test_the_first_stamp_of_a_symbol_may_be_bad(keys):
    stamps = (truth := steady(600, SECOND, MONDAY * SECOND)).copy()
    stamps[0] += 10**17
    assert_mended(stamps, truth, ["bad_stamp"], keys=keys * (600 // len(keys)))


def test_jitter_and_a_dropout_do_not_hide_a_wrap():
    truth = steady() + 1000 * np.random.default_rng(0).integers(-300, 300, 2000)
    assert_mended(truth % (2**16 * 1000), truth, ["wrap"], dial=COUNTER, sampled=True)
    truth = np.delete(steady(start=60 * SECOND), range(900, 1300))
    assert_mended(truth % (2**16 * 10**6), truth, ["wrap"], dial=Dial(10**6), sampled=True)


def test_a_last_stamp_far_ahead_is_named_though_nothing_can_settle_it():
    stamps = steady()
    stamps[-1] += 86_400 * SECOND
    assert (
        "--limit 1999"
        in assert_mended(stamps, stamps, ["last_stamps"], dial=COUNTER)["last_stamps"]
    )


@pytest.mark.parametrize(
    ("factor", "row"), [(1000, 900), (1e-3, 900), (10**6, 900), (1000, 1), (1000, 6)]
)
def test_a_counter_whose_unit_changes_is_read_in_one(factor, row):
    stamps = (truth := steady(step=10**7)).copy()
    stamps[row:] = np.rint(stamps[row:] * factor)
    assert_mended(stamps, truth, ["time_unit_changed"], dial=COUNTER)


def gappy(rng, rows=3000):
    steps = rng.exponential(1, rows) * rng.choice([0, 1, 30], rows, p=[0.2, 0.78, 0.02])
    steps[rng.integers(rows, size=4)] += rng.choice([3600, 63_000, 236_000], 4)
    return (SECOND * (MONDAY + steps.cumsum())).astype(np.int64)


@pytest.mark.parametrize("seed", range(5))
def test_gaps_weekends_and_disorder_are_left_as_they_are(seed):
    rng = np.random.default_rng(seed)
    stamps = gappy(rng) - (SECOND * rng.exponential(40, 3000) * (rng.random(3000) < 0.05)).astype(
        int
    )
    assert_mended(stamps, stamps, [], keys=rng.zipf(1.6, 3000) % 50)
    jumbled = steady(3000) + rng.integers(-20_000_000, 20_000_000, 3000)
    assert_mended(jumbled, jumbled, [], dial=COUNTER, sampled=True)


@pytest.mark.parametrize("dial", [CALENDAR, COUNTER, Dial(is_epoch=True, is_local=True)])
def test_keys_in_blocks_or_a_delay_apart_are_left_as_they_are(dial):
    day = steady(500, SECOND, MONDAY * SECOND * dial.is_epoch)
    blocks = np.r_[day[-3:], day, day, day[100:]]
    assert_mended(blocks, blocks, [], dial=dial, keys=np.repeat(range(4), [3, 500, 500, 400]))
    for delay in (900, -900):
        delayed = np.c_[day, day + delay * SECOND].ravel() + 900 * SECOND
        assert_mended(delayed, delayed, [], dial=dial, keys=[0, 1] * 500)


def arriving(truth, stalls, spacing=100_000):
    """Each stall holds up its row and those behind it, which then follow closely."""
    held = truth.copy()
    for row, length in stalls.items():
        held[row] += length
    pace = spacing * np.arange(len(truth))
    return np.maximum.accumulate(held - pace) + pace


@pytest.mark.parametrize("spacing", [0, 100_000])
def test_rows_after_a_stall_are_spread_back_and_a_dropout_stays(spacing):
    truth = np.delete(steady(), range(1500, 1510))
    stalls = {3: 40_000_000, 300: 12_000_000, 600: 90_000_000, 610: 70_000_000, 900: SECOND}
    times, doubts, _ = through(arriving(truth, stalls, spacing), COUNTER, sampled=True)
    assert list(doubts) == ["stamped_on_arrival"]
    assert abs(times - truth).max() <= 5_000_000
    assert np.flatnonzero(abs(np.diff(times) / 5_000_000 - 1) > 0.55).tolist() == [1499]


@pytest.mark.parametrize("size", [20, 50, 200, 800])
def test_rows_that_always_come_in_large_deliveries_get_their_rate(size):
    truth = steady(4000)
    stamps = truth[size - 1 :: size].repeat(size) + 20_000 * (np.arange(4000) % size)
    times, doubts, _ = through(stamps, COUNTER, sampled=True)
    assert list(doubts) == ["stamped_on_arrival"]
    assert np.diff(times) == pytest.approx(5_000_000, rel=0.01)


def local(times, zone):
    moments = (datetime.datetime.fromtimestamp(time, ZoneInfo(zone)) for time in times.tolist())
    return [moment.strftime("%Y-%m-%d %H:%M:%S") for moment in moments]


@pytest.mark.parametrize("symbols", [(), ("A", "B", "C")])
@pytest.mark.parametrize("step", [20, 900, 1800, 3600])
@pytest.mark.parametrize(
    ("zone", "change"),
    [
        ("America/Chicago", 1_730_617_200),
        ("Europe/Berlin", 1_729_990_800),
        ("Australia/Sydney", 1_712_419_200),
    ],
)
def test_the_hour_that_comes_twice_is_read_in_its_zone(zone, change, step, symbols):
    count = len(symbols) or 1
    truth = (change + step * np.arange(-200, 200)).repeat(count)
    log = with_time(trades(len(truth), symbols=symbols), local(truth, zone))
    Path("c.toml").write_text('[nodes.m]\nkernel = "lag"\ninput = "price"')
    found = outcome("c.toml", log, "--set", f"source.time_zone={zone}", "--output", "o.csv")
    assert pl.read_csv("o.csv")["time"].to_list() == truth.tolist()
    assert found.kinds == []


def test_without_a_zone_the_hour_that_comes_twice_is_named_and_no_figure_is_given():
    log = trades(start=1_730_617_200 - 4000, step=5)
    found = outcome("ticks", with_time(log, local(log["time"], "America/Chicago")))
    assert found.kinds == ["repeated_hour", "out_of_order"]
    assert "source.time_zone" in found.text
    assert "withheld" in found.said
    assert "Value at risk" not in found.err


@pytest.mark.parametrize("step", [900, 1800, 3600])
def test_a_few_bars_in_the_hour_that_comes_twice_are_named_too(step):
    times = local(1_729_990_800 + step * np.arange(-300, 300), "Europe/Berlin")
    assert outcome("ticks", with_time(trades(600), times)).kinds == ["repeated_hour"]


def test_a_replay_sends_the_second_pass_as_it_was():
    truth = 1_730_617_200 + 20 * np.arange(-300, 300)
    source = save(with_time(trades(600), local(truth, "America/Chicago")))
    driftline("replay", source, "--set", "source.time_zone=America/Chicago", "--to", "o.csv")
    assert pl.read_csv("o.csv", try_parse_dates=True)["time"].dt.epoch("s").to_list() == [*truth]


@pytest.mark.parametrize("symbols", [(), ("A", "B", "C")])
@pytest.mark.parametrize("hours", [range(24), range(9, 16)])
def test_times_with_no_date_pass_midnight(hours, symbols):
    seconds = 73_000 + 97 * np.arange(6000)
    seconds = seconds[np.isin(seconds // 3600 % 24, hours)][:1500]
    log = trades(len(seconds), symbols=symbols)
    clean = outcome("ticks", with_time(log, MONDAY - MONDAY % 86_400 + seconds))
    found = outcome("ticks", with_time(log, [text[11:] for text in local(seconds, "UTC")]))
    assert (found.kinds, found.rows["late"]) == (["midnight"], 0)
    assert (found.findings, found.nodes["bars"]) == (clean.findings, clean.nodes["bars"])


def test_one_stamp_in_the_future_stops_no_symbols_bars():
    log = trades(symbols=("A", "B", "C"))
    clean = outcome("ticks", log, "--output", "clean.csv")
    log["time"][400] += 365 * 86_400
    found = outcome("ticks", log, "--output", "found.csv")
    assert Path("found.csv").read_text() == Path("clean.csv").read_text()
    assert (found.nodes, found.kinds) == (clean.nodes, ["bad_stamp"])
    assert "row 401 (the stamp of 'B' is 2025-03-04 14:13:20.000) is 365 days ahead" in found.text
    unmended = outcome("ticks", log, "--set", "time.mend=false")
    assert unmended.rows["late"] == 366


def damaged_clocks():
    time = sensor()["time"]
    stalls = dict.fromkeys(range(20, 3000, 70), 80_000_000)
    return {
        "wrap": ("time (us)", (np.rint(time * 1e6).astype(int) - 9_000_000) % 2**32),
        "restart": ("time", np.r_[time[:1400], time[:1600]]),
        "bad_stamp": ("time", np.where(np.arange(3000) == 900, 5e4, time)),
        "stamped_on_arrival": ("time", arriving(np.rint(time * 1e9).astype(int), stalls) / 1e9),
    }


@pytest.mark.parametrize("kind", damaged_clocks())
def test_a_sensor_with_an_odd_clock_calibrates_as_a_clean_one(kind):
    import yaml

    name, time = damaged_clocks()[kind]
    outcome("imu-calibrate", sensor(), "--report", "clean.yaml")
    found = outcome("imu-calibrate", with_time(sensor(), time, name), "--report", "found.yaml")
    ours, clean = (yaml.safe_load(Path(f"{one}.yaml").read_text()) for one in ("found", "clean"))
    assert ours.pop("rostopic") == clean.pop("rostopic")
    assert ours == pytest.approx(clean, rel=1e-3)
    assert (found.kinds, found.nodes["allan"][0]["lost"]) == ([kind], 0)
    assert found.err.index("Doubts") < found.err.index("Findings")


ROW = np.arange(3000)
HOPELESS = {
    "halved": ("unsteady_rate", np.where(ROW < 1500, 0.01, 0.02).cumsum()),
    "quicker": ("unsteady_rate", np.where(ROW < 1500, 0.01, 0.004).cumsum()),
    "frozen": ("unsteady_rate", 1 + np.minimum(ROW, 2200) / 100),
    "coarse": ("unsteady_rate", 20.5 + 20 * (ROW // 2000)),
    "spells": ("unsteady_rate", 60 * (ROW // 10) + ROW % 10 / 200),
    "ahead": ("ran_ahead", 1 + ROW / 100 + 3600 * (abs(ROW - 500) < 20)),
}


@pytest.mark.parametrize("case", HOPELESS)
def test_stamps_that_give_no_one_rate_give_no_calibration_until_it_is_stated(case):
    kind, time = HOPELESS[case]
    log = with_time(sensor(), time.round(6))
    assert outcome("imu-calibrate", log, "--report", "imu.yaml", status=1).kinds[0] == kind
    assert not Path("imu.yaml").exists()
    assert outcome("imu-calibrate", log, "--set", "source.rate=100").kinds == []


def test_a_clock_that_is_set_to_the_date_loses_no_rows():
    found = outcome("imu", with_time(sensor(), 2.5 + ROW / 100 + MONDAY * (ROW > 900)))
    assert found.kinds == ["clock_set"]
    assert "lost" not in found.said


def test_a_reboot_raises_an_alert():
    log = with_time(sensor(), damaged_clocks()["restart"][1])
    found = outcome("imu", log, "--alerts", "alerts.csv")
    assert pl.read_csv("alerts.csv").select("time", "node", "reason").rows() == [
        (16.5, "clock", "clock reset")
    ]
    assert "The rate is 100 Hz" in found.said


def test_rows_that_are_sent_again_are_named_and_spoil_a_calibration():
    log = {name: np.r_[column[:2000], column[1800:]] for name, column in sensor().items()}
    found = outcome("imu-calibrate", log, "--report", "imu.yaml", status=1)
    assert found.kinds == ["steps_back", "late"]
    assert "cannot write imu.yaml: its figures would be wrong. 199 of 3,200 rows" in found.err
    assert not Path("imu.yaml").exists()
    assert "noise density" not in found.err
    assert "Hz" not in outcome("imu", log).said
    dropping = "--set", "time.late=drop", "--report", "imu.yaml"
    assert "at 100.03 Hz" in outcome("imu-calibrate", log, *dropping).said


@given(
    seed=st.integers(0, 10**6),
    cuts=st.lists(st.integers(0, 1200), max_size=8),
    sampled=st.booleans(),
    keys=st.sampled_from([1, 3, 400]),
    idle=st.sampled_from([None, SECOND]),
)
def test_batches_and_restarts_change_no_time_or_doubt(seed, cuts, sampled, keys, idle):
    rng = np.random.default_rng(seed)
    stamps = arriving(steady(1200, 10**7), dict.fromkeys(rng.integers(1200, size=4), 10**8))
    stamps[rng.integers(1200) :] -= stamps[0] + rng.integers(5 * SECOND)
    stamps = stamps % (2**24 * 1000)
    stamps[rng.integers(1200, size=5)] = rng.choice([0, 10**15], 5)
    options = {"keys": rng.integers(keys, size=1200), "sampled": sampled, "idle": idle}
    whole = through(stamps, COUNTER, **options)
    cut = through(stamps, COUNTER, **options, cuts=sorted(cuts), saving=True)
    assert (cut[0].tolist(), *cut[1:]) == (whole[0].tolist(), *whole[1:])


@pytest.mark.parametrize("kind", damaged_clocks())
def test_a_run_that_stops_among_odd_stamps_carries_on_as_one(kind):
    source = save(with_time(sensor(), *damaged_clocks()[kind][::-1]))
    whole = outcome("imu", source, "--output", "whole.csv")
    for limit in (5, 645, 252, 500):
        outcome("imu", source, "--output", "cut.csv", "--checkpoint", "state", "--limit", limit)
    cut = outcome("imu", source, "--output", "cut.csv", "--checkpoint", "state")
    assert Path("cut.csv").read_text() == Path("whole.csv").read_text()
    assert (cut.doubts, cut.alerts) == (whole.doubts, whole.alerts)


def test_rows_that_wait_for_a_verdict_are_written_before_an_error():
    Path("few.csv").write_text("time,price\n1.5,10\n2.5,10\n3.5,x\n")
    outcome("ticks", "few.csv", "--strict", "--output", "o.csv?columns=clean", status=1)
    assert pl.read_csv("o.csv")["clean.value"].to_list() == [10, 10]
