"""The right results, obtained without nearjoin's code, and the grading against them."""
