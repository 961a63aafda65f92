"""Places: paths and URIs, a folder on any file system, and the files that mark a result."""
