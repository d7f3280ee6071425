"""Power by frequency."""
