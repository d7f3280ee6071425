"""Graphs on Apache Spark. Importing this does not load pyspark."""

from .frames import alerts, process, reports

__all__ = ["alerts", "process", "reports"]
