"""A table that has been read, and what its cells mean."""
