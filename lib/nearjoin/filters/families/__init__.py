"""The filter families, one to a file, and the constructions that only they use."""
