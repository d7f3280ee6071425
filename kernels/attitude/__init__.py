"""Which way a sensor points."""
