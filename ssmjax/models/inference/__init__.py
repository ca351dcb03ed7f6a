"""Given estimates and data: paths, targets and news."""
