"""Arrays in, predictions out. The models know a space's geometry, and nothing of a search."""
