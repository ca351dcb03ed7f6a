"""Student-t weights for single idiosyncratic shocks, such as a strike or a tax change.

A shock's precision is multiplied by a weight with a gamma prior, capped at 1. The likelihood given
the weights, plus ``log_prior``, is the objective. ``reweighted`` is its EM step, which cannot lower
it (Lange, Little and Taylor, 1989).
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

DEGREES = 5.0  # of freedom
CORE = 2.0  # standard deviations within which a shock has full weight


def reweighted(weights: Any, on_weights: Any) -> Array:
    """From the likelihood's gradient, which gives each shock's expected square."""
    squares = 1 / weights - 2 * on_weights
    return jnp.minimum((DEGREES + CORE**2) / (DEGREES + squares), 1.0)


def log_prior(weights: Array | None) -> Array | float:
    """Zero at full weight, and negative below it."""
    if weights is None:
        return 0.0
    return 0.5 * jnp.sum((DEGREES + CORE**2 - 1) * jnp.log(weights) + DEGREES * (1 - weights))
