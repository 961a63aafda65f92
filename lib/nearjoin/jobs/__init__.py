"""The jobs. Each calls its stages in order, on whichever engine read its inputs."""
