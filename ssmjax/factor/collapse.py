"""The fast series, collapsed into the law of the factors given all of them.

Quasi-differencing removes each ``u``, and the series then enter only through the information
``Λ = Z′H⁻¹Z`` and ``h = Z′H⁻¹y`` (Jungbacker and Koopman, 2015), which need not be of full rank.
One backward sweep of that information leaves a forward Markov chain, on which the slow series are
filtered without another look at the fast ones.

A quarter's unknowns are ``Z``: its three months of factors, the earlier months in memory, and its
hole slots. ``z`` is the part of ``Z`` that it takes over from the quarter before, and ``ν`` what is
new: the factor shocks and its own holes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..kalman.linalg import cholesky, diagonal, matmul, solve_triangular, transpose
from .model import STEP, Params, Sample, by_quarter, lagged, month_slice


class Chain(NamedTuple):
    """``Z = mean + design·z + noise`` in each quarter, and the next ``z = handover·Z``."""

    loglikelihood: Float[Array, ""]  # of the fast series, without the constant in 2π
    initial_mean: Float[Array, " z"]
    initial_cov: Float[Array, "z z"]
    mean: Float[Array, "quarters Z"]
    design: Float[Array, "quarters Z z"]
    cov: Float[Array, "quarters Z Z"]
    handover: Float[Array, "quarters z Z"]


def collapse(params: Params, sample: Sample) -> Chain:
    """The likelihood of the fast series, and the factors and holes given them."""
    information, score, loglikelihood = _information(params, sample)
    quarters, handed, slots = sample.holes.handover.shape
    m, shocks = params.memory, STEP * params.shock_root.shape[1]
    z = m + handed
    E = _expansion(params, handed, slots)  # Z = E (z, ν)
    handover = jnp.zeros((quarters, z, len(E))).at[:, :m, :m].set(jnp.eye(m))
    handover = handover.at[:, m:, len(E) - slots :].set(sample.holes.handover)
    spare = jnp.all(sample.holes.pattern[:, handed:] == 0, axis=-1)
    prior = jnp.hstack([jnp.zeros((quarters, z)), jnp.ones((quarters, shocks)), spare])

    def eliminate(future: tuple, quarter: tuple) -> tuple[tuple, tuple]:
        (J, h), (information, score, prior, onward) = future, quarter
        joint = matmul(E.T, information) + jnp.diag(prior) + matmul(onward.T, matmul(J, onward))
        score = score + matmul(onward.T, h)
        C = cholesky(joint[z:, z:])
        inverse = solve_triangular(C, jnp.eye(len(C)))
        W, w = matmul(inverse, joint[z:, :z]), matmul(inverse, score[z:])
        root = matmul(E[:, z:], inverse.T)
        past = joint[:z, :z] - matmul(W.T, W), score[:z] - matmul(W.T, w)
        law = matmul(root, w), E[:, :z] - matmul(root, W), matmul(root, root.T)
        return past, (law, diagonal(C), w)

    (J, h), (law, pivots, w) = lax.scan(
        eliminate,
        (jnp.zeros((z, z)), jnp.zeros(z)),
        (information @ E, score @ E, prior, handover @ E),
        reverse=True,
    )
    P = jnp.pad(params.stationary_cov(), (0, handed))
    lu = jax.scipy.linalg.lu_factor(jnp.eye(z) + P @ J)
    P = jax.scipy.linalg.lu_solve(lu, P)
    loglikelihood += 0.5 * (jnp.sum(w**2) + h @ P @ h) - jnp.log(pivots).sum()
    loglikelihood -= 0.5 * jnp.log(jnp.abs(diagonal(lu[0]))).sum()
    return Chain(loglikelihood, P @ h, (P + P.T) / 2, *law, handover)


def _expansion(params: Params, handed: int, slots: int) -> Array:
    """The matrix that makes ``Z`` from ``(z, ν)``."""
    m, (_, q) = params.memory, params.shock_root.shape
    basis = jnp.eye(m + slots + STEP * q)
    rows, start = basis[:m], m + handed
    for _ in range(STEP):
        newest = params.transition @ rows[: params.transition.shape[1]]
        rows = jnp.vstack([newest + params.shock_root @ basis[start : start + q], rows])
        start += q
    return jnp.vstack([rows, basis[m : m + handed], basis[start:]])


def _information(params: Params, sample: Sample) -> tuple[Array, Array, Array]:
    """``Λ`` and ``h`` on each quarter's ``Z``, and the log density at ``Z = 0``."""
    fast = sample.fast
    delta, theta = params.loadings[:fast, 0], params.loadings[:fast, 1:]
    ar, variance = params.ar[:fast], params.variance[:fast]
    active, linked = sample.active[:, :fast], sample.linked[:, :fast]
    # A series' first month has nothing to difference with, and so has the stationary variance.
    psi = by_quarter(linked * ar)
    weight = by_quarter(active * jnp.where(linked, 1.0, 1 - ar**2) / variance)
    x = sample.values - delta
    e = by_quarter(x) - psi * by_quarter(lagged(x))
    firsts = jnp.sum(active & ~linked, axis=0)
    log_weights = firsts @ jnp.log1p(-(ar**2)) - active.sum(axis=0) @ jnp.log(variance)
    loglikelihood = 0.5 * (log_weights - jnp.sum(weight * e**2))

    size, width = STEP * params.factors + params.memory, params.stacked
    outer = (theta[:, :, None] * theta[:, None, :]).reshape(fast, width**2)
    own = (_per_month(weight, weight * psi**2) @ outer).reshape(-1, STEP + 1, width, width)
    cross = ((weight * psi) @ outer).reshape(-1, STEP, width, width)
    pull = _per_month(weight * e, -weight * psi * e) @ theta

    def margins(month: int) -> tuple[int, int]:
        place = month_slice(params, month)
        return place.start, size - place.stop

    def placed(block: Array, *months: int) -> Array:
        return jnp.pad(block, [(0, 0), *map(margins, months)])

    score = sum(placed(pull[:, j], j) for j in range(STEP + 1))
    information = sum(placed(own[:, j], j, j) for j in range(STEP + 1))
    for j in range(STEP):
        information -= placed(cross[:, j], j, j + 1) + placed(cross[:, j], j + 1, j)
    owner, pattern, _ = sample.holes
    if owner.shape[1] == 0:
        return jnp.asarray(information), jnp.asarray(score), loglikelihood

    def of_owner(array: Array) -> Array:
        return jnp.take_along_axis(array, owner[:, None, :], axis=2)

    pattern, psi = transpose(pattern), of_owner(psi)
    effect = pattern[:, 1:] - psi * pattern[:, :-1]  # of a slot on its owner's quasi-differences
    weighted = of_owner(weight) * effect
    on_month = _per_month(-weighted, weighted * psi)
    mixed = sum(
        jnp.pad(on_month[:, j, :, None] * theta[owner], [(0, 0), (0, 0), margins(j)])
        for j in range(STEP + 1)
    )
    among = (transpose(weighted) @ effect) * (owner[:, :, None] == owner[:, None, :])
    information = jnp.block([[information, transpose(mixed)], [mixed, among]])
    return information, jnp.hstack([score, -(weighted * of_owner(e)).sum(axis=1)]), loglikelihood


def _per_month(on_own: Array, on_previous: Array) -> Array:
    """Add up terms that fall on each month and on the month before it, over months 0 to 3."""
    return jnp.pad(on_own, ((0, 0), (1, 0), (0, 0))) + jnp.pad(
        on_previous, ((0, 0), (0, 1), (0, 0))
    )
