"""From bytes to cells, and from batches to bytes."""
