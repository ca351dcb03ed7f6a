"""The fast series, collapsed into the law of the factors given all of them.

Quasi-differencing removes each ``u``, and leaves ``e = X v + ε`` with independent errors of
precisions ``Ω``. The series then enter only through the information ``Λ = X′ΩX`` and
``score = X′Ωe`` (Jungbacker and Koopman, 2015), which need not be of full rank.
One backward sweep of that information leaves a forward Markov chain, on which the slow series are
filtered without another look at the fast ones.

The model and its letters δ, θ, ψ, σ², A, L, s and w are in ``factor.model``. Here, for one quarter:

    Z     its unknowns: the factors of its three months and of those in memory, then its hole slots
    z     the part of ``Z`` that it takes over from the quarter before
    ν     what is new in it: the factor shocks, and its own slots
    E     the expansion, ``Z = E (z, ν)``
    K     the handover: the next quarter's ``z`` is ``K Z``
    v     the entries of ``Z`` that the fast series load on
    Λ     their precision of ``v``, and ``score`` that times the ``v`` which they point to
    D     the prior precision of ``ν``, a diagonal: ``1/s²`` for a shock, 0 for a missing value,
          ``1/R`` for the error of a reading with variance ``R``, and 1 for a spare slot
    J, h  what all later quarters say of the next ``z``: a log density of ``h·z − ½ z′ J z``
    P     the covariance of the first ``z``
"""

from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ssmjax.factor.kernel.sweep import sweep
from ssmjax.factor.model import STEP, Params, Sample, by_quarter, lagged, month_slice
from ssmjax.kalman.numerics.linalg import diagonal, symmetrise, transpose


class Information(NamedTuple):
    """In each quarter, the fast series add ``score·v − ½ v′ Λ v`` to the log density.

    ``v`` is the stacked factors of months 3, 2, 1 and 0, and then the slots: ``loaded(Z)``. Among
    the factors ``Λ`` is block tridiagonal: ``blocks`` has four on the diagonal and three beside it.
    """

    score: Float[Array, "*quarters v"]
    blocks: Float[Array, "*quarters 7 stacked stacked"]
    mixed: Float[Array, "*quarters slots loaded"]
    among: Float[Array, "*quarters slots slots"]

    def matrix(self) -> Array:
        """``Λ``, of one quarter."""
        zero, months = jnp.zeros_like(self.blocks[0]), range(STEP + 1)

        def block(i: int, j: int) -> Array:
            return zero if abs(i - j) > 1 else self.blocks[i if i == j else STEP + 1 + min(i, j)]

        factors = jnp.block([[block(i, j) for j in months] for i in months])
        return jnp.block([[factors, self.mixed.T], [self.mixed, self.among]])


def on_information(params: Params, mean: Array, second: Array) -> Information:
    """The gradient of the likelihood with respect to ``Information``: the moments of each ``Z``.

    By Fisher's identity it is ``E[v]`` for the score and ``−½ E[v v′]`` for ``Λ``. A block off the
    diagonal stands in ``Λ`` twice, and so gets twice that. ``second`` is ``E[Z Z′]``.
    """
    months, slots = [month_slice(params, j) for j in range(STEP, -1, -1)], _slots(params)
    own = [-0.5 * second[:, month, month] for month in months]
    beside = [-0.5 * (second[:, a, b] + second[:, b, a]) for a, b in pairwise(months)]
    return Information(
        loaded(params, mean),
        jnp.stack(own + beside, axis=1),
        -jnp.concatenate([second[:, slots, month] for month in months], axis=2),
        -0.5 * second[:, slots, slots],
    )


class Chain(NamedTuple):
    """``Z = mean + design·z + root·noise`` in each quarter, and the next ``z = handover·Z``."""

    mean: Float[Array, "quarters Z"]
    design: Float[Array, "quarters Z z"]
    root: Float[Array, "quarters Z new"]
    handover: Float[Array, "quarters z Z"]


