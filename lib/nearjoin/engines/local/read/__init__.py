"""Read local files as Arrow batches, with the types that Spark gives them."""
