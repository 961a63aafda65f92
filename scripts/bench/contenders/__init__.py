"""One file for each program that is timed.

A file holds `start(cores, **settings)`, a context manager that does the untimed preparation and
yields a `bench.job.Run`. Only the process that times a contender imports its file, so a peer that
is not installed affects no other case.
"""
