"""Restrictions on the one factor model, as plain data."""
