"""Stage 4: from pairs to best partners, links or clusters."""
