"""A regression of each target on the indicators that a factor model has completed."""
