"""Smoothing, trend and season."""
