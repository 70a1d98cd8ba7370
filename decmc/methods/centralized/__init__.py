"""Methods that see all the data."""
