"""What a fit consists of, and its saved form."""
