"""The graph as Python programs use it: arrays and tables in, and the same out."""
