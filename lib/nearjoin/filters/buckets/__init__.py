"""The search within a bucket, which the families share."""
