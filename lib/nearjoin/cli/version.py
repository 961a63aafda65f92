"""The package's version. The build reads it here, as the installed metadata is slow to load."""

VERSION = "0.1.0"
