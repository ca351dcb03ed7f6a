"""The one likelihood and smoother: collapse the fast series, step by quarters, take the score."""
