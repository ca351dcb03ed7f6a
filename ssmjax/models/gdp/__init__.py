"""GDP from its components: the two sides, totals, balancing and bands."""
