"""Robots' logs, from the extra `robotics`."""
