"""Seeded random processes, as streams of any length in bounded memory."""

from .models import arima, fractional, garch
from .noise import drift, gauss_markov, outliers, quantisation, random_walk, white
from .process import Process, Stream
from .text import parse

__all__ = [
    "Process",
    "Stream",
    "arima",
    "drift",
    "fractional",
    "garch",
    "gauss_markov",
    "outliers",
    "parse",
    "quantisation",
    "random_walk",
    "white",
]
