"""The linear Gaussian model: as users write it, checked, and in the recursions' letters."""
