"""CSV files, as people and tools write them."""
