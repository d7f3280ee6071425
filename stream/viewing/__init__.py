"""Plots of what a graph has seen: in a report, in a live view and in a notebook."""

from .notebook import plot

__all__ = ["plot"]
