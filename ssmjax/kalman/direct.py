"""Observations taken as they come: the update works on a matrix with a row per series."""

import jax.numpy as jnp
from jax import Array

from ssmjax.kalman.diffuse import first_column
from ssmjax.kalman.linalg import FUSED_PIVOTS, matmul, reciprocal
from ssmjax.kalman.steps import CovUpdate, Update, log_density, update_cov
from ssmjax.kalman.system import Problem, Start, System

CONTRADICTION = 1e-6  # relative miss at which an observation known in advance is impossible


class Direct:
    """How the forward pass meets the data. ``Collapsed`` has the same members."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.inputs = (problem.y[..., None], problem.observed)  # sliced by period into ``x``
        self.calls_lapack = problem.y.shape[1] > FUSED_PIVOTS

    def update_cov(self, P: Array, now: System, x: tuple[Array, Array]) -> CovUpdate:
        """The half of an update that depends only on which cells are observed."""
        return update_cov(P, now.Z, now.H, x[1])

    def update_mean(self, half: CovUpdate, a: Array, now: System, x: tuple[Array, Array]) -> Update:
        """The other half."""
        return half.update_mean(a, first_column(x[0], a.shape[1]) - matmul(now.Z, a))

    def gram(self, prior: Start, new: Update) -> Array:
        """``V' F⁻¹ V`` for each period's matrix of innovations."""
        return jnp.einsum("tpi,tp,tpj->tij", new.surprise, reciprocal(new.variance), new.surprise)

    def log_density(self, prior: Start, new: Update, delta: Array) -> Array:
        """The log density of all the data, with the columns of means combined by ``delta``."""
        system, _, y, observed = self.problem
        e, d = (new.surprise * delta).sum(axis=-1), new.variance
        impossible = observed & (d == 0) & (jnp.abs(e) > CONTRADICTION * jnp.abs(y).max())
        value = jnp.where(impossible.any(), -jnp.inf, log_density(e, d))
        # Negative variances are failure, unless they were asked for as pseudo-variances.
        return jnp.where(jnp.any(d < 0) & jnp.all(system.h >= 0), jnp.nan, value)
