"""The job `portfolio`: what its report means for the whole book, in plain sentences."""

import math
from collections.abc import Iterator

import numpy as np

from . import backtests, prices
from .job import Job, Reports, Suspicion, Units
from .market_words import Report, count, length, listing, money, percent, plain, the_next

_NAMED = 5


def findings(reports: Reports, units: Units) -> list[str]:
    if not (book := plain(reports).get("portfolio")):
        return []
    topics = _risk, backtests.of_spans, _shares, _correlations, _holdings
    said = [sentence for topic in topics for sentence in topic(book)]
    if offset := plain(reports).get("clean", {}).get("offset"):
        said.insert(
            0, f"These hold only if each position is its units times the offset, {offset:g}."
        )
    return said


def _risk(book: Report) -> Iterator[str]:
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
        if book["stale"]:
            sentence += f" That misses any move in {listing(book['stale'])}, for want of prices."
        yield sentence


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
    if book["breaks"]:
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


JOB = Job(
    findings,
    front_page=("portfolio",) * 4,
    withholds={**prices.WITHHOLDS, "keys_apart": ()},
    suspicions=(
        Suspicion("unpriced", ("portfolio",), _unpriced),
        Suspicion("stale", ("portfolio",), _stale),
        *prices.SUSPICIONS,
    ),
    titles={**prices.TITLES, "portfolio": "risk of the book"},
    attention=prices.attention,
    is_about_all_keys=True,
)
