"""Stage 3: map the rows to keys, shuffle them by bucket and verify the candidates."""
