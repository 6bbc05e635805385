"""Rows and columns from any file, as signals in time."""
