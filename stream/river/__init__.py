"""Kernels as river's statistics, transformers and forecasters."""

from .wrappers import Forecaster, Statistic, Transformer

__all__ = ["Forecaster", "Statistic", "Transformer"]
