"""Labels and units to arrays, and back."""
