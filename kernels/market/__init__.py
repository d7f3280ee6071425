"""Prices and their risk: cleaning, bars, realised measures, value at risk and beta."""
