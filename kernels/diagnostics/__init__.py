"""Hypothesis tests on a series or on residuals."""
