"""A Bayesian regression of a target's months on many regressors, seen only through its periods.

    y = seen (Z β + residual)

The coefficients are normal, with variances that follow each regressor's correlation with the
target. Part of that variance may be shared, which shrinks them towards one index of all the
regressors and not towards zero. The residual is an AR(1), plus noise in the level, plus a drift of
the intercept. The hyperparameters below are averaged by marginal likelihood, the prior's and the
residual's in turn. Single periods are weighted as under Student's t.

In turbulent months the slopes are scaled by ``1 + κ δ``, with ``δ`` unknown. That and the
volatility account for a crisis, so its periods are not weighed down as outliers as well.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ssmjax.factor.robust.volatility import TURBULENT, turbulence
from ssmjax.models.nowcaster.averaging import Priors, over_priors, over_residuals
from ssmjax.models.nowcaster.residual import PERSISTENCES, Calendar

POWERS = (1, 2, 4)  # of the correlation, in a coefficient's prior variance
SHARES = (0.0, 0.8)  # of the prior variance, on the index
SIGNALS = (0.3, 1, 3, 10, 30)  # those variances added up, over the residual's
NOISES = (0, 1, 3, 10, 30)  # the variance of the noise in the level, over that of the AR's shocks
DRIFTS = (0, 0.003)  # the monthly variance of the intercept's random walk, over the residual's
DEGREES = 4  # of freedom
PASSES = 3  # over the hyperparameters, with the periods weighted anew for each
LEVERAGE = 2.0  # the regressors' mean square, beyond which a residual's variance grows with it
CRISIS = 0.5  # δ's standard deviation here: below the smoother's, so a crisis informs the slopes
CLIP = 3.0  # standard deviations, beyond which a value has no more say in a correlation
MOST_REGRESSORS = 100  # the least correlated of any more have a prior variance near zero anyway


class Regression(NamedTuple):
    """``β`` has the constant first. ``variances`` are those of each kind of shock, when calm."""

    coefficients: np.ndarray
    cov: np.ndarray
    variances: np.ndarray


class Outcome(NamedTuple):
    """Of the regressors that are ``kept``. ``inflation`` multiplies each residual's variance."""

    regression: Regression
    kept: np.ndarray
    centres: np.ndarray
    inflation: np.ndarray


def spread(values: np.ndarray) -> np.ndarray:
    """Each column's standard deviation without its extremes."""
    ordered, at = np.sort(values, axis=0), np.array([0.025, 0.975]) * (len(values) - 1)
    below, share = at.astype(int), at[:, None] % 1  # np.quantile costs five times as much
    ends = ordered[below] * (1 - share) + ordered[np.ceil(at).astype(int)] * share
    return values.clip(*ends).std(axis=0)


def regress(
    z: np.ndarray, y: np.ndarray, S: np.ndarray, calendar: Calendar, used: np.ndarray
) -> Outcome:
    """From the observations that are ``used``. ``S`` makes them of the calendar's periods."""
    seen, weights, volatility = S @ calendar.A, calendar.A[-1], calendar.volatility
    lengths = seen.sum(axis=1) / weights.sum()  # in periods: more than one across a hole
    data = (np.column_stack([seen @ z, y]) / lengths[:, None])[used]
    centre, scale = np.median(data, axis=0), spread(data)
    scale = np.where(scale > 1e-9 * data.std(axis=0), scale, data.std(axis=0))
    scale[:-1] = np.where(scale[:-1] > 1e-9, scale[:-1], np.inf)  # they are standardised already
    correlations, clipped = _correlations((data - centre) / scale)
    kept = np.sort(np.argsort(-np.abs(correlations), kind="stable")[:MOST_REGRESSORS])
    centres, scales = centre[kept] / weights.sum(), np.append(1.0, scale[kept])
    Z = np.column_stack([np.ones(len(z)), z[:, kept] - centres]) / scales
    X, in_turbulence = seen @ Z, seen * turbulence(volatility) @ Z[:, 1:]

    covs = S @ calendar.among_periods @ S.T
    calm = np.sum(seen**2, axis=1) / (seen**2 @ volatility**2)
    inflation = least = _leverage(X[:, 1:] / lengths[:, None], correlations[kept], calm)
    mixes, priors = _residual_mixes(calendar), _priors(correlations[kept], clipped[:, kept])
    crisis, rows = np.zeros((len(y), len(y))), np.ix_(used, used)  # the covariance that δ adds
    among = np.ascontiguousarray(covs[:, used][..., used])
    mix, prior = mixes.mean(axis=0), None
    for turn in range(PASSES):
        kinds = _inflated(among, inflation[used])
        if prior is not None:
            candidates = np.tensordot(mixes, kinds, 1) + crisis[rows]
            mix = over_residuals(X[used], y[used], candidates, prior) @ mixes
        cov = np.tensordot(mix, kinds, 1) + crisis[rows]
        beta, cov, variance, prior = over_priors(X[used], y[used], cov, priors)
        found = Regression(beta, cov, variance * mix)
        if turn == PASSES - 1 and used.all():
            break  # only the periods that are left out still need their weights
        effect = CRISIS * in_turbulence @ found.coefficients[1:]
        crisis = np.outer(effect, effect)
        squares = _squares(X, y, covs, inflation, crisis, used, found) / least
        again = least * np.maximum((DEGREES + squares) / (DEGREES + 1), 1.0)  # the EM step of t
        again[calm < TURBULENT**-2] = 1.0
        inflation = again if turn < PASSES - 1 else np.where(used, inflation, again)
        crisis /= found.variances[:-1] @ calendar.unit_variances
    # So far the variances are squared scales of Student's t.
    variances = found.variances * DEGREES / (DEGREES - 2)
    coefficients, cov = found.coefficients / scales, found.cov / np.outer(scales, scales)
    return Outcome(Regression(coefficients, cov, variances), kept, centres, inflation)


