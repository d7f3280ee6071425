"""Kernels wired together as one compiled program, with state for each key."""
