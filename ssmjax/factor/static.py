"""Static factor analysis of x_t = m + L f_t + e_t, with Var f = I and Var e = diag(psi).

x is (time, series), standardised, with NaN for missing cells. L is the loadings, psi the
uniquenesses and m the mean, which is not zero when the series cover different periods.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

CRITERIA = ("IC1", "IC2", "IC3", "PC1", "PC2", "PC3")
UNIQUENESS_FLOOR = 0.005
"""The least share of a series' variance that is its own, wherever that share is a divisor."""


class StaticFactors(NamedTuple):
    """A fitted model, with its regression scores."""

    mean: Float[Array, " series"]
    loadings: Float[Array, "series factors"]
    uniquenesses: Float[Array, " series"]
    scores: Float[Array, "time factors"]
    converged: Bool[Array, ""]

    def rotate(self, rotation: Float[Array, "factors factors"]) -> "StaticFactors":
        """The same model in orthogonally rotated factors, each with a positive sum of loadings."""
        rotation = rotation * jnp.where((self.loadings @ rotation).sum(axis=0) < 0, -1, 1)
        return self._replace(loadings=self.loadings @ rotation, scores=self.scores @ rotation)


def _leading_directions(x: Array, count: int) -> Array:
    filled = jnp.nan_to_num(x)
    return jnp.linalg.eigh(filled.T @ filled)[1][:, ::-1][:, :count]


def _complete(x: Array, V: Array, count: Array | int, tol: float, max_iter: int) -> StaticFactors:
    """The first `count` principal components, starting from directions V; the others are zero.

    Gaps are filled in turn with the common component, shrunk by the share of noise in each
    eigenvalue (regularised iterative PCA: Josse and Husson, 2012). Unshrunk, the fill can grow
    without bound in periods that have few series. Each pass improves V by one power step.
    """
    T, N = x.shape
    observed, used = ~jnp.isnan(x), jnp.arange(V.shape[1]) < count

    def step(state: tuple) -> tuple:
        filled, V, _, _, iteration = state
        mean = filled.mean(axis=0)
        centred = filled - mean
        basis = jnp.linalg.qr(centred.T @ (centred @ V))[0]
        projected = centred @ basis
        variances, U = jnp.linalg.eigh(projected.T @ projected / T)
        variances, U = variances[::-1], U[:, ::-1]
        V, components = basis @ U, projected @ U
        total = (centred**2).sum() / T
        kept = used & (variances > 1e-14 * total)
        noise = (total - (variances * kept).sum()) / jnp.maximum(N - count, 1)
        variances = jnp.where(kept, variances, 1.0)
        shrunk = components * kept * jnp.maximum(1 - noise / variances, 0)
        new = jnp.where(observed, filled, mean + shrunk @ V.T)
        fit = mean, V * jnp.sqrt(variances) * kept, components / jnp.sqrt(variances) * kept
        return new, V, fit, ((new - filled) ** 2).sum() > tol**2 * T * total, iteration + 1

    fit = jnp.zeros(N), jnp.zeros_like(V), jnp.zeros((T, V.shape[1]))
    _, _, (mean, L, f), moving, _ = jax.lax.while_loop(
        lambda state: state[3] & (state[4] < max_iter), step, (jnp.nan_to_num(x), V, fit, True, 0)
    )
    return StaticFactors(
        mean, L, jnp.nanmean((x - mean - f @ L.T) ** 2, axis=0), f, jnp.logical_not(moving)
    )


@partial(jax.jit, static_argnames="factors")
def principal_components(
    x: Float[Array, "time series"], factors: int, *, tol: float = 1e-7, max_iter: int = 5000
) -> StaticFactors:
    """Principal components of unit variance. The uniquenesses are the mean squared residuals."""
    fit = _complete(x, _leading_directions(x, factors), factors, tol, max_iter)
    return fit.rotate(jnp.eye(factors))


@partial(jax.jit, static_argnames="max_factors")
def bai_ng(
    x: Float[Array, "time series"], max_factors: int, *, tol: float = 1e-5, max_iter: int = 1000
) -> tuple[Float[Array, "counts 6"], Float[Array, " counts"]]:
    """The `CRITERIA` of Bai and Ng (2002) and the mean squared residual, for 0, 1, ... factors.

    With gaps, the number of observed cells stands for N T in the penalties.
    """
    T, N = x.shape
    per_series = (~jnp.isnan(x)).sum(axis=0)
    cells, start = per_series.sum(), _leading_directions(x, max_factors)
    k = jnp.arange(max_factors + 1)
    residual = jax.lax.map(lambda k: _complete(x, start, k, tol, max_iter).uniquenesses, k)
    V = residual @ per_series / cells
    rate, short = (N + T) / cells, cells / max(N, T)
    g = jnp.array([-rate * jnp.log(rate), rate * jnp.log(short), jnp.log(short) / short])
    penalty = k[:, None] * g
    return jnp.hstack([jnp.log(V)[:, None] + penalty, V[:, None] + V[-1] * penalty]), V


def _information(x: Array, mean: Array, L: Array, psi: Array) -> tuple[Array, Array]:
    """L′ psi⁻¹ L and L′ psi⁻¹ (x − m) over the observed cells of each period."""
    weights = ~jnp.isnan(x) / psi
    outer = L[:, :, None] * L[:, None, :]
    return jnp.tensordot(weights, outer, 1), (weights * (jnp.nan_to_num(x) - mean)) @ L


