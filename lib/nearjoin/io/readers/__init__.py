"""Read inputs. `reading.read_table` gives a table, and `first_rows` a glance without Spark."""
