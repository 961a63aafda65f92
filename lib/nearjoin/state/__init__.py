"""What deduplication remembers from batch to batch."""
