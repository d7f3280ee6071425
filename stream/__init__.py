"""Graphs of kernels, and everything that runs them."""

from .errors import CheckpointError, ConfigError, RunError
from .graph.graph import Graph

__all__ = ["CheckpointError", "ConfigError", "Graph", "RunError"]
