"""What an input is and how its files are written, whichever engine reads them."""
