"""Correlated observation errors, factorised once for each pattern of missing cells."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssmjax.kalman.model.checks import known
from ssmjax.kalman.numerics.linalg import decorrelate_cov


def count_patterns(y: Array) -> int | None:
    """A bound on the patterns of missing cells, or None if grouping by them would not pay.

    It is a power of two, so that similar data share a compiled program.
    """
    if (values := known(y)) is None:
        return None
    bound = 1 << (len(np.unique(np.isnan(values), axis=0)) - 1).bit_length()
    return bound if bound < len(values) else None


class Groups(NamedTuple):
    """Periods whose observed errors ``e`` have one covariance: ``J e`` has variances ``d``."""

    J: Float[Array, "groups series series"]
    d: Float[Array, "groups series"]  # one for a missing cell
    observed: Bool[Array, "groups series"]
    group: Int[Array, " time"] | slice  # each period's group

    def times(self, A: Array, X: Array) -> Array:
        """Each period's ``A @ X``, where ``A`` is by group and ``X`` is constant or by period."""
        if X.ndim == 2:
            return (A @ X)[self.group]
        return (A[self.group] * X.mT).sum(-1)[..., None] if X.shape[-1] == 1 else A[self.group] @ X


def group_periods(H: Array, observed: Array, patterns: int | None) -> Groups:
    """Factorise ``H`` for up to this many ``patterns``; without a number, for every period."""
    group: Array | slice = slice(None)
    if patterns is not None and H.ndim == 2:
        words = jnp.packbits(jnp.pad(observed, ((0, 0), (0, -len(H) % 64))), axis=1).view(np.uint64)
        _, first, index = jnp.unique(words, True, True, axis=0, size=patterns)
        observed, group = observed[first], jnp.ravel(index)
    both = observed[:, :, None] & observed[:, None, :]
    J, d = jax.vmap(decorrelate_cov)(jnp.where(both, H, jnp.eye(H.shape[-1])))
    return Groups(J, d, observed, group)
