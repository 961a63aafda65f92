"""The search for each row's best partners when there is no limit."""
