"""A specification and a panel become a fit."""
