"""The report as plain data, and how a figure is worded."""
