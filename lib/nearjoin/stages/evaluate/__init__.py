"""Stage 5: measure a result, by brute force or against known pairs."""
