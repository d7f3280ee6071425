"""Whole commands on times, money and conditions as people write them."""

import datetime

import numpy as np
import pytest

from support.commands import SMOOTH, address, driftline, report, started

START = datetime.datetime(2024, 6, 13, 12)
MOMENTS = [START + datetime.timedelta(seconds=i) for i in range(200)]
PRICES = (1000 * np.exp(np.random.default_rng(0).normal(0, 1e-4, 200).cumsum())).round(2)
NEW_YORK = datetime.timedelta(hours=-4)
SPELLINGS = {
    "zone names": ("time,price", lambda t, p: f"{t + NEW_YORK} EDT,{p}"),
    "spreadsheet days": ("time,price", lambda t, p: f"{25569 + seconds(t) / 86400:.8f},{p}"),
    "packed digits": ("Date,Time,Last", lambda t, p: f"{t:%m/%d/%Y,%H%M%S},{p}"),
    "dollars and no symbol": ("time,price,symbol", lambda t, p: f'{t},"${p:,.2f}",'),
}


def seconds(moment):
    return int(moment.replace(tzinfo=datetime.UTC).timestamp())


def written(file, header, row, name="data.csv"):
    return file("\n".join([header, *map(row, MOMENTS, PRICES), ""]), name)


def outputs(config, *arguments):
    driftline("run", config, "--output", "out.csv", *arguments)
    with open("out.csv") as out:
        return out.read()


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_spelling_gives_the_clean_outputs_and_inspect_settles_its_doubts(file, spelling):
    clean = written(file, "time,price", lambda t, p: f"{seconds(t)},{p}", "clean.csv")
    expected = outputs(file(SMOOTH, "plain.toml"), "--source", clean)
    path = written(file, *SPELLINGS[spelling])
    assert outputs("plain.toml", "--source", path) == expected
    table = "[source]" + driftline("inspect", path).out.partition("[source]")[2]
    assert outputs(file(table + SMOOTH, "settled.toml"), "--report", "r.json") == expected
    assert not report("r.json").get("doubts")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["json", "numpy"])
def test_a_replay_with_a_zone_and_a_condition_equals_the_file(file, kind):
    path = written(file, "time,price,symbol", lambda t, p: f"{t + NEW_YORK},{p},")
    settings = ["--set", "source.time_zone=America/New_York", "--set", "source.where=time > 08:01"]
    expected = outputs(file(SMOOTH, "plain.toml"), "--source", path, *settings)
    with started("replay", path, "--to", f"tcp://127.0.0.1:*?format={kind}", *settings) as sender:
        assert outputs("plain.toml", "--source", address(sender), *settings) == expected
    assert len(expected.splitlines()) == 1 + 139


def test_inspect_shows_doubts_and_advice_that_fits(file):
    rows = "".join(f"{10**7 + 5000 * i},,0.1\n" for i in range(50))
    out = " ".join(driftline("inspect", file("time,device,gx\n" + rows)).out.split())
    assert out.startswith("doubt 'device' is empty")
    assert "source.time_unit=us, which would make the rate 200 Hz" in out


@pytest.mark.parametrize("setting", ["time_zone=Paris", "where=size >"])
def test_a_wrong_zone_or_condition_is_refused_with_the_config(file, setting):
    ended = driftline("run", file(SMOOTH, "c.toml"), "--set", f"source.{setting}", status=2)
    assert f"source: {setting.partition('=')[0]}" in ended.err
