"""Decode and parse the bytes of CSV, JSON and plain text. Nothing here needs Spark."""
