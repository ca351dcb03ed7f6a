"""The panel likelihood and smoother: one Kalman step per quarter, for the slow series alone.

``collapse`` gives ``Z = mean + G s + noise`` and ``quarterly`` gives ``w = … + T s + …``. The
smoother is the adjoint of the filter, in the ``r, N`` form of de Jong (1989): it inverts nothing
but the covariance of the totals, and the gradient falls out of it. ``C_ab`` is the covariance of
``a`` and ``b``, and vectors are rows.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssmjax.factor.kernel.block_matrix import BlockMatrix
from ssmjax.factor.kernel.collapse import Chain, Information, collapse, information, whitening
from ssmjax.factor.kernel.quarterly import (
    OF_U,
    OF_Z,
    Partition,
    Quarter,
    Terms,
    output_weights,
    shock_variances,
    shock_weights,
    terms,
)
from ssmjax.factor.kernel.sweep import sweep
from ssmjax.factor.model import Params, Sample
from ssmjax.factor.sample.aggregation import accumulator_weights, linearised_totals
from ssmjax.kalman.numerics.linalg import diagonal

ALL, STATE, TOTAL = slice(None), slice(-1), slice(-1, None)


class Inputs(NamedTuple):
    """What the kernel makes of the parameters before it scans."""

    constant: Float[Array, ""]
    information: Information
    terms: Terms
    stationary: Float[Array, "memory memory"]
    initial_variance: Float[Array, " slow"]


class Filtered(NamedTuple):
    """What the backward pass needs of a quarter, each in the orientation that it multiplies in.

    What one thin product gives back is not kept: memory is dearer than that.
    """

    back: BlockMatrix  # T′
    pull: BlockMatrix  # minus the gain, transposed
    precision: Array
    surprise: Array  # the forecast error times the precision
    z: Array
    u: Array
    C_zz: Array
    C_wz: BlockMatrix
    C_su: BlockMatrix


class Smoothed(NamedTuple):
    """The posterior of each quarter's ``Z``, and the mean of the slow series' ``u``.

    ``on_…`` are the gradients of the likelihood with respect to those ``Inputs``. ``start`` is
    the covariance of each ``z`` before its quarter's totals.
    """

    loglikelihood: Float[Array, ""]
    mean: Float[Array, "quarters Z"]
    cov: Float[Array, "quarters Z Z"]
    slow_mean: Float[Array, "quarters 3 slow"]
    on_terms: Terms
    on_initial_variance: Float[Array, " slow"]
    chain: Chain
    start: Float[Array, "quarters z z"]
    filtered: Filtered | None


def inputs(params: Params, sample: Sample) -> Inputs:
    initial = (params.variance / (1 - params.ar**2))[sample.fast :]
    stationary = params.stationary_cov()
    return Inputs(*information(params, sample), terms(params, sample), stationary, initial)


def loglikelihood(params: Params, sample: Sample) -> Array:
    """The exact log-likelihood, at the sample's linearisation."""
    return smooth(params, sample).loglikelihood


@jax.jit  # so that the programs built on it trace it once between them
def smooth(
    params: Params, sample: Sample, given: Inputs | None = None, count: Array | None = None
) -> Smoothed:
    """Condition on the whole sample. Under an outer ``jit``, unused results are not computed.

    A ``count`` of quarters leaves out the padding after them, where the results then mean nothing.
    """
    given = inputs(params, sample) if given is None else given
    value, initial, chain = collapse(params, sample, given.information, given.stationary, count)
    value += given.constant - 0.5 * math.log(2 * math.pi) * sample.observations()
    _, outputs, n = given.terms.carry.shape
    if not n:
        mean, cov, start = _unroll(initial, chain, count)
        nothing = jnp.zeros((len(mean), 3, 0))
        return Smoothed(
            value, mean, cov, nothing, given.terms, given.initial_variance, chain, start, None
        )
    parts = Partition(params.factors, len(initial[0]), n, outputs)
    of_totals, filtered = _forward(parts, sample, given, initial, chain, count)
    mean, cov, u, on_terms, on_initial = _backward(
        parts, sample, given.terms, chain, filtered, count
    )

    psi, variances, months = params.ar[sample.fast :], shock_variances(params, sample), []
    for variance, h in zip(variances, shock_weights(psi, output_weights(sample)), strict=True):
        u = psi * u + variance * sum((h * on_terms.offset)[:, o] for o in range(outputs))
        months.append(u)
    moments = mean, cov, jnp.stack(months, axis=1)
    return Smoothed(
        value + of_totals, *moments, on_terms, on_initial, chain, filtered.C_zz, filtered
    )


