"""The slow series' loadings in a crisis.

Loadings are estimated almost wholly on calm months, since those carry the weight. In a crisis they
need not hold: a lockdown takes far more off services, for each point of industrial output, than a
recession does. So in turbulent months a slow series has the loadings ``θ + κ_t Δ``, where ``κ``
rises from 0 to 1 with the month's scale. ``Δ`` is its posterior mean given the smoothed factors and
the series' own totals, under a prior that is worth a few calm months.
"""

import numpy as np

from ssmjax.factor.model import STEP, YEAR, Params, Sample
from ssmjax.factor.robust.volatility import turbulence

PRIOR_MONTHS = 4  # with fewer, two or three totals can set ``Δ`` at several times ``θ``
MARGIN = 2 * YEAR  # months of totals on either side of the turbulent ones


def loading_shift(
    params: Params,
    sample: Sample,
    factors: np.ndarray,
    series: np.ndarray,
    month_weights: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """``Scales.shift``, from paths that were smoothed without one. All is on the host."""
    assert sample.scales is not None
    scale = np.asarray(sample.scales.volatility)
    kappa = turbulence(scale)
    deltas = np.zeros((len(params.ar) - sample.fast, params.stacked))
    near = np.convolve(kappa > 0, np.ones(2 * MARGIN + 1))[MARGIN:-MARGIN] > 0
    months, stationary = np.flatnonzero(near), np.asarray(params.stationary_cov())
    for slow, delta in enumerate(deltas if len(months) else ()):
        i = sample.fast + slow
        intercept, theta = np.split(np.asarray(params.loadings[i]), [1])
        A, own = total_weights(sample, slow, month_weights, near), np.flatnonzero(theta)
        if not (len(A) and len(own)):
            continue
        psi, variance = float(params.ar[i]), float(params.variance[i])
        u = (series[:, i] - intercept - factors @ theta)[near]
        Z = A @ (kappa[:, None] * factors[:, own])[near]
        whitened = np.linalg.solve(A @ ar_covariance(psi, variance * scale**2, months) @ A.T, Z)
        cov = stationary[np.ix_(own, own)]
        prior = PRIOR_MONTHS * cov / (theta[own] @ cov @ theta[own] + variance / (1 - psi**2))
        delta[own] = np.linalg.lstsq(Z.T @ whitened + prior, whitened.T @ A @ u)[0]
    return kappa[:, None, None] * deltas


def total_weights(
    sample: Sample, slow: int, month_weights: tuple[np.ndarray, np.ndarray], near: np.ndarray
) -> np.ndarray:
    """The weights on the ``near`` months of the observed totals that rest on no others."""
    now, later = (weights[:, slow] for weights in month_weights)
    closes = np.asarray(sample.totals.closes)[:, slow]
    due = (np.cumsum(closes) - closes).repeat(STEP)  # the total that each month enters first
    observed = np.flatnonzero(np.asarray(sample.totals.observed)[closes, slow])
    outside = np.append(due[~near & (now != 0)], due[~near & (later != 0)] + 1)
    kept = np.setdiff1d(observed, outside)[:, None]
    return now[near] * (due[near] == kept) + later[near] * (due[near] + 1 == kept)


def ar_covariance(psi: float, shocks: np.ndarray, months: np.ndarray) -> np.ndarray:
    """Of an AR(1) in these ``months``, from the variance of every month's shock."""
    variances, last = np.empty(len(shocks)), shocks[0] / (1 - psi**2)
    for month, shock in enumerate(shocks.tolist()):
        variances[month] = last = psi**2 * last + shock
    decay = psi ** np.arange(len(shocks))
    return variances[np.minimum.outer(months, months)] * decay[np.abs(months - months[:, None])]
