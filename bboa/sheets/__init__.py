"""Tables in files: how they are found, what their cells mean, and how they are written."""
