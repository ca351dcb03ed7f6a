"""The panel likelihood and smoother: one Kalman step per quarter, for the slow series alone.

The state ``s`` holds ``z`` (see ``collapse``), each slow series' ``u``, and its running sums ``c``.
A quarter maps it to ``w``, which is the next state and then the quarter's totals ``y``:

    Z = mean + G s + noise          w = offset + B Z + D s + H ε = … + T s + …

``D`` and ``H`` are made of diagonal blocks. The smoother is the adjoint of the filter, in the
``r, N`` form of de Jong (1989), so it inverts nothing but the covariance of ``y``.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..kalman.linalg import cholesky, diagonal, matmul, solve_triangular
from .aggregation import accumulator_weights, linearised_totals
from .blocks import Blocks
from .collapse import Chain, collapse
from .model import STEP, Params, Sample

ALL, STATE, TOTAL, U = slice(None), slice(-1), slice(-1, None), slice(1, 2)
MONTHS = range(STEP + 1)  # the month before a quarter, and its own three


class Window(NamedTuple):
    """The smoothed covariances of some monthly paths, in lists over ``MONTHS``."""

    variance: list[Float[Array, "quarters paths"]]
    with_previous: list[Float[Array, "quarters paths"]]  # for the last three months only
    with_unknowns: list[Float[Array, "quarters paths Z"]]


class Smoothed(NamedTuple):
    """The posterior of each quarter's ``Z``, and of the slow series' ``u``."""

    loglikelihood: Float[Array, ""]
    mean: Float[Array, "quarters Z"]
    cov: Float[Array, "quarters Z Z"]
    slow_mean: Float[Array, "quarters 3 slow"]
    slow_cov: Window


class _Quarter(NamedTuple):
    chain: tuple[Array, Array, Array, Array]  # mean, design, cov and handover of Z
    weights: list[Array]  # of each running sum, and of y, on the three months
    D: Blocks
    noise: Blocks  # the covariance of H ε, with a unit variance for totals that are missing
    total: Array


class _Filtered(NamedTuple):
    """What the backward pass needs of a quarter. ``C_ab`` is the covariance of ``a`` and ``b``."""

    T: Blocks
    gain: Blocks
    precision: Array
    surprise: Array  # the precision times the forecast error
    Z: Array
    C_ZZ: Array
    C_wZ: Blocks
    u: Array
    C_uu: Array
    C_uZ: Array
    C_wu: Blocks


def loglikelihood(params: Params, sample: Sample) -> Array:
    """The exact log-likelihood, at the sample's linearisation."""
    return _filter(params, sample)[0]


def smooth(params: Params, sample: Sample) -> Smoothed:
    """Condition on the whole sample. Under ``jit``, moments that go unused are not computed."""
    value, chain, filtered, H = _filter(params, sample)
    if filtered is None:
        return _without_totals(value, chain)

    def step(future: tuple[Blocks, Blocks], quarter: _Filtered) -> tuple[tuple, tuple]:
        (r, N), (T, K) = future, quarter[:2]
        NK = N @ K
        r = r.above(Blocks.column(quarter.surprise) - (r.T @ K).T)
        N = N.beside(-NK).above(-NK.T.beside(-(Blocks.column(quarter.precision) + K.T @ NK)))
        on_Z, on_u = N @ quarter.C_wZ, N @ quarter.C_wu
        C_uw = quarter.C_wu.T
        outputs = range(1, len(N.rows))
        posterior = (
            quarter.Z[:, 0] + (r.T @ quarter.C_wZ).at()[0],
            quarter.C_ZZ - (quarter.C_wZ.T @ on_Z).at(),
            quarter.u[:, 0] + (C_uw @ r).at()[:, 0],
            quarter.C_uu - sum((a * b).sum(0) for (a,), (b,) in _pairs(quarter.C_wu, on_u)),
            quarter.C_uZ - (C_uw @ on_Z).at(),
        )
        adjoints = (
            [r.at(o)[:, 0] for o in outputs],
            [[diagonal(N.at(*sorted((o, p)))) for p in outputs] for o in outputs],
            [diagonal(on_u.at(o)) for o in outputs],
            [on_Z.at(o) for o in outputs],
        )
        return (T.T @ r, (T.T @ (N @ T)).mirrored()), (posterior, adjoints)

    sizes = [len(chain.initial_mean)] + [params.ar.size - sample.fast] * (len(H) - 1)
    start = _zeros(sizes, [1]), _zeros(sizes, sizes)
    _, ((mean, cov, *u), adjoints) = lax.scan(step, start, filtered, reverse=True)
    return Smoothed(value, mean, cov, *_within_quarters(params, sample.fast, H, u, adjoints))


