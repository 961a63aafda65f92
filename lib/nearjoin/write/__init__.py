"""The result folder, which gets a whole result or stays as it was."""
