"""Stage 2: from a sample of the rows to a filter and its partitions."""
