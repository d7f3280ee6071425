"""Judging forecasts and acting on them."""
