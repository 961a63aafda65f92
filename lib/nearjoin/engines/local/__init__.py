"""The engine in the caller's process: pyarrow and the kernels, on threads."""
