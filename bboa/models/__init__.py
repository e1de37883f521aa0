"""Arrays in, predictions out. The models know nothing of a search, and import nothing else of bboa."""
