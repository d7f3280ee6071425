"""Pipelines described in TOML."""