def _correlations(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each standardised column with the last; and the columns, as they were clipped for it."""
    clipped = data.clip(-CLIP, CLIP)
    data = clipped - clipped.mean(axis=0)
    data /= np.maximum(np.linalg.norm(data, axis=0), np.finfo(float).tiny)
    return data[:, :-1].T @ data[:, -1], clipped


def _priors(correlations: np.ndarray, X: np.ndarray) -> Priors:
    """The index weighs the regressors like their variances, and has a variance of 1."""
    sizes = np.abs(correlations) ** np.array(POWERS)[:, None] + 1e-9
    sizes /= sizes.sum(axis=1, keepdims=True)
    indexes = np.sign(correlations) * sizes
    spreads = np.std(indexes @ X.T, axis=1, keepdims=True)
    share, signal = np.array(list(product(SHARES, SIGNALS))).T
    indexes /= np.where(spreads > 0, spreads, 1.0)
    return Priors(sizes, indexes, signal * (1 - share), signal * share)


@lru_cache(maxsize=1)
def _residual_mixes(calendar: Calendar) -> np.ndarray:
    """The variances of the kinds of shock, such that a calm period's residual has one of 1."""
    choices = product(np.eye(len(PERSISTENCES)), NOISES, DRIFTS)
    mixes = np.array([(*ar, noise, drift) for ar, noise, drift in choices])
    mixes[:, :-1] /= (mixes[:, :-1] @ calendar.unit_variances)[:, None]
    mixes[:, -1] /= calendar.A[-1] @ calendar.A[-1]
    return mixes


def _inflated(covs: np.ndarray, inflation: np.ndarray) -> np.ndarray:
    """Each kind's covariance with its variances multiplied, but for the drift."""
    covs = covs.copy()
    np.einsum("kii->ki", covs[:-1])[:] *= inflation
    return covs


def _leverage(X: np.ndarray, correlations: np.ndarray, calm: np.ndarray) -> np.ndarray:
    """A line holds less well far from the usual, so a few such periods must not set its slope.

    This is the multiple of their variance, after what their volatility has already allowed for.
    """
    shares = correlations**2 + 1e-9
    return np.maximum(calm * (X**2 @ shares) / shares.sum() / LEVERAGE, 1.0)


def _squares(
    X: np.ndarray,
    y: np.ndarray,
    covs: np.ndarray,
    inflation: np.ndarray,
    crisis: np.ndarray,
    used: np.ndarray,
    found: Regression,
) -> np.ndarray:
    """Each residual's expected square, without the drift and δ, over its usual variance."""
    errors, variances = y - X @ found.coefficients, found.variances
    K = (np.tensordot(variances, _inflated(covs, inflation), 1) + crisis)[np.ix_(used, used)]
    errors = errors - (variances[-1] * covs[-1] + crisis)[:, used] @ np.linalg.solve(
        K, errors[used]
    )
    squares = errors**2 + np.sum(X @ found.cov * X, axis=1)
    return squares / (variances[:-1] @ np.einsum("kii->ki", covs[:-1]))