def _forward(
    parts: Partition,
    sample: Sample,
    given: Inputs,
    initial: tuple[Array, Array],
    chain: Chain,
    count: Array | None,
) -> tuple[Array, Filtered]:
    """The log density of the totals, and the filter."""

    def step(state: tuple[BlockMatrix, BlockMatrix], inputs: tuple) -> tuple[tuple, tuple]:
        (s, P), (own, law, (weights, on_sums), total) = state, inputs
        offset, B, carry, noise = parts.quarter(own, weights, law.handover)
        T = parts.placed(B @ BlockMatrix.row(law.design), OF_Z) + parts.placed(carry, OF_U)
        T += parts.from_sums(on_sums)
        w = parts.split(offset + BlockMatrix.row(law.mean[None]) @ B.T + s @ T.T)
        C_ws, shocks = T @ P, B @ BlockMatrix.row(law.root)
        C_ww = parts.split(C_ws @ T.T + shocks @ shocks.T + noise).mirrored()

        pivots, whiten = whitening(C_ww.at(-1, -1))
        W = C_ww[STATE, TOTAL] @ BlockMatrix.row(whiten)
        error = (total - w.at(0, -1)) @ whiten
        kept = Filtered(
            back=T.T,
            pull=-(BlockMatrix.row(whiten) @ W.T),
            precision=whiten @ whiten.T,
            surprise=error @ whiten.T,
            z=parts.columns(s, OF_Z).at()[0],
            u=parts.columns(s, OF_U).at(),
            C_zz=parts.columns(P, OF_Z).at()[: parts.z],
            C_wz=parts.columns(C_ws, OF_Z),
            C_su=parts.columns(P, OF_U),
        )
        s, P = w[ALL, STATE] + BlockMatrix.row(error) @ W.T, C_ww[STATE, STATE] - W @ W.T
        return (s, P.symmetrised()), (kept, 0.5 * error[0] ** 2 + jnp.log(pivots))

    s, P = parts.zeros()
    s += parts.placed(BlockMatrix.row(initial[0][None]), OF_Z)
    for part, cov in (OF_Z, initial[1]), (OF_U, jnp.diag(given.initial_variance)):
        P += parts.placed(parts.placed(BlockMatrix.row(cov), part).T, part)
    quarters = given.terms, chain, accumulator_weights(sample), linearised_totals(sample)
    filtered, losses = sweep(step, (s, P), quarters, count)[1]
    return -losses.sum(), filtered


def _backward(
    parts: Partition,
    sample: Sample,
    given: Terms,
    chain: Chain,
    filtered: Filtered,
    count: Array | None,
) -> tuple:
    """The mean and covariance of ``Z``, the ``u`` before it, and two gradients."""

    def step(future: tuple[BlockMatrix, BlockMatrix], inputs: tuple) -> tuple[tuple, tuple]:
        (r, N), (quarter, own, law, weights) = future, inputs
        back, pull = quarter.back, quarter.pull
        matrices, to_terms = jax.vjp(lambda own: parts.quarter(own, weights, law.handover), own)
        G, V = law.design, law.root @ law.root.T
        C_Zw = BlockMatrix.row(G) @ quarter.C_wz.T + BlockMatrix.row(V) @ matrices.B.T
        pulled = pull @ N
        on_total = pulled.beside(BlockMatrix.row(quarter.precision) + pulled @ pull.T)
        r = parts.joined(r.beside(BlockMatrix.row(quarter.surprise) + r @ pull.T))
        N = parts.joined(N.beside(pulled.T).above(on_total))
        on_Z, on_s, earlier = C_Zw @ N, back @ N, r @ back.T
        Z = BlockMatrix.row((law.mean + G @ quarter.z)[None]) + r @ C_Zw.T
        u = BlockMatrix.row(quarter.u) + earlier @ quarter.C_su
        _, B, carry, noise = matrices
        on_quarter = Quarter(
            offset=r.like(matrices.offset),
            B=r.product_like(Z, B) - on_Z.T.like(B),
            carry=r.product_like(u, carry) - on_s.product_like(quarter.C_su, carry),
            noise=r.product_like(r, noise) - N.like(noise),
        )
        cov = V + G @ quarter.C_zz @ G.T - (on_Z @ C_Zw.T).at()
        found = Z.at()[0], cov, u.at()[0], to_terms(on_quarter)[0]
        return (earlier, (on_s @ back.T).symmetrised()), found

    quarters = filtered, given, chain, accumulator_weights(sample)[0]
    (r, N), (mean, cov, u, on_terms) = sweep(step, parts.zeros(), quarters, count, reverse=True)
    r, N = parts.columns(r, OF_U), parts.columns(parts.columns(N, OF_U).T, OF_U)
    on_initial = 0.5 * (r.at()[0] ** 2 - diagonal(N.at()))
    return mean, cov, u, on_terms._replace(noise=0.5 * on_terms.noise), on_initial


def _unroll(initial: tuple[Array, Array], chain: Chain, count: Array | None) -> tuple:
    """With no slow series, the chain is already the posterior."""

    def step(state: tuple[Array, Array], law: Chain) -> tuple[tuple, tuple]:
        Z = law.mean + law.design @ state[0]
        V = law.root @ law.root.T + law.design @ state[1] @ law.design.T
        return (law.handover @ Z, law.handover @ V @ law.handover.T), (Z, V, state[1])

    return sweep(step, initial, chain, count)[1]
