"""The operations on tables that jobs are written in, and the two engines that have them."""
