"""What a task does: plain functions from Arrow batches to Arrow batches, on either engine."""
