"""Many series collapsed to the size of the state (after Jungbacker and Koopman, 2015).

A period's observations enter only through ``C = Z' H⁻¹ Z`` and ``b = Z' H⁻¹ y``, which a few matrix
products give for all periods at once. The update never inverts ``C`` or ``P``, so either may be
singular: a period may have fewer cells than states, or none.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssmjax.kalman.diffuse.augmentation import first_column
from ssmjax.kalman.model.system import Problem, Start, System, apply
from ssmjax.kalman.numerics.linalg import (
    FUSED_PIVOTS,
    decorrelate_cov,
    invert,
    log_abs,
    matmul,
    reciprocal,
    solve_triangular,
    symmetrise,
)
from ssmjax.kalman.observations.patterns import group_periods
from ssmjax.kalman.steps import LOG_2PI, Adjoint

NEARLY_EXACT = 1e-6  # ratio of noise to signal below which one series would swamp the rest of C


class CollapsedUpdate(NamedTuple):
    """The state after one period's observations."""

    mean: Float[Array, "states columns"]
    pull: Float[Array, "states columns"]  # Z' F⁻¹ v
    cov: Float[Array, "states states"]
    X: Float[Array, "states states"]  # (I + C P)⁻¹, which is (I - K Z)'
    information: Float[Array, "states states"]  # Z' F⁻¹ Z
    det: Float[Array, "2"]  # the sign and logarithm of |F| / |H|

    def adjoint(self, filtered: Adjoint) -> Adjoint:
        """Carry the adjoint of the filtered state back to the predicted state."""
        N = self.information + matmul(matmul(self.X, filtered.N), self.X.T)
        return Adjoint(self.pull + matmul(self.X, filtered.r), symmetrise(N))


class _CovUpdate(NamedTuple):
    """The fields of a ``CollapsedUpdate`` that do not depend on the values observed."""

    cov: Array
    X: Array
    information: Array
    det: Array


def _independent(
    problem: Problem, whole_rows: bool, patterns: int | None
) -> tuple[Array, Array, Array]:
    """``Z``, ``h`` and ``y`` of an equivalent problem whose observation errors are independent."""
    system, _, y, observed = problem
    if system.independent:
        return system.Z, system.h, y
    if whole_rows:
        J, h = decorrelate_cov(system.H)
        return J @ system.Z, h, apply(J, y)
    groups = group_periods(system.H, observed, patterns)
    Z, y = (groups.times(groups.J, x) for x in (system.Z, y[..., None]))
    return Z, groups.d[groups.group], y[..., 0]


class Collapsed:
    """How the forward pass meets the data. The members are those of ``Direct``.

    ``whole_rows`` promises that ``H`` is constant and each period has all its cells or none, and
    ``patterns`` that there are no more patterns of missing cells than that.
    """

    def __init__(self, problem: Problem, whole_rows: bool, patterns: int | None) -> None:
        self.problem = problem
        self.calls_lapack = len(problem.start.P) > FUSED_PIVOTS
        self.Z, self.h, self.y = Z, h, y = _independent(problem, whole_rows, patterns)
        self.weight = w = jnp.where(problem.observed, reciprocal(h), 0.0)
        if Z.ndim == 3:
            C = jnp.einsum("tpi,tp,tpj->tij", Z, w, Z)
        else:  # one product for all periods, and only for one triangle
            i, j = np.triu_indices(Z.shape[1])
            position = np.zeros((Z.shape[1],) * 2, dtype=int)
            position[i, j] = position[j, i] = np.arange(len(i))
            C = (w @ (Z[:, i] * Z[:, j]))[:, position]
        self.inputs = (apply(Z.mT, w * y)[..., None], C)

    def is_accurate(self) -> Array:
        """Whether every observed cell has enough noise of its own to be collapsed."""
        signal = ((self.Z @ self.problem.system.W) * self.Z).sum(axis=-1)
        noisy = jnp.abs(self.h) > NEARLY_EXACT * jnp.abs(signal)
        return jnp.all(noisy if noisy.ndim == 1 else noisy | ~self.problem.observed)

    def update_cov(self, P: Array, now: System, x: tuple[Array, Array]) -> _CovUpdate:
        C = x[1]
        X, *det = invert(jnp.eye(len(P)) + matmul(C, P))
        return _CovUpdate(symmetrise(matmul(P, X)), X, matmul(X, C), jnp.stack(det))

    def update_mean(
        self, half: _CovUpdate, a: Array, now: System, x: tuple[Array, Array]
    ) -> CollapsedUpdate:
        v = first_column(x[0], a.shape[1]) - matmul(x[1], a)
        return CollapsedUpdate(a + matmul(half.cov, v), matmul(half.X, v), *half)

    def gram(self, prior: Start, new: CollapsedUpdate) -> Array:
        """The sum of ``V' F⁻¹ V``, without visiting the cells. Its first row is not right."""
        return -(prior.a.mT @ new.pull).sum(axis=0)

    def innovations(self, prior: Start, new: CollapsedUpdate) -> tuple[Array, Array]:
        # The misfit of the updated state, and then the cost of moving it, pull' P pull.
        misfit = first_column(self.y[..., None], new.mean.shape[-1]) - self.Z @ new.mean
        J, d = jax.vmap(decorrelate_cov)(prior.P)
        moves = jax.vmap(partial(solve_triangular, transposed=True))(J, new.pull)
        return jnp.concatenate([misfit, moves], axis=1), jnp.hstack([self.weight, d])

    def cell_weights(self, new: CollapsedUpdate) -> Array:
        own = jnp.maximum(jnp.abs(self.weight), jnp.abs(reciprocal(self.problem.system.h)))
        return jnp.where(self.problem.observed, own, 0.0)

    def cancels(self, prior: Start, new: CollapsedUpdate, cushion: Array) -> Array:
        return jnp.zeros(len(self.y), dtype=bool)  # every cell has noise of its own

    def _fit(self, mean: Array) -> Array:
        """The log density of the data given that the states equal ``mean``."""
        e = self.y - apply(self.Z, mean)
        observed = self.problem.observed
        cells = observed if self.h.ndim == 2 else observed.sum(axis=0, dtype=jnp.int32)
        return -0.5 * (jnp.sum(cells * (LOG_2PI + log_abs(self.h))) + jnp.sum(self.weight * e * e))

    def log_density(self, prior: Start, new: CollapsedUpdate, delta: Array) -> Array:
        # v' F⁻¹ v as the misfit of the updated state plus the cost of moving it: nothing cancels.
        before, after, pull = ((x * delta).sum(axis=-1) for x in (prior.a, new.mean, new.pull))
        value = self._fit(after) - 0.5 * (jnp.sum(pull * (after - before)) + new.det[:, 1].sum())
        return jnp.where(jnp.any(new.det[:, 0] < 0) & jnp.all(self.h >= 0), jnp.nan, value)

    def expected_log_density(self, means: Array, weights: Array, cov: Array) -> Array:
        """The log density of the data given the states, averaged over the states.

        Their mean is the first column of ``means``. Their covariance is ``cov`` plus the outer
        products of the other columns, times their ``weights``.
        """
        spread = self.weight[..., None] * (self.Z @ means[..., 1:]) ** 2 * weights[1:]
        return self._fit(means[..., 0]) - 0.5 * (jnp.sum(self.inputs[1] * cov) + spread.sum())
