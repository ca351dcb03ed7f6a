"""Observations taken as they come: the update works on a matrix with a row per series."""

import jax.numpy as jnp
from jax import Array, lax

from ssmjax.kalman.diffuse.augmentation import first_column
from ssmjax.kalman.model.system import Problem, Start, System, apply, mirror
from ssmjax.kalman.numerics.linalg import (
    FUSED_PIVOTS,
    ROUNDING,
    diagonal,
    everywhere,
    matmul,
    reciprocal,
)
from ssmjax.kalman.steps import CovUpdate, Update, log_density, update_cov

CONTRADICTION = 1e-6  # relative miss at which an observation known in advance is impossible
FEW_DIGITS = 1e-10  # a sum this small beside its terms has six digits or fewer


class Direct:
    """How the forward pass meets the data. ``Collapsed`` has the same members, and ``gram``."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.inputs = (problem.y[..., None], problem.observed)  # sliced by period into ``x``
        self.design = mirror(problem.system.Z)
        self.calls_lapack = problem.y.shape[1] > FUSED_PIVOTS

    def update_cov(self, P: Array, now: System, x: tuple[Array, Array]) -> CovUpdate:
        """The half of an update that depends only on which cells are observed."""
        return update_cov(P, self.design(now.Z), now.H, x[1])

    def update_mean(self, half: CovUpdate, a: Array, now: System, x: tuple[Array, Array]) -> Update:
        """The other half."""
        return half.update_mean(a, first_column(x[0], a.shape[1]) - matmul(self.design(now.Z), a))

    def innovations(self, prior: Start, new: Update) -> tuple[Array, Array]:
        """Rows and weights whose weighted cross products are each period's ``V' F⁻¹ V``."""
        return new.surprise, reciprocal(new.variance)

    def cell_weights(self, new: Update) -> Array:
        """What a squared error in each cell's innovation adds to those cross products."""
        return (new.J**2 * jnp.abs(reciprocal(new.variance))[..., None]).sum(axis=1)

    def cancels(self, prior: Start, new: Update, cushion: Array) -> Array:
        """The periods with a cell that tells of δ, but whose variance is lost in cancellation."""
        size = apply(self.problem.system.Z**2, diagonal(prior.P))
        tells = (new.surprise[..., 1:] ** 2 * cushion).sum(axis=-1) > FEW_DIGITS**2 * size
        lost = jnp.abs(new.variance) < FEW_DIGITS * size
        return jnp.any(self.problem.observed & tells & lost, axis=1)

    def log_density(self, prior: Start, new: Update, delta: Array) -> Array:
        """The log density of all the data, with the columns of means combined by ``delta``."""
        system, _, y, observed = self.problem
        e, d = (new.surprise * delta).sum(axis=-1), new.variance
        foreseen = observed & (d == 0)

        def contradicted() -> Array:
            terms = apply(jnp.abs(system.Z), jnp.abs((new.mean * delta).sum(axis=-1)))
            size = jnp.maximum((jnp.abs(y) + terms).max(axis=0), ROUNDING * jnp.abs(y).max())
            return jnp.any(foreseen & (jnp.abs(e) > CONTRADICTION * size))

        impossible = lax.cond(everywhere(~foreseen), lambda: False, contradicted)
        value = jnp.where(impossible, -jnp.inf, log_density(e, d))
        # Negative variances are failure, unless they were asked for as pseudo-variances.
        return jnp.where(jnp.any(d < 0) & jnp.all(system.h >= 0), jnp.nan, value)
