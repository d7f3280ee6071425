"""The job `portfolio`: what its report means for the whole book, in plain sentences."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from . import backtests, prices
from .job import Job, Reports, Suspicion, Units
from .market_words import Report, count, length, listing, moment, money, percent, plain, the_next

_NAMED = 5
_FULL_COVERAGE = 0.9  # of the run's trading, for a position's history to count as whole
_NOTABLE_PART = 0.05  # of the gross value


def findings(reports: Reports, units: Units) -> list[str]:
    if not (book := plain(reports).get("portfolio")):
        return []
    topics = (
        *(partial(_risk, units=units), backtests.last_breach, _backtest),
        *(_shares, _correlations, _holdings),
    )
    said = [sentence for topic in topics for sentence in topic(book)]
    if offset := plain(reports).get("clean", {}).get("offset"):
        said.insert(
            0, f"These hold only if each position is its units times the offset, {offset:g}."
        )
    return said


def _risk(book: Report, units: Units) -> Iterator[str]:
    when = the_next(book["span"])
    if len(book["unpriced"]) == len(book["symbols"]):
        yield "There is no value at risk, since no position has had a price."
    elif math.isnan(book["value_at_risk"]):
        yield f"No value at risk for {when} yet: {backtests.why_none(book, 'portfolio')}."
    else:
        subject = "the book"
        if book["unpriced"]:
            subject = f"the part of the book that has prices, without {listing(book['unpriced'])},"
        sentence = (
            f"In {when} {subject} has a {percent(book['risk_level'])} chance of losing more than "
            f"{money(book['value_at_risk'])}, and such losses average "
            f"{money(book['expected_shortfall'])}."
        )
        if as_of := moment(book["time"], units):
            sentence += f" That is as of {as_of}."
        if book["last_price_time"] - book["time"] >= book["span"] / 2:
            sentence += " The latest prices are not in it yet, since some positions have none."
        if book["stale"]:
            sentence += f" It misses any move in {listing(book['stale'])}, for want of prices."
        if newcomers := _newcomers(book):
            sentence += f" It may be well out, for want of a history of {listing(newcomers)}."
        yield sentence


def _partly_priced(book: Report) -> tuple[list[str], float]:
    """The positions that lacked prices for a time, if they matter, and the share that they had."""
    is_partial = (book["coverage"] < _FULL_COVERAGE) & ~np.isin(book["symbols"], book["unpriced"])
    sizes = np.abs(book["positions"])
    if sizes[is_partial].sum() <= _NOTABLE_PART * sizes.sum():
        return [], 1.0
    symbols = [book["symbols"][i] for i in np.flatnonzero(is_partial)]
    return symbols, float(np.average(book["coverage"][is_partial], weights=sizes[is_partial]))


def _newcomers(book: Report) -> list[str]:
    """Those of them that have prices now, but too few to tell their risk by."""
    symbols, coverage = _partly_priced(book)
    is_short = coverage < 0.5 and coverage * book["n"] < backtests.enough(book)
    return [key for key in symbols if key not in book["stale"]] if is_short else []


def _backtest(book: Report) -> Iterator[str]:
    symbols, coverage = _partly_priced(book)
    whole, least = round(coverage * book["n"]), backtests.enough(book)
    if symbols and whole < least <= book["n"]:
        yield (
            f"That is untested for this book: a backtest needs {least:,} spans, and only about "
            f"{whole:,} of {book['n']:,} had prices for {listing(symbols)}."
        )
        return
    yield from backtests.of_spans(book)
    if symbols and whole >= least:
        yield f"About {percent(1 - coverage)} of those spans had no prices for {listing(symbols)}."


def _shares(book: Report) -> Iterator[str]:
    shares = np.nan_to_num(book["share"])
    if np.count_nonzero(shares) < 2:
        return
    order = np.argsort(-shares, kind="stable").tolist()

    def worded(places: list[int]) -> str:
        return listing([f"{book['symbols'][i]} {_share(shares[i])}" for i in places], _NAMED)

    sentence = f"Shares of the risk: {worded([i for i in order if shares[i] > 0])}."
    if hedges := [i for i in reversed(order) if shares[i] < 0]:
        sentence += f" Hedges, which lower it: {worded(hedges)}."
    known = zip(book["symbols"], book["share"], strict=True)
    if new := [key for key, share in known if math.isnan(share) and key not in book["unpriced"]]:
        sentence += f" There are too few price moves to tell for {listing(new)}."
    yield sentence


def _share(share: float) -> str:
    return f"{share:.0%}" if abs(share) >= 0.1 else percent(share)


def _correlations(book: Report) -> Iterator[str]:
    firsts, seconds = np.triu_indices(len(book["symbols"]), 1)
    values = book["correlation"][firsts, seconds]
    if not (known := np.isfinite(values).sum()):
        return

    def pair(place: np.intp) -> str:
        return f"{book['symbols'][firsts[place]]} and {book['symbols'][seconds[place]]}"

    high, low = np.nanargmax(values), np.nanargmin(values)
    if known == 1:
        yield f"The correlation of {pair(high)} is {values[high]:z.2f}."
    else:
        yield (
            f"Correlations average {np.nanmean(values):z.2f}, from {values[low]:z.2f} "
            f"({pair(low)}) to {values[high]:z.2f} ({pair(high)})."
        )


def _holdings(book: Report) -> Iterator[str]:
    values = book["positions"]
    long, short = values[values > 0].sum(), abs(values[values < 0].sum())
    sentence = (
        f"The book has {count(len(values), 'position')}, {money(long)} long and {money(short)} "
        "short."
    )
    if book["nights"]:
        sentence += " Its risk takes in moves overnight."
        if book["breaks"]:
            sentence += f" It leaves out those over longer breaks ({book['breaks']:,} so far)."
    elif book["breaks"]:
        sentence += f" Its risk leaves out moves over session breaks ({book['breaks']:,} so far)."
    if book["others"]:
        sentence += f" {count(book['others'], 'row')} of other symbols went unused."
    yield sentence


def _held(book: Report, symbols: list[str]) -> str:
    values = dict(zip(book["symbols"], book["positions"], strict=True))
    ranked = sorted(symbols, key=lambda key: -abs(values[key]))
    share = sum(abs(values[key]) for key in symbols) / np.abs(book["positions"]).sum()
    named = listing([f"{key} ({money(values[key])})" for key in ranked])
    return f"{named}, {percent(share)} of the gross value"


def _unpriced(reports: Reports, units: Units) -> str | None:
    book = plain(reports)["portfolio"]
    if not book["unpriced"]:
        return None
    return (
        f"No price has come for {_held(book, book['unpriced'])}. The risk leaves that out. Check "
        "that nodes.portfolio.positions spells each symbol as the data does."
    )


def _stale(reports: Reports, units: Units) -> str | None:
    book = plain(reports)["portfolio"]
    if not book["stale"]:
        return None
    longest = max(book["silence"][book["symbols"].index(key)] for key in book["stale"])
    return (
        f"Prices are stale for {_held(book, book['stale'])}: no new one has come for up to "
        f"{length(longest)} of trading, so the risk misses any move since. If such a silence is "
        "usual, raise nodes.portfolio.stale."
    )


def _short_history(reports: Reports, units: Units) -> str | None:
    book = plain(reports)["portfolio"]
    if not (newcomers := _newcomers(book)):
        return None
    return (
        f"Prices cover only {percent(_partly_priced(book)[1])} of the run for "
        f"{_held(book, newcomers)}. The risk rests on that little, or on the book without it, and "
        "may be well out. Give a longer history, or hold the value in a like symbol that has one."
    )


def _clock_change(reports: Reports, units: Units) -> str | None:
    return prices.CLOCKS_CHANGED if plain(reports)["portfolio"]["clock_changes"] else None


def _unproved(reports: Reports, units: Units) -> str | None:
    clean, book = plain(reports)["clean"], plain(reports)["portfolio"]
    if not clean["pending"]:
        return None
    held = {symbol.casefold() for symbol in book["symbols"]}
    is_held = clean.get("key") is None or str(clean["key"]).casefold() in held
    return prices.unproved(clean) if is_held else None


JOB = Job(
    findings,
    front_page=("portfolio",) * 4,
    withholds={**prices.WITHHOLDS, "keys_apart": ()},
    suspicions=(
        Suspicion("unpriced", ("portfolio",), _unpriced),
        Suspicion("stale", ("portfolio",), _stale),
        Suspicion("short_history", ("portfolio",), _short_history),
        Suspicion("clock_change", ("portfolio",), _clock_change),
        Suspicion("unproved_price", ("clean", "portfolio"), _unproved, "spikes"),
        *prices.SUSPICIONS,
    ),
    titles={**prices.TITLES, "portfolio": "risk of the book"},
    attention=prices.attention,
    is_about_all_keys=True,
)
