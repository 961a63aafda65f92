"""What several contenders have in common."""
