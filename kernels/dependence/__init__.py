"""Serial dependence."""