def _filter(params: Params, sample: Sample) -> tuple[Array, Chain, _Filtered | None, list]:
    chain = collapse(params, sample)
    value = chain.loglikelihood - 0.5 * math.log(2 * math.pi) * sample.count()
    delta, theta = params.loadings[sample.fast :, 0], params.loadings[sample.fast :, 1:]
    psi, variance = params.ar[sample.fast :], params.variance[sample.fast :]
    if not len(delta):
        return value, chain, None, []
    quarters, H = _quarters(chain, psi, variance, sample)
    width, r = chain.mean.shape[1], params.factors
    by_month = [
        jnp.pad(theta, ((0, 0), (start, width - start - params.stacked)))
        for start in range((STEP - 1) * r, -1, -r)
    ]

    def step(state: tuple[Blocks, Blocks], quarter: _Quarter) -> tuple[tuple, tuple]:
        (s, P), (mean, design, cov, handover) = state, quarter.chain
        loads = [sum(w[j, :, None] * by_month[j] for j in range(STEP)) for w in quarter.weights]
        offsets = [(w.sum(axis=0) * delta)[:, None] for w in quarter.weights]
        B = Blocks.column(handover, None, *map(jnp.asarray, loads))
        G = Blocks([[design] + [None] * (len(s.rows) - 1)])
        T = B @ G + quarter.D
        Z = Blocks.column(mean[:, None]) + G @ s
        w = Blocks.column(None, None, *offsets) + B @ Z + quarter.D @ s
        C_ws, noise_wZ = T @ P, B @ Blocks.column(cov)
        C_ww = (C_ws @ T.T + noise_wZ @ B.T + quarter.noise).mirrored()
        C_sZ = P @ G.T

        root = cholesky(C_ww.at(-1, -1))
        whiten = solve_triangular(root, jnp.eye(len(root)))
        W = C_ww[STATE, TOTAL] @ Blocks.column(whiten.T)
        error = matmul(whiten, quarter.total[:, None] - w.at(-1))
        kept = _Filtered(
            T=T,
            gain=W @ Blocks.column(whiten),
            precision=matmul(whiten.T, whiten),
            surprise=matmul(whiten.T, error),
            Z=Z.at(),
            C_ZZ=cov + (G @ C_sZ).at(),
            C_wZ=C_ws @ G.T + noise_wZ,
            u=s.at(1),
            C_uu=diagonal(P.at(1, 1)),
            C_uZ=C_sZ.at(1),
            C_wu=C_ws[ALL, U],
        )
        updated = w[STATE, ALL] + W @ Blocks.column(error)
        return (updated, (C_ww[STATE, STATE] - W @ W.T).mirrored()), (kept, diagonal(root), error)

    sizes = [len(chain.initial_mean)] + [len(psi)] * (len(H) - 1)
    others = [None] * (len(sizes) - 2)
    start = (
        _zeros(sizes, [1]) + Blocks.column(chain.initial_mean[:, None], None, *others),
        _zeros(sizes, sizes) + Blocks.diagonal(chain.initial_cov, variance / (1 - psi**2), *others),
    )
    _, (filtered, pivots, errors) = lax.scan(step, start, quarters)
    return value - jnp.log(pivots).sum() - 0.5 * jnp.sum(errors**2), chain, filtered, H