def collapse(
    params: Params, sample: Sample, found: Information, stationary: Array, count: Array | None
) -> tuple[Array, tuple[Array, Array], Chain]:
    """The log of ``E exp(score·v − ½ v′ Λ v)``, and the laws of the first ``z`` and each ``Z``.

    From the last quarter to the first, ``ν`` is integrated out. With ``v = V (z, ν)``, the
    quarter's precision and score of ``(z, ν)`` are

        M = V′ΛV + (KE)′ J (KE) + D         g = V′ score + (KE)′ h

    Let ``U U′`` be the inverse of ``M_νν``, ``W = M_zν U`` and ``w = U′ g_ν``. Then

        J ← M_zz − W W′         h ← g_z − W w
        ν = U (w − W′z + standard normal noise), which ``E`` turns into the ``Chain``

    and the log gains ``½ w·w − ½ log|M_νν| + ½ log|D|``, the last over the proper priors. The first
    ``z`` has the prior ``N(0, P)``, and so the posterior ``N(P̃ h, P̃)`` with ``P̃ = (I + P J)⁻¹ P``.
    It adds ``½ h′P̃ h − ½ log|I + P J|``. The 2π of a flat prior is left to the caller.
    """
    quarters, handed, slots = sample.holes.handover.shape
    m, shocks = params.memory, STEP * params.shock_root.shape[1]
    z = m + handed
    E = _expansion(params, handed, slots)  # Z = E (z, ν)
    on_v = loaded(params, E.T)
    handover = jnp.broadcast_to(np.eye(m, len(E)), (quarters, m, len(E)))
    prior = jnp.broadcast_to(np.arange(z + shocks) >= z, (quarters, z + shocks))
    rescaled: Array | float = 0.0
    if sample.scales is not None:
        scale = by_quarter(sample.scales.volatility).repeat(shocks // STEP, axis=1)
        prior = jnp.pad(scale**-2, ((0, 0), (z, 0)))
        swept = np.arange(quarters) < (quarters if count is None else count)
        rescaled = jnp.sum(jnp.log(scale).sum(axis=1) * swept)
    if slots:
        holes = jnp.pad(sample.holes.handover, ((0, 0), (0, 0), (len(E) - slots, 0)))
        handover = jnp.concatenate([handover, holes], axis=1)
        of_slots: Array = jnp.all(sample.holes.pattern[:, handed:] == 0, axis=-1)
        if sample.noise is not None:
            noise = _slot_noise(sample)
            variance = jnp.where(noise > 0, noise, 1.0)
            of_slots = jnp.where(noise > 0, 1 / variance, of_slots)
            rescaled += 0.5 * jnp.log(variance).sum()
        prior = jnp.hstack([prior, of_slots])

    def eliminate(future: tuple, quarter: tuple) -> tuple[tuple, tuple]:
        (J, h), (own, prior, onward) = future, quarter
        joint = on_v @ own.matrix() @ on_v.T + (onward @ J) @ onward.T + np.eye(len(prior)) * prior
        score = own.score + onward @ h
        pivots, whiten = whitening(joint[z:, z:])
        W, w = joint[:z, z:] @ whiten, score[z:] @ whiten
        earlier = symmetrise(joint[:z, :z] - W @ W.T), score[:z] - W @ w
        root = E[:, z:] @ whiten
        return earlier, (0.5 * w**2 - jnp.log(pivots), root @ w, E[:, :z] - root @ W.T, root)

    (J, h), (values, mean, design, root) = sweep(
        eliminate,
        (jnp.zeros((z, z)), jnp.zeros(z)),
        (found._replace(score=found.score @ on_v.T), prior, transpose(handover @ E)),
        count,
        reverse=True,
    )
    P = jnp.pad(stationary, (0, handed))
    lu = jax.scipy.linalg.lu_factor(np.eye(z) + P @ J)
    P = jax.scipy.linalg.lu_solve(lu, P)
    value = values.sum() + 0.5 * jnp.sum((P @ h) * h - jnp.log(jnp.abs(diagonal(lu[0]))))
    return value - rescaled, (P @ h, symmetrise(P)), Chain(mean, design, root, handover)


def whitening(cov: Array) -> tuple[Array, Array]:
    """The diagonal of the Cholesky factor, and ``U`` such that ``U U′`` is the inverse.

    The barrier keeps the transpose out of later products: see ``block_matrix``.
    """
    root = lax.linalg.cholesky(cov, symmetrize_input=False)
    inverse = lax.linalg.triangular_solve(root, np.eye(len(cov)), left_side=True, lower=True)
    return diagonal(root), lax.optimization_barrier(inverse.T)


def loaded(params: Params, array: Array) -> Array:
    """The entries ``v`` of a last axis over ``Z``."""
    places = [month_slice(params, j) for j in range(STEP, -1, -1)] + [_slots(params)]
    return jnp.concatenate([array[..., place] for place in places], axis=-1)


def _slots(params: Params) -> slice:
    return slice(STEP * params.factors + params.memory, None)


def _slot_noise(sample: Sample) -> Array:
    """``R`` of each quarter's own slots: the noise of the first value that each moves, if any."""
    handed = sample.holes.handover.shape[1]
    owner, moves = sample.holes.owner[:, handed:], sample.holes.pattern[:, handed:, 1:] != 0
    quarter, month = np.arange(len(owner))[:, None], jnp.argmax(moves, axis=-1)
    return by_quarter(sample.scaled_noise())[quarter, month, owner] * moves.any(axis=-1)


def _expansion(params: Params, handed: int, slots: int) -> Array:
    """The matrix that makes ``Z`` from ``(z, ν)``: ``E``.

    It is three steps of ``f_t = A (f_{t−1}, …, f_{t−p}) + L η_t``. The slots pass through.
    """
    m, (_, q) = params.memory, params.shock_root.shape
    basis = np.eye(m + slots + STEP * q)
    rows, start = jnp.asarray(basis[:m]), m + handed
    for _ in range(STEP):
        newest = params.transition @ rows[: params.transition.shape[1]]
        rows = jnp.concatenate([newest + params.shock_root @ basis[start : start + q], rows])
        start += q
    return jnp.concatenate([rows, basis[m : m + handed], basis[start:]])


def information(params: Params, sample: Sample) -> tuple[Array, Information]:
    """The log density at ``v = 0`` (but for its term in 2π), and the rest: all months at once.

    A series' value in ``sample`` is ``x`` less its slots' ``pattern``. So in each active month

        e_t = value_t − δ − ψ (value_{t−1} − δ) = θ′f_t − ψ θ′f_{t−1} − effect_t·slots + ε_t

    where ``effect_t = pattern_t − ψ pattern_{t−1}``, and ``ε_t`` has the precision ``weight``. That
    is a row of ``e = X v + ε``. The log density at zero is ``½ Σ (log weight − weight·e²)``.
    ``blocks``, ``mixed`` and ``among`` are the parts of ``X′ΩX`` for factors with factors, slots
    with factors, and slots with slots.
    """
    fast, width = sample.fast, params.stacked
    delta, theta = params.loadings[:fast, 0], params.loadings[:fast, 1:]
    psi, weight, log_weight = quasi_differences(params, sample, slice(fast))
    x, before = _newest_first(sample.values), _newest_first(lagged(sample.values))
    e = x - delta - psi * (before - delta)
    constant = 0.5 * jnp.sum(log_weight - weight * e**2)

    outer = (theta[:, :, None] * theta[:, None, :]).reshape(fast, width**2)
    weights = block_weights(psi, weight)
    blocks = (weights @ outer).reshape(*weights.shape[:2], width, width)
    score = (per_month(weight * e, -weight * psi * e) @ theta).reshape(len(e), -1)
    owner, pattern, _ = sample.holes
    if owner.shape[1] == 0:
        mixed, among = (jnp.zeros((len(e), 0, size)) for size in (score.shape[1], 0))
        return constant, Information(score, blocks, mixed, among)

    def of_owner(array: Array) -> Array:
        return jnp.take_along_axis(array, owner[:, None, :], axis=2, mode="clip")

    pattern, psi = transpose(pattern)[:, ::-1], of_owner(psi)
    effect = pattern[:, :-1] - psi * pattern[:, 1:]  # of a slot on its owner's quasi-differences
    weighted = of_owner(weight) * effect
    mixed = transpose(per_month(-weighted, weighted * psi))[..., None] * theta[owner][:, :, None]
    mixed = mixed.reshape(*owner.shape, -1)
    among = (transpose(weighted) @ effect) * (owner[:, :, None] == owner[:, None, :])
    score = jnp.hstack([score, -(weighted * of_owner(e)).sum(axis=1)])
    return constant, Information(score, blocks, mixed, among)


def quasi_differences(params: Params, sample: Sample, series: slice) -> tuple[Array, Array, Array]:
    """The ψ, precision and log precision of each ``x_t − ψ x_{t−1}``; zeros where there is none.

    They are ``(quarters, 3, series)``, with a quarter's months from the newest, as in ``Z``. With
    ``k = s²/w`` the variance is ``σ² k``. In a month that is not linked to the one before, ψ counts
    as zero and the variance is ``σ² (k + ψ²/(1 − ψ²))``.
    """
    ar, variance = params.ar[series], params.variance[series]
    active, linked = (_newest_first(mask[:, series]) for mask in (sample.active, sample.linked))
    # A series' first month has nothing to difference with, and so has the stationary variance.
    later, first = 1 / variance, (1 - ar**2) / variance
    if (inflation := sample.inflation()) is not None:
        own = _newest_first(inflation[:, series])
        weight = later / jnp.where(linked, own, own + ar**2 / (1 - ar**2))
        return linked * ar, active * weight, active * jnp.log(weight)
    weight = jnp.where(linked, later, first)
    log_weight = jnp.where(linked, jnp.log(later), jnp.log(first))
    return linked * ar, active * weight, active * log_weight


def block_weights(psi: Array, weight: Array) -> Array:
    """Of each series' ``θ θ′`` in the seven ``Information.blocks``.

    On the diagonal, ``weight_t + ψ² weight_{t+1}``; between ``t`` and ``t − 1``, ``−ψ weight_t``.
    Only the quarter's own three months have a weight.
    """
    return jnp.concatenate([per_month(weight, weight * psi**2), -weight * psi], axis=1)


def _newest_first(monthly: Array) -> Array:
    return by_quarter(monthly)[:, ::-1]


def per_month(on_own: Array, on_previous: Array) -> Array:
    """Add up terms that fall on each month and on the month before it, over months 3 to 0."""
    own, previous = ((0, 0), (0, 1), (0, 0)), ((0, 0), (1, 0), (0, 0))
    return jnp.pad(on_own, own) + jnp.pad(on_previous, previous)
