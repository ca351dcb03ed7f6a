"""`Fit`, and what it shows."""
