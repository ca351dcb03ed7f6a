"""Observations as arrays of fixed shape: their layout, holes and temporal aggregation."""
