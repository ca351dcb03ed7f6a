"""The exact Hessian of the likelihood by Louis's (1982) identity, with no pass of the filter.

The complete data are the observations ``y`` and the factors ``f``. With ``ℓ`` their log density,

    ∂² log p(y) = E[∂²ℓ | y] + cov(∂ℓ | y),        ℓ = Σ_i ℓ_i + ℓ_VAR,
    ℓ_i   = c(ψ, σ²) − ½ r′W r,                    r = x − δ − Fθ,
    ℓ_VAR = −½ Σ_t (w_t g_t′D′Ω⁻¹D g_t + log |Ω|) − ½ (g₀′P⁻¹g₀ + log |P|).

The first term has a small block for each series and one for the VAR. Each score is quadratic in
``f``, which given ``y`` is Gaussian with covariance ``C``. So the second term is ``S C S′``, where
``S`` has the scores' slopes in ``f`` at its mean, plus the covariance of their squares, which is in
``missing``.

    x, δ, θ   a series' months, its intercept and its loadings
    ψ, σ²     the coefficient and the shocks' variance of its own autoregression
    F, Z      the stacked factors that it loads on, by month; their mean, with a column of ones
    W, c      the precision and the log constant of what is observed of ``r``: see ``conditional``
    A, L, Ω   the VAR's coefficients, the root of its shocks' covariance, and ``L L′``
    g_t, D    ``(f_t, …, f_{t−p})``, and ``[I, −A]``, which makes the month's shock of it
    g₀, P     the stacked factors before the first month, and their stationary covariance
    w_t       one over the square of the month's volatility

The work grows with the cube of the months, so ``suits`` says when to use ``curvature`` instead.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from ssmjax.factor.derivatives.conditional import Factors, Regression, month_precisions, regressions
from ssmjax.factor.derivatives.likelihood import cut, months_of_data
from ssmjax.factor.derivatives.missing import Dynamics, Squares
from ssmjax.factor.fitting.shrinkage import penalty
from ssmjax.factor.model import Params, Sample, flatten, unflatten
from ssmjax.factor.sample.aggregation import linearised_totals, month_weights
from ssmjax.kalman.numerics.linalg import DOUBLINGS

COMPLEX_STEP = 1e-30  # gives derivatives to machine precision
MOST_MONTHS = 1000
MOST_FACTOR_VALUES = 7000  # factors times months: their covariance then takes 0.4 GB
LEAST_VARIANCE = 1e-5  # below this, the two terms cancel to too few digits
WORST_CONDITION = 1e6  # of the correlations of the factors' shocks, likewise


def suits(params: Params, sample: Sample) -> bool:
    """Whether ``hessian`` is accurate and cheap. With too few shocks, factors have no density."""
    months, root = months_of_data(sample), np.asarray(params.shock_root)
    if root.shape[1] < params.factors or np.min(params.variance) < LEAST_VARIANCE:
        return False
    condition = np.linalg.cond(root / np.linalg.norm(root, axis=1, keepdims=True)) ** 2
    small = months <= MOST_MONTHS and months * params.factors <= MOST_FACTOR_VALUES
    return bool(small and condition <= WORST_CONDITION)


def hessian(
    params: Params,
    sample: Sample,
    free: Params,
    shrinkage: Array | None,
    directions: np.ndarray,
    map_: Callable = map,
) -> np.ndarray:
    """Of the likelihood less the penalty, along rows of flat coordinates that move only the free.

    That is ``V (E[∂²ℓ] + S C S′ + cov(squares) − ∂² penalty) V′``, with ``V`` the ``directions``.
    The sample must have no shift. ``map_`` may run its calls side by side.
    """
    params, sample = jax.device_get((params, cut(sample, months_of_data(sample))))
    series = list(regressions(params, sample, free, *jax.device_get(_totals(sample))))
    narrow, wide = ([own for own in series if own.narrow == kind] for kind in (True, False))
    factors, size = Factors(params, sample, series), len(flatten(params))
    number = unflatten(np.arange(size), params)

    def of_squares(own: Regression) -> np.ndarray:
        return np.append(number.loadings[own.series, own.columns + 1], number.ar[own.series])

    of_var = np.append(number.transition[free.transition], number.shock_root[free.shock_root])
    squared = np.concatenate([*map(of_squares, narrow), of_var, *map(of_squares, wide)])
    others = np.column_stack([number.loadings[:, 0], number.variance])
    entries, position = np.append(squared, others), np.zeros(size, int)
    position[entries] = np.arange(len(entries))

    H, slopes = np.zeros((len(entries),) * 2), np.zeros((len(entries), *factors.mean.shape))
    spread = np.eye(len(entries), len(squared))
    for own in series:
        rows = position[np.append(of_squares(own), others[own.series])]
        H[np.ix_(rows, rows)], slopes[rows] = _of_series(factors, own)
        spread[rows[-1], rows[:-3]] = -own.theta / 2  # a variance's score has the loadings' squares
    rows = position[of_var]
    dynamics, H[np.ix_(rows, rows)], slopes[rows] = _of_var(params, sample, factors, free)

    flat = slopes.reshape(len(slopes), -1)
    for k, slab in enumerate(factors.cov):  # a series loads on few of the factors
        used = np.flatnonzero(slopes[..., k].any(axis=1))
        H[used] += slopes[used, :, k] @ slab.reshape(flat.shape[1], -1).T @ flat.T
    del slopes, flat
    squares = Squares(factors, narrow, dynamics, wide, params.stacked)
    H += spread @ squares.covariance(map_) @ spread.T

    found = directions[:, entries] @ H @ directions[:, entries].T
    if shrinkage is not None:
        products = _penalty_products(params, shrinkage, unflatten(directions, params))
        found -= np.hstack([np.reshape(a, (len(a), -1)) for a in products]) @ directions.T
    return found


def _of_series(factors: Factors, own: Regression) -> tuple[np.ndarray, np.ndarray]:
    """``E[∂²ℓ_i]`` and the rows of ``S``, both in the order θ, ψ, δ, log σ².

    ``W`` is proportional to 1/σ², and a dot is a derivative in ψ. With ``b = (θ, δ)`` and
    ``X = [F, 1]``, the scores are ``X′W r``, ``ċ − ½ r′Ẇ r`` and ``½ r′W r`` less a constant. So

                  b            ψ               log σ²
        b       −X′W X       X′Ẇ r           −X′W r
        ψ                    c̈ − ½ r′Ẅ r     ½ r′Ẇ r
        log σ²                               −½ r′W r

    is the Hessian. Each expectation is the value at the factors' mean, plus a term in ``doubt``,
    which holds ``E[(X − Z)′M (X − Z)]`` for ``M`` = ``W``, ``Ẇ`` and ``Ẅ``.
    """
    places, precisions, k = factors.places(own.columns), own.precisions(), len(own.columns)
    Z = np.column_stack([*(factors.mean[t, l] for l, t in places), np.ones(factors.months)])
    residual = own.x - Z[:, :k] @ own.theta
    doubt, flat = np.zeros((3, k + 1, k + 1)), np.reshape(precisions, (3, -1))
    for a, (one, rows) in enumerate(places):
        for b, (other, columns) in enumerate(places[: a + 1]):
            doubt[:, a, b] = doubt[:, b, a] = flat @ factors.cov[other, rows, one, columns].ravel()
    weighted, theta = precisions @ residual, np.append(own.theta, 0.0)
    scores = weighted @ Z - doubt @ theta  # of θ and δ, and their derivatives in ψ
    squares = weighted @ residual + doubt @ theta @ theta
    bend = np.diff(own.constants, 2).item() / own.step**2 - squares[2] / 2
    mixed = np.column_stack([scores[1], -scores[0]])
    block = np.block(
        [
            [-(Z.T @ precisions[0] @ Z + doubt[0]), mixed],
            [mixed.T, np.array([[bend, squares[1] / 2], [squares[1] / 2, -squares[0] / 2]])],
        ]
    )
    on_common = np.vstack([-Z.T @ precisions[0], weighted[1], -weighted[0]])
    slopes = np.zeros((k + 3, *factors.mean.shape))
    for a, (factor, months) in enumerate(places):
        slopes[:, months, factor] += own.theta[a] * on_common
        slopes[a, months, factor] += weighted[0]
    order = np.r_[:k, k + 1, k, k + 2]
    return block[np.ix_(order, order)], slopes[order]


def _of_var(
    params: Params, sample: Sample, factors: Factors, free: Params
) -> tuple[Dynamics, np.ndarray, np.ndarray]:
    """The squares in the VAR's scores, ``E[∂²ℓ_VAR]`` and the rows of ``S``: ``A``, then ``L``.

    The Hessian is the derivative of ``_var_score`` with the moments held, by a complex step. With
    ``Y = Ω⁻¹D``, a month adds ``−w_t (α′g_t)(β′g_t)`` to the score of an entry, where

        for A_jk:   α = row j of Y,   β = −(the unit vector of lagged factor k in g)
        for L_jk:   α = row j of Y,   β = −(row k of L′Y),

    and the start adds ``−½ g₀′ ∂(P⁻¹) g₀``. ``S`` is the gradient of these at the factors' mean.
    """
    (r, lagged), root = params.transition.shape, params.shock_root
    weights = month_precisions(sample)
    places, before = factors.places(np.arange(r + lagged)), slice(factors.before - 1, None, -1)
    g, g0 = np.column_stack([factors.mean[t, k] for k, t in places]), factors.mean[before].ravel()
    doubt = [[weights @ factors.cov[l, s, k, t].diagonal() for l, t in places] for k, s in places]
    at_start = factors.with_start().reshape(*factors.mean.shape, -1)[before].reshape(len(g0), -1)
    moments = g.T * weights @ g + doubt, np.outer(g0, g0) + at_start, float(len(weights))
    block, start = [], []
    for name in "transition", "shock_root":
        for entry in zip(*np.nonzero(getattr(free, name)), strict=True):
            moved = getattr(params, name).astype(complex)
            moved[entry] += COMPLEX_STEP * 1j
            on_A, on_root, precision = _var_score(params._replace(**{name: moved}), *moments)
            slope = np.append(on_A[free.transition], on_root[free.shock_root])
            block.append(slope.imag / COMPLEX_STEP)
            start.append(precision.imag / COMPLEX_STEP)

    Y = np.linalg.solve(root @ root.T, np.hstack([np.eye(r), -params.transition]))
    (equation, lag), (row, shock) = np.nonzero(free.transition), np.nonzero(free.shock_root)
    alpha = Y[np.append(equation, row)]
    beta = -np.vstack([np.eye(r + lagged)[r + lag], (root.T @ Y)[shock]])
    on_g = alpha[..., None] * (beta @ g.T)[:, None] + beta[..., None] * (alpha @ g.T)[:, None]
    slopes = np.zeros((len(alpha), *factors.mean.shape))
    for column, (factor, months) in enumerate(places):
        slopes[:, months, factor] -= weights * on_g[:, column]
    slopes[:, before] -= (np.array(start) @ g0).reshape(len(start), -1, r)
    return Dynamics(alpha, beta, np.array(start), weights), np.array(block), slopes


def _var_score(
    params: Params, lagged: np.ndarray, at_start: np.ndarray, months: float
) -> tuple[np.ndarray, ...]:
    """The expected score of ``A`` and ``L``, and the start's precision ``P⁻¹``. All may be complex.

    ``lagged`` is ``G = Σ_t w_t E[g_t g_t′]``, ``at_start`` is ``G₀ = E[g₀ g₀′]``, and ``n`` counts
    the ``months``. With ``Ā`` and ``L̄`` the companion form, ``P = Ā P Ā′ + L̄ L̄′``, and its adjoint
    is ``Λ = Ā′Λ Ā + P⁻¹G₀P⁻¹ − P⁻¹``. Then, with the top rows of each last term,

        ∂/∂A = the lags' columns of Ω⁻¹D G  +  Λ Ā P
        ∂/∂L = (Ω⁻¹D G D′ − n I) Ω⁻¹L  +  Λ L̄.
    """
    (r, width), root, (A, L) = params.transition.shape, params.shock_root, params.companion()
    P, D = _lyapunov(A, L @ L.T), np.hstack([np.eye(r), -params.transition])
    start, shocks = np.linalg.inv(P), np.linalg.inv(root @ root.T)
    adjoint, pulled = _lyapunov(A.T, start @ at_start @ start - start)[:r], shocks @ D @ lagged
    on_root = (pulled @ D.T - months * np.eye(r)) @ shocks @ root + adjoint @ L
    return pulled[:, r:] + (adjoint @ A @ P)[:, :width], on_root, start


def _lyapunov(A: Any, Q: Any) -> np.ndarray:
    """``X = A X A′ + Q``, by doubling, which unlike SciPy's solvers conjugates nothing."""
    for _ in range(DOUBLINGS):
        Q, A = Q + A @ Q @ A.T, A @ A
        if np.abs(A).max() < COMPLEX_STEP**2:
            break
    return Q


@jax.jit
def _totals(sample: Sample) -> tuple[Array, tuple]:
    return linearised_totals(sample), month_weights(sample)


@jax.jit
def _penalty_products(params: Params, shrinkage: Array, directions: Params) -> Params:
    """The penalty does not depend on the variances, so coordinates make no difference."""

    def slope(params: Params) -> Params:
        return penalty(params, shrinkage).gradient

    return jax.lax.map(lambda direction: jax.jvp(slope, (params,), (direction,))[1], directions)
