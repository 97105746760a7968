"""One flag a file, and the life cycle that they share."""
