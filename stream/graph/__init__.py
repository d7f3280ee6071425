"""Kernels wired together, with state for each key."""
