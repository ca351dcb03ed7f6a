"""The exact diffuse start, and what the data resolve of it."""
