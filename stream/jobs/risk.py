"""The job `ticks`: what its reports mean for one symbol, in plain sentences."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from .job import ZONE, Job, Reports, Units

Report = Mapping[str, Any]
Nodes = Mapping[str, Report]

# A long recording makes every flaw significant, so a flaw must also be large enough to matter.
_SIGNIFICANT = 0.01
_RATE_TOLERANCE = 1.2  # as a ratio to the promised rate
_CLUSTERING = 2.0  # the rate after a breach, as a ratio to the overall rate
_AUTOCORRELATION = 0.05
_NOTABLE_RATIO = 1.25

_EXPECTED_BREACHES = 5
_LEAST_RETURNS = 100
_LEAST_PAIRS = 10
_LEAST_SLOTS = 4


def findings(reports: Reports, units: Units | None = None) -> list[str]:
    """The sentences for one key, most useful first. A node that is absent is passed over."""
    nodes = {name: channels[None] for name, channels in reports.items() if None in channels}
    pattern = partial(_pattern, zone=" UTC" if ZONE in (units or {}) else "")
    topics = _risk, _backtest, _volatility, _shifts, _jumps, pattern, _beta, _whiteness, _cleaning
    return [sentence for topic in topics for sentence in topic(nodes)]


def _risk(nodes: Nodes) -> Iterator[str]:
    risk, vol = nodes.get("risk"), nodes.get("vol")
    if not risk or not vol or "quantile" not in risk:
        return
    level, deviation = risk["risk_level"], math.sqrt(vol["next_variance"])
    if math.isnan(risk["quantile"] * deviation):
        yield (
            f"No value at risk yet, after {_count(risk['rows'], 'tick')}: it needs 20 price moves "
            f"and then about {1 / level:,.0f} ticks."
        )
        return
    yield (
        f"Value at risk: the next tick has a {_percent(level)} chance of falling more than "
        f"{_move(risk['quantile'] * deviation)} below its forecast, and such falls average "
        f"{_move(risk['shortfall'] * deviation)}."
    )


def _backtest(nodes: Nodes) -> Iterator[str]:
    risk = nodes.get("risk")
    if not risk or not risk["n"]:
        return
    level, rate = risk["risk_level"], risk["rate"]
    record = f"Backtest: {rate:.2%} of {_count(risk['n'], 'tick')} breached the value at risk"
    if risk["n"] * level < _EXPECTED_BREACHES:
        yield f"{record}. That is too few to judge by; wait for {_EXPECTED_BREACHES / level:,.0f}."
        return
    differs = risk["kupiec_p_value"] < _SIGNIFICANT
    if differs and rate > level * _RATE_TOLERANCE:
        yield f"{record}, not {_percent(level)}. It understates the risk: allow a margin."
    elif differs and rate < level / _RATE_TOLERANCE:
        yield f"{record}, not {_percent(level)}. It errs on the safe side."
    else:
        verdict = "close to" if differs else "within chance of"
        yield f"{record}, {verdict} the {_percent(level)} promised."
    if risk["christoffersen_p_value"] < _SIGNIFICANT and risk["repeat_rate"] > _CLUSTERING * rate:
        yield (
            f"Breaches come in runs: {_percent(risk['repeat_rate'])} of them were followed at once "
            "by another, so allow a margin after one."
        )


def _volatility(nodes: Nodes) -> Iterator[str]:
    realised = nodes.get("realised")
    if not realised or realised["rows"] - realised["missing"] < _LEAST_RETURNS:
        return
    if not realised["robust_variance"] > 0:
        yield "The price has not moved."
        return
    sentence = f"Realised volatility is {_move(math.sqrt(realised['robust_variance']))} in all"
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
    if changes := [f"{way} {_count(number, 'time')}" for way, number in counts.items() if number]:
        yield (
            f"Volatility per tick changed level: it {' and '.join(changes)}. The figures for the "
            "whole run mix those levels."
        )


def _jumps(nodes: Nodes) -> Iterator[str]:
    realised, shape = nodes.get("realised"), nodes.get("shape")
    if realised and realised["jumps"]:
        sentence = f"The price made {_count(realised['jumps'], 'jump')}"
        if realised["p_value"] < _SIGNIFICANT:
            sentence += f"; jumps account for {_percent(realised['jump_share'])} of its variance"
        yield f"{sentence}. The output realised.jump marks the ticks."
    if shape and shape["n"] >= _LEAST_RETURNS and shape["kurtosis"] > 3:
        yield (
            f"Returns have heavy tails: excess kurtosis {shape['kurtosis']:,.0f}, "
            f"skewness {shape['skewness']:z.1f}."
        )


def _pattern(nodes: Nodes, zone: str) -> Iterator[str]:
    pattern = nodes.get("pattern")
    if not pattern or pattern["rows"] < 10 * _LEAST_RETURNS:
        return
    factor = np.asarray(pattern["factor"], float)
    if np.isfinite(factor).sum() >= _LEAST_SLOTS and np.nanmax(factor) > _NOTABLE_RATIO:
        slot = int(np.nanargmax(factor))
        start, length = pattern["start"][slot], pattern["start"][1]
        yield (
            f"Volatility was highest from {_time(start)} to {_time(start + length)}{zone}, at "
            f"{factor[slot]:.1f} times the average."
        )


def _beta(nodes: Nodes) -> Iterator[str]:
    beta, reference = nodes.get("beta"), nodes.get("reference", {})
    name = reference.get("reference")
    if name and not reference["prices"]:
        yield f"There is no beta: the reference symbol {name!r} has had no price."
    # The reference itself has a correlation of 1, and nothing to learn from it.
    elif beta and beta["n"] >= _LEAST_PAIRS and abs(beta["correlation"]) < 1 - 1e-12:
        yield (
            f"Beta to {name or 'the first symbol seen'} is {beta['beta']:z.2f} (standard error "
            f"{beta['beta_stderr']:.2f}), with correlation {beta['correlation']:z.2f} over "
            f"{beta['n']:,} intervals."
        )


def _whiteness(nodes: Nodes) -> Iterator[str]:
    for name, flaw in (
        ("white", "Returns are still partly predictable: z"),
        ("white2", "The model misses some clustering of volatility: z squared"),
    ):
        report = nodes.get(name)
        if report and report["n"] >= _LEAST_RETURNS and report["p_value"] < _SIGNIFICANT:
            lag = 1 + int(np.argmax(np.abs(report["acf"][1:])))
            if abs(report["acf"][lag]) > _AUTOCORRELATION:
                yield f"{flaw} has autocorrelation {report['acf'][lag]:.2f} at lag {lag}."


def _cleaning(nodes: Nodes) -> Iterator[str]:
    quotes, clean, returns = (nodes.get(name, {}) for name in ("price", "clean", "ret"))
    counts = {
        "zero or negative price": quotes.get("nonpositive", 0) + clean.get("nonpositive", 0),
        "crossed quote": quotes.get("crossed", 0),
        "spike": clean.get("spikes", 0),
    }
    if removed := [_count(number, noun) for noun, number in counts.items() if number]:
        yield f"Cleaning removed {', '.join(removed)}."
    if jumps := clean.get("jumps"):
        yield f"{_count(jumps, 'large move')} proved real, after one tick was withheld for each."
    if breaks := returns.get("breaks"):
        yield (
            f"The figures leave out the price change over {_count(breaks, 'session break')}, "
            f"{math.expm1(min(returns['break_return'], 700)):+z.2%} in all."
        )


def _count(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def _percent(share: float) -> str:
    return f"{_digits(100 * share)}%"


def _move(size: float) -> str:
    return _percent(size) if size >= 0.001 else f"{_digits(1e4 * size)} bp"


def _digits(value: float) -> str:
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def _time(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours:02}:{minutes:02}"


JOB = Job(
    findings, front_page=("risk", "vol", "mean"), withholds={"keys_apart": ("reference", "beta")}
)
