"""The stages of a job, in dataflow order: prepare, plan, search, resolve, evaluate."""
