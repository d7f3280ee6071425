"""Linear models, all on one least-squares core."""
