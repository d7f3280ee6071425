"""Ready pipelines, runnable by name."""
