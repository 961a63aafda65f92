"""`--measure learned`: find candidates, learn a model from a sample of them, and score them all."""
