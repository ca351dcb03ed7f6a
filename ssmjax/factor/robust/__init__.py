"""The kernel's inputs in turbulent months: volatility, weights and shifted loadings."""
