"""Kernels that raise alerts."""
