"""Saving a run so that it can carry on after a crash."""