def _quarters(chain: Chain, psi: Array, variance: Array, sample: Sample) -> tuple[_Quarter, list]:
    """The scan's inputs, and ``H[o][j]``: the weight of output ``o`` on month ``j + 1``'s shock."""
    weights, on_sums = accumulator_weights(sample)
    one = jnp.ones_like(weights[0][:, 0])
    H = [[one * psi**2, one * psi, one]]
    for w in weights:
        second = w[:, 1] + psi * w[:, 2]
        H.append([w[:, 0] + psi * second, second, w[:, 2]])
    sums: list[Array | None] = [None] * len(on_sums[0])
    D = [[None, psi * h[0], *row] for h, row in zip(H, [sums, *on_sums], strict=True)]
    noise = [[variance * sum(map(jnp.multiply, a, b)) for b in H] for a in H]
    noise[-1][-1] += ~sample.totals.observed
    quarters = _Quarter(
        (chain.mean, chain.design, chain.cov, chain.handover),
        weights,
        Blocks([[None, None, *sums], *D]),
        Blocks([[None] * (len(H) + 1), *([None, *row] for row in noise)]),
        linearised_totals(sample),
    )
    return quarters, H


def _within_quarters(
    params: Params, fast: int, H: list, before: list[Array], adjoints: tuple
) -> tuple[Array, Window]:
    """Carry the posterior of ``u`` from the month before each quarter through its three months."""
    psi, variance = params.ar[fast:], params.variance[fast:]
    (mean, *window), (r, N, on_u, on_Z) = before, adjoints
    means, variances, with_previous, with_Z = [mean], [window[0]], [], [window[1]]
    for j in range(STEP):
        C_we = [variance * h[j] for h in H]  # of the outputs with this month's shock
        N_e = [_dot(row, C_we) for row in N]
        C_eu = -_dot(C_we, on_u)  # the shock with the month before it, given everything
        for k in range(j):
            C_eu = psi * C_eu - variance * _dot([h[k] for h in H], N_e)
        means.append(psi * means[-1] + _dot(C_we, r))
        with_previous.append(psi * variances[-1] + C_eu)
        variances.append(psi * (with_previous[-1] + C_eu) + variance - _dot(C_we, N_e))
        with_Z.append(psi[:, None] * with_Z[-1] - _dot([c[..., None] for c in C_we], on_Z))
    return jnp.stack(means[1:], axis=1), Window(variances, with_previous, with_Z)


def _without_totals(value: Array, chain: Chain) -> Smoothed:
    """With no slow series the chain is already the posterior."""

    def step(state: tuple[Array, Array], quarter: tuple) -> tuple[tuple, tuple]:
        (z, P), (mean, G, cov, handover) = state, quarter
        Z, V = mean + matmul(G, z), cov + matmul(matmul(G, P), G.T)
        return (matmul(handover, Z), matmul(matmul(handover, V), handover.T)), (Z, V)

    _, (mean, cov) = lax.scan(step, (chain.initial_mean, chain.initial_cov), tuple(chain[3:]))
    quarters, width = mean.shape
    none, none_by_Z = jnp.zeros((quarters, 0)), jnp.zeros((quarters, 0, width))
    window = Window([none] * len(MONTHS), [none] * STEP, [none_by_Z] * len(MONTHS))
    return Smoothed(value, mean, cov, jnp.zeros((quarters, STEP, 0)), window)


def _dot(left: list[Array], right: list[Array]) -> Array:
    return jnp.asarray(sum(map(jnp.multiply, left, right)))


def _pairs(left: Blocks, right: Blocks) -> zip:
    return zip(left.rows, right.rows, strict=True)


def _zeros(rows: list[int], columns: list[int]) -> Blocks:
    return Blocks([jnp.zeros((i, j)) for j in columns] for i in rows)
