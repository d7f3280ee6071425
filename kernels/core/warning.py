"""Warnings that point at the user's own line."""

import sys
import warnings
from types import FrameType


def warn(message: str) -> None:
    """Tell of a guess, at the line of the user's program that led to it."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("driftline."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
