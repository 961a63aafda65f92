"""Studies of nearjoin alone. catalogue.py lists them."""
