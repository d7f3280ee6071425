"""The job `portfolio`, from its positions to its sentences."""

import re

import pytest

from support import markets
from support.commands import driftline

BOOK = "nodes.portfolio.positions={S0=1000000, S1=-500000}"


def test_a_book_gets_one_finding_in_currency(tmp_path):
    report = markets.run(tmp_path, "portfolio", markets.many(3), BOOK)
    (finding,) = report["findings"]
    lead, _, loss = finding["text"][0].partition(" more than ")
    assert lead == "In the next 5 minutes the book has a 1% chance of losing"
    figure = report["nodes"]["portfolio"][0]["value_at_risk"]
    assert float(loss.split(", ")[0].replace(",", "")) == pytest.approx(figure, rel=0.005)
    assert "4,000 rows of other symbols" in report["said"] and not report["doubts"]


def test_a_position_with_no_prices_or_stale_ones_is_a_doubt(tmp_path):
    ticks = markets.many(2)
    ticks = ticks[(ticks["key"] == "S0") | (ticks.index < 3000)]
    report = markets.run(tmp_path, "portfolio", ticks, BOOK, "nodes.portfolio.positions.BRK.B=7000")
    assert report["kinds"] == ["unpriced", "stale"]
    assert (
        "BRK.B (7,000)" in report["doubts"][0]["text"]
        and "S1 (-500,000)" in report["doubts"][1]["text"]
    )
    assert "without BRK.B" in report["said"] and "misses any move in S1" in report["said"]


def test_a_book_from_a_file_sorted_by_symbol_is_withheld(tmp_path):
    report = markets.run(
        tmp_path, "portfolio", markets.many(2).sort_values("key", kind="stable"), BOOK
    )
    assert "withheld" in report["said"] and "chance" not in report["said"]
    assert report["kinds"] == ["keys_apart"]


def test_the_remedy_for_a_file_sorted_by_symbol_works(tmp_path):
    grouped = markets.many(2).sort_values("key", kind="stable")
    advice = markets.run(tmp_path, "portfolio", grouped, BOOK)["doubts"][0]["text"]
    settings = re.findall(r"--set (\S+\w)", advice)
    mended = markets.run(tmp_path, "portfolio", grouped, BOOK, *settings)
    assert mended["said"] == markets.run(tmp_path, "portfolio", markets.many(2), BOOK)["said"]


@pytest.mark.parametrize(
    "text",
    [
        "symbol,value\nS0,1000000\nS1,-500000\n",
        "S0,1000000\nS1,-500000\n",
        "Symbol,Qty,Cost Basis,Mkt Val\nS0,1,7,1000000\nS1,-1,7,-500000\nGrand Total,,14,500000\n",
        "Symbol,Qty,Cost Price,Price\nS0,4000,1,100\nS1,-10000,1,50\ns0,6000,1,100\nTotal,,,\n",
        "Name;Ticker;Qty;Market Value\na;S0;5;600000,0\nb;S1;5;-500000,0\na;S0;5;400000,0\n",
        '\ufeffkey,position\r\nS0,"$1,000,000"\r\nS1,"-$500,000"\r\n',
    ],
)
def test_positions_come_from_a_file(tmp_path, text):
    (tmp_path / "book.csv").write_text(text, newline="")
    setting = f"nodes.portfolio.positions={tmp_path / 'book.csv'}"
    book = markets.run(tmp_path, "portfolio", markets.many(2), setting)["nodes"]["portfolio"][0]
    assert (book["symbols"], book["positions"]) == (["S0", "S1"], [1e6, -5e5])


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (None, "book.csv"),
        ("symbol,shares\nS0,100\n", "only a file of prices can value"),
        ("symbol,weight\nS0,0.6\n", "not sums of money"),
        ("symbol,contracts\nS0,6\n", "not sums of money"),
        ("symbol,position\nS0,100\n", "could be shares or money"),
        ("symbol,qty,price,multiplier\nS0,1,5000,50\n", "has multipliers"),
        ("symbol,cost,gain\nS0,100,5\n", "The data has 'symbol', 'cost', 'gain'"),
        ("symbol,value\nS0,100\nS1,lots\n", "line 3"),
        ("symbol,value\nS0,100\nS1,\n", "no value for 'S1'"),
        ("symbol,value\n", "positions"),
        ("symbol,side,value\nS0,Long,5\nS1,Short,5\n", "make the short values negative"),
        ("symbol,ccy,value\nS0,USD,5\nS1,JPY,5\n", "several currencies"),
    ],
)
def test_a_bad_file_of_positions_is_refused_with_the_place(tmp_path, text, problem):
    if text:
        (tmp_path / "book.csv").write_text(text)
    setting = f"nodes.portfolio.positions={tmp_path / 'book.csv'}"
    assert problem in driftline("run", "portfolio", "--set", setting, status=2).err


@pytest.mark.parametrize("job", ["ticks", "portfolio"])
def test_a_resumed_run_gives_the_rows_of_an_unbroken_one(tmp_path, job):
    markets.many(2).to_csv(tmp_path / "in.csv", index=False)
    command = [
        "run",
        job,
        "--source",
        tmp_path / "in.csv",
        *(["--set", BOOK] if job != "ticks" else []),
    ]
    driftline(*command, "--output", tmp_path / "whole.csv")
    resumed = [*command, "--output", tmp_path / "parts.csv", "--checkpoint", tmp_path / "state"]
    driftline(*resumed, "--limit", 3001)
    driftline(*resumed)
    assert (tmp_path / "parts.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_a_price_that_has_frozen_is_stale(tmp_path):
    ticks = markets.many(2)
    ticks.loc[(ticks["key"] == "S1") & (ticks.index > 1000), "price"] = 100.0
    assert markets.run(tmp_path, "portfolio", ticks, BOOK)["kinds"] == ["stale"]
