"""The job `ticks`: what its reports mean for one symbol, in plain sentences."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from . import backtests, prices
from .backtests import SIGNIFICANT
from .job import ZONE, Job, Reports, Units
from .market_words import Nodes, count, money, move, percent, plain, the_next, time_of_day

_AUTOCORRELATION = 0.05
_NOTABLE_RATIO = 1.25
_LEAST_RETURNS = 100
_LEAST_PAIRS = 10
_MOST_STALE = 0.05  # of those pairs
_LEAST_SLOTS = 4
_MANY_SESSIONS = 60  # enough that a change of the clocks may well lie among them


def findings(reports: Reports, units: Units | None = None) -> list[str]:
    """The sentences for one key, most useful first. A node that is absent is passed over."""
    nodes, has_zone = plain(reports), ZONE in (units or {})
    topics = (
        *(prices.crashes, _horizon, _risk, _no_horizon, _volatility, _shifts, _jumps),
        *(partial(_pattern, has_zone=has_zone), _beta, _whiteness, prices.cleaning, _breaks),
    )
    return [sentence for topic in topics for sentence in topic(nodes)]


def _size(nodes: Nodes, change: float) -> str:
    """A log return as a share of the price, or as a difference if prices have an offset."""
    if offset := nodes.get("clean", {}).get("offset"):
        return money(change * (nodes["clean"]["price"] + offset))
    return move(change)


def _horizon(nodes: Nodes) -> Iterator[str]:
    horizon = nodes.get("horizon")
    if horizon and not math.isnan(horizon["value_at_risk"]):
        yield (
            f"Value at risk: in {the_next(horizon['span'])} the price has a "
            f"{percent(horizon['risk_level'])} chance of falling more than "
            f"{_size(nodes, horizon['value_at_risk'])}, and such falls "
            f"average {_size(nodes, horizon['expected_shortfall'])}."
        )
        yield from backtests.last_breach(horizon)
        if horizon["clock_changes"]:
            yield prices.CLOCKS_CHANGED
        yield from backtests.of_spans(horizon)


def _no_horizon(nodes: Nodes) -> Iterator[str]:
    horizon = nodes.get("horizon")
    if horizon and math.isnan(horizon["value_at_risk"]):
        why = backtests.why_none(horizon, "horizon")
        yield f"There is no value at risk for {the_next(horizon['span'])}: {why}."


def _risk(nodes: Nodes) -> Iterator[str]:
    risk, vol = nodes.get("risk"), nodes.get("vol")
    if not risk or "quantile" not in risk:
        return
    level, deviation = risk["risk_level"], math.sqrt(vol["next_variance"]) if vol else None
    if deviation is not None and math.isnan(risk["quantile"] * deviation):
        yield (
            f"No value at risk yet, after {count(risk['rows'], 'tick')}: it needs 20 price moves "
            f"and then about {1 / level:,.0f} ticks."
        )
    elif deviation is not None:
        yield (
            f"Value at risk: the next tick has a {percent(level)} chance of falling more than "
            f"{_size(nodes, risk['quantile'] * deviation)} below its forecast, and such falls "
            f"average {_size(nodes, risk['shortfall'] * deviation)}."
        )
    yield from backtests.sentences(risk, count(risk["n"], "tick"))


def _volatility(nodes: Nodes) -> Iterator[str]:
    realised = nodes.get("realised")
    if not realised or realised["rows"] - realised["missing"] < _LEAST_RETURNS:
        return
    if not realised["robust_variance"] > 0:
        yield "The price has not moved."
        return
    size = _size(nodes, math.sqrt(realised["robust_variance"]))
    sentence = f"Realised volatility is {size} over the whole run, not annualised"
    vol, mean = nodes.get("vol"), nodes.get("mean")
    if vol and mean and mean["sigma2"] > 0 and vol["next_variance"] > 0:
        ratio = math.sqrt(vol["next_variance"] / mean["sigma2"])
        sentence += f"; volatility per tick is now {ratio:.2g} times its average"
    yield f"{sentence}."
    bounce = math.sqrt(realised["tick_variance"] / realised["robust_variance"])
    # The kernel estimate is itself noisy on a short recording.
    if bounce > _NOTABLE_RATIO and realised["rows"] >= 10 * _LEAST_RETURNS:
        yield (
            f"Prices bounce: adding up squared tick returns would give {bounce:.1f} times that "
            "volatility. Do not scale the risk of a tick up to longer horizons."
        )


def _shifts(nodes: Nodes) -> Iterator[str]:
    shift = nodes.get("shift", {})
    counts = {way: shift.get(f"variance_{way}") for way in ("rose", "fell")}
    if changes := [f"{way} {count(number, 'time')}" for way, number in counts.items() if number]:
        yield (
            f"Volatility per tick changed level: it {' and '.join(changes)}. The figures for the "
            "whole run mix those levels."
        )


def _jumps(nodes: Nodes) -> Iterator[str]:
    realised, shape = nodes.get("realised"), nodes.get("shape")
    if realised and realised["jumps"]:
        sentence = f"The price made {count(realised['jumps'], 'jump')}"
        if realised["p_value"] < SIGNIFICANT:
            sentence += f"; jumps account for {percent(realised['jump_share'])} of its variance"
        yield f"{sentence}. The output realised.jump marks the ticks."
    if shape and shape["n"] >= _LEAST_RETURNS and shape["kurtosis"] > 3:
        yield (
            f"Returns have heavy tails: excess kurtosis {shape['kurtosis']:,.0f}, "
            f"skewness {shape['skewness']:z.1f}."
        )


def _pattern(nodes: Nodes, has_zone: bool) -> Iterator[str]:
    pattern = nodes.get("pattern")
    if not pattern or pattern["rows"] < 10 * _LEAST_RETURNS:
        return
    zone = f" {pattern['time_zone'] or 'UTC'}" if has_zone else ""
    is_usual = 2 * pattern["visits"] >= pattern["visits"].max()  # a rare slot shows little
    factor = np.where(is_usual, pattern["factor"], np.nan)
    if np.isfinite(factor).sum() >= _LEAST_SLOTS and np.nanmax(factor) > _NOTABLE_RATIO:
        slot = int(np.nanargmax(factor))
        start, length = pattern["start"][slot], pattern["start"][1]
        yield (
            f"Volatility was highest from {time_of_day(start)} to {time_of_day(start + length)}"
            f"{zone}, at {factor[slot]:.1f} times the average."
        )
    is_said = has_zone or nodes.get("horizon", {}).get("clock_changes")
    if not is_said and nodes.get("ret", {}).get("breaks", 0) >= _MANY_SESSIONS:
        yield (
            "Times of day are as stamped. If that is UTC and the market changes its clocks, give "
            "its zone, as in --set source.time_zone=America/New_York."
        )


def _beta(nodes: Nodes) -> Iterator[str]:
    beta, reference = nodes.get("beta"), nodes.get("reference", {})
    name = reference.get("reference")
    if name and not reference["prices"]:
        yield f"There is no beta: the reference symbol {name!r} has had no price."
    elif beta and beta["n"] >= _LEAST_PAIRS and beta["stale"] > _MOST_STALE * beta["n"]:
        if abs(beta["correlation"]) < 1 - 1e-12:
            yield (
                "There is no sound beta: the symbol often has no price in an interval, which pulls "
                "it towards 0. Raise nodes.reference.every, or use the job portfolio."
            )
    # The reference itself has a correlation of 1, and nothing to learn from it.
    elif beta and beta["n"] >= _LEAST_PAIRS and abs(beta["correlation"]) < 1 - 1e-12:
        first = reference.get("first_key")
        whose = (
            ""
            if name or first is None
            else f" That symbol is {first}; nodes.reference.key sets another."
        )
        yield (
            f"Beta to {name or 'the first symbol seen'} is {beta['beta']:z.2f} (standard error "
            f"{beta['beta_stderr']:.2f}), with correlation {beta['correlation']:z.2f} over "
            f"{beta['n']:,} intervals.{whose}"
        )


def _whiteness(nodes: Nodes) -> Iterator[str]:
    for name, flaw in (
        ("white", "Returns are still partly predictable: z"),
        ("white2", "The model misses some clustering of volatility: z squared"),
    ):
        report = nodes.get(name)
        if report and report["n"] >= _LEAST_RETURNS and report["sequential_p_value"] < SIGNIFICANT:
            lag = 1 + int(np.argmax(np.abs(report["acf"][1:])))
            if abs(report["acf"][lag]) > _AUTOCORRELATION:
                yield f"{flaw} has autocorrelation {report['acf'][lag]:.2f} at lag {lag}."


def _breaks(nodes: Nodes) -> Iterator[str]:
    returns = nodes.get("ret", {})
    if breaks := returns.get("breaks"):
        change = returns["break_return"]
        total = f"{math.expm1(min(change, 700)):+z.2%}"
        if nodes.get("clean", {}).get("offset"):
            total = _size(nodes, change)
        sentence = (
            f"The figures leave out the price change over {count(breaks, 'session break')}, "
            f"{total} in all."
        )
        horizon = nodes.get("horizon")
        if horizon and horizon["breaks"] < breaks:
            sentence += (
                f" Only the value at risk for {the_next(horizon['span'])} takes in the "
                f"{breaks - horizon['breaks']:,} that were shorter than its span."
            )
        yield sentence


JOB = Job(
    findings,
    front_page=("horizon", "risk", "risk", "vol", "mean"),
    withholds={**prices.WITHHOLDS, "keys_apart": ("reference", "beta")},
    suspicions=prices.SUSPICIONS,
    titles={
        **prices.TITLES,
        "bars": "bars",
        "ret": "returns",
        "mean": "return model",
        "mean.residual": "unforecast returns",
        "vol": "volatility",
        "vol.z": "surprises",
        "risk": "risk of the next tick",
        "shift": "shifts in volatility",
        "white": "leftover correlation",
        "z2": "squared surprises",
        "white2": "leftover clustering",
        "realised": "realised variance",
        "shape": "shape of returns",
        "pattern": "the day's pattern",
        "reference": "reference price",
        "beta": "beta",
        "horizon": "risk over a span",
    },
    attention=prices.attention,
)
