"""The tables, raw figures and plots that the benchmark writes."""
