"""What a task does under `--measure learned`, from a row's cells to links and clusters."""
