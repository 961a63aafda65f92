"""Read files, catalog tables and data sources as DataFrames."""
