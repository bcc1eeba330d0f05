"""Opening a results folder in Python."""