def _posterior(x: Array, mean: Array, L: Array, psi: Array) -> tuple[Array, Array, Array]:
    """The mean and covariance of the factors in each period, and the log-likelihood."""
    J, h = _information(x, mean, L, psi)
    identity = jnp.broadcast_to(jnp.eye(L.shape[1]), J.shape)
    root = jnp.linalg.cholesky(identity + J)
    P = jax.scipy.linalg.cho_solve((root, True), identity)
    f = jnp.einsum("tij,tj->ti", P, h)
    cells = ~jnp.isnan(x) * (jnp.log(2 * jnp.pi * psi) + (jnp.nan_to_num(x) - mean) ** 2 / psi)
    log_det = 2 * jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum()
    return f, P, -0.5 * (cells.sum() + log_det - (f * h).sum())


def _unpack(theta: Array) -> tuple[Array, Array, Array]:
    return theta[:, 0], theta[:, 1:-1], jnp.maximum(theta[:, -1], UNIQUENESS_FLOOR)


def _em_step(x: Array, theta: Array) -> tuple[Array, Array]:
    """One parameter-expanded EM step on columns [m, L, psi], and the log-likelihood before it."""
    f, P, loglikelihood = _posterior(x, *_unpack(theta))
    observed, y = (~jnp.isnan(x)).astype(x.dtype), jnp.nan_to_num(x)
    z = jnp.pad(f, ((0, 0), (1, 0)), constant_values=1.0)
    zz = z[:, :, None] * z[:, None, :] + jnp.pad(P, ((0, 0), (1, 0), (1, 0)))
    yz = y.T @ z
    B = jnp.linalg.solve(jnp.tensordot(observed.T, zz, 1), yz[..., None])[..., 0]
    psi = ((y**2).sum(axis=0) - (B * yz).sum(axis=1)) / observed.sum(axis=0)
    # The root of E zz′ takes the factors' fitted mean and covariance back to 0 and I.
    B = B @ jnp.linalg.cholesky(zz.mean(axis=0))
    return jnp.column_stack([B, jnp.maximum(psi, UNIQUENESS_FLOOR)]), loglikelihood


@jax.jit
def maximum_likelihood(
    x: Float[Array, "time series"], start: StaticFactors, *, tol: float = 1e-7, max_iter: int = 2000
) -> tuple[StaticFactors, Float[Array, ""]]:
    """The fit that maximises the Gaussian likelihood of the observed cells, and its logarithm.

    EM is accelerated by squared extrapolation (Varadhan and Roland, 2008), which is kept only when
    it does not lower the likelihood. The factors are identified by a diagonal L′ psi⁻¹ L.
    """

    def cycle(state: tuple) -> tuple:
        theta, reach, _, iteration = state
        first, _ = _em_step(x, theta)
        second, plain = _em_step(x, first)
        r, v = first - theta, second - 2 * first + theta
        length = jnp.clip(jnp.nan_to_num(jnp.linalg.norm(r) / jnp.linalg.norm(v)), 1, reach)
        leap, value = _em_step(x, theta + 2 * length * r + length**2 * v)
        better = value >= plain
        reach = jnp.where(better, jnp.maximum(reach, 2 * length), jnp.maximum(length / 2, 1))
        return jnp.where(better, leap, second), reach, jnp.abs(r).max(), iteration + 1

    psi = jnp.maximum(start.uniquenesses, 0.1)  # EM is slow to leave a start near the floor
    theta, _, change, _ = jax.lax.while_loop(
        lambda state: (state[2] > tol) & (state[3] < max_iter),
        cycle,
        (jnp.column_stack([start.mean, start.loadings, psi]), 1.0, jnp.inf, 0),
    )
    mean, L, psi = _unpack(theta)
    f, _, loglikelihood = _posterior(x, mean, L, psi)
    fit = StaticFactors(mean, L, psi, f, jnp.less_equal(change, tol))
    return fit.rotate(jnp.linalg.eigh(L.T / psi @ L)[1][:, ::-1]), loglikelihood


@jax.jit
def varimax(fit: StaticFactors, *, tol: float = 1e-10, max_iter: int = 5000) -> StaticFactors:
    """Rotate to the largest variance of squared loadings (Kaiser, 1958), rows not normalised.

    The factors come in order of variance explained.
    """
    L = fit.loadings

    def step(state: tuple) -> tuple:
        R, _, iteration = state
        A = L @ R
        gradient = L.T @ (A**3 - A * (A**2).mean(axis=0))
        # Without a pull towards R, the iteration can swing between two rotations for ever.
        U, _, Vt = jnp.linalg.svd(gradient + jnp.linalg.norm(gradient) * R)
        return U @ Vt, jnp.abs(U @ Vt - R).max(), iteration + 1

    R, change, _ = jax.lax.while_loop(
        lambda state: (state[1] > tol) & (state[2] < max_iter),
        step,
        (jnp.eye(L.shape[1]), jnp.inf, 0),
    )
    order = jnp.argsort(-((L @ R) ** 2).sum(axis=0))
    return fit.rotate(R[:, order])._replace(converged=fit.converged & (change <= tol))


@jax.jit
def bartlett_scores(
    x: Float[Array, "time series"], fit: StaticFactors
) -> Float[Array, "time factors"]:
    """Each period's weighted least-squares factors; NaN if its series do not determine them."""
    psi = jnp.maximum(fit.uniquenesses, UNIQUENESS_FLOOR)
    J, h = _information(x, fit.mean, fit.loadings, psi)
    eigenvalues = jnp.linalg.eigvalsh(J)
    determined = eigenvalues[:, :1] > 1e-12 * eigenvalues[:, -1:]
    J = jnp.where(determined[..., None], J, jnp.eye(J.shape[1]))
    return jnp.where(determined, jnp.linalg.solve(J, h[..., None])[..., 0], jnp.nan)
