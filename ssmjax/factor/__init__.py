"""The one factor model behind every fit: its likelihood, smoother and estimator, on arrays."""
