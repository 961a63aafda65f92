"""Stage 1: from the users' tables to checked rows of `id`, `value` and `block`."""
