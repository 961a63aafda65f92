"""The engine for more than one machine. No other package imports PySpark."""
