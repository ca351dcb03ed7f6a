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
from ssmjax.models.nowcaster.residual import PERSISTENCES, Calendar, among_observed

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
) -> list[Outcome]:
    """Of each row of ``y``, from the observations that are ``used``.

    ``S`` makes them of the calendar's periods. The targets share nothing but the work.
    """
    seen, weights, volatility = S @ calendar.A, calendar.A[-1], calendar.volatility
    lengths = seen.sum(axis=1) / weights.sum()  # in periods: more than one across a hole
    totals, count = seen @ z, z.shape[1]
    data = (np.column_stack([totals, y.T]) / lengths[:, None])[used]
    centre, scale = np.median(data, axis=0), spread(data)
    scale = np.where(scale > 1e-9 * data.std(axis=0), scale, data.std(axis=0))
    scale[:count][scale[:count] <= 1e-9] = np.inf  # they are standardised already
    clipped = ((data - centre) / scale).clip(-CLIP, CLIP)
    correlations = _correlations(clipped, count)
    kept = np.sort(np.argsort(-np.abs(correlations), kind="stable")[:, :MOST_REGRESSORS])
    correlations, centres = (
        np.take_along_axis(correlations, kept, 1),
        centre[:count] / weights.sum(),
    )
    Z, scales = (z - centres) / scale[:count], np.insert(scale[kept], 0, 1.0, axis=1)
    X = np.insert((seen @ Z).T[kept].mT, 0, seen.sum(axis=1), axis=-1)
    in_turbulence = (seen * turbulence(volatility) @ Z).T[kept].mT

    covs = among_observed(S, calendar.among_periods)
    calm = np.sum(seen**2, axis=1) / (seen**2 @ volatility**2)
    inflation = least = _leverage(X[..., 1:] / lengths[:, None], correlations, calm)
    mixes, priors = _residual_mixes(calendar), _priors(correlations, clipped.T[kept])
    with_crisis = np.column_stack([mixes, np.ones(len(mixes))])
    among = covs if used.all() else among_observed(S[used], calendar.among_periods)
    X_used, y_used = X[:, used], y[:, used]
    crisis, prior = np.zeros(y.shape), None  # the root of the covariance that δ adds
    mix = np.tile(mixes.mean(axis=0), (len(y), 1))
    for turn in range(PASSES):
        kinds = _kinds(among, inflation[:, used], crisis[:, used])
        if prior is not None:
            each = zip(X_used, y_used, kinds, prior, strict=True)
            mix = np.array([over_residuals(x, v, k, with_crisis, p) for x, v, k, p in each]) @ mixes
        beta, cov, variance, prior = over_priors(X_used, y_used, _mixed(mix, kinds), priors)
        found = Regression(beta, cov, variance[:, None] * mix)
        if turn == PASSES - 1 and used.all():
            break  # only the periods that are left out still need their weights
        crisis = CRISIS * np.vecdot(in_turbulence, beta[:, None, 1:])
        squares = _squares(X, y, covs, among, inflation, crisis, used, found) / least
        again = least * np.maximum((DEGREES + squares) / (DEGREES + 1), 1.0)  # the EM step of t
        again[:, calm < TURBULENT**-2] = 1.0
        inflation = again if turn < PASSES - 1 else np.where(used, inflation, again)
        crisis /= np.sqrt(found.variances[:, :-1] @ calendar.unit_variances)[:, None]
    # So far the variances are squared scales of Student's t.
    variances = found.variances * DEGREES / (DEGREES - 2)
    regressions = map(
        Regression, beta / scales, cov / scales[:, None] / scales[..., None], variances
    )
    return list(map(Outcome, regressions, kept, centres[kept], inflation))


def _correlations(data: np.ndarray, regressors: int) -> np.ndarray:
    """Of each target with the columns before theirs: ``(targets, regressors)``."""
    data = data - data.mean(axis=0)
    data /= np.maximum(np.linalg.norm(data, axis=0), np.finfo(float).tiny)
    return data[:, regressors:].T @ data[:, :regressors]


def _priors(correlations: np.ndarray, regressors: np.ndarray) -> Priors:
    """The index weighs the regressors like their variances, and has a variance of 1."""
    sizes = np.abs(correlations[:, None]) ** np.array(POWERS)[:, None] + 1e-9
    sizes /= sizes.sum(axis=-1, keepdims=True)
    indexes = np.sign(correlations[:, None]) * sizes
    spreads = np.std(indexes @ regressors, axis=-1, keepdims=True)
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


def _kinds(covs: np.ndarray, inflation: np.ndarray, crisis: np.ndarray) -> np.ndarray:
    """By target, each kind's covariance and then δ's. Those before the drift are inflated."""
    found = np.empty((len(crisis), len(covs) + 1, *covs.shape[1:]))
    found[:, :-1], found[:, -1] = covs, crisis[:, None] * crisis[..., None]
    np.einsum("tkii->tki", found[:, :-2])[:] *= inflation[:, None]
    return found


def _mixed(variances: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """The residual's whole covariance."""
    return np.einsum("tk,tkij->tij", variances, kinds[:, :-1]) + kinds[:, -1]


def _leverage(X: np.ndarray, correlations: np.ndarray, calm: np.ndarray) -> np.ndarray:
    """A line holds less well far from the usual, so a few such periods must not set its slope.

    This is the multiple of their variance, after what their volatility has already allowed for.
    """
    shares = correlations[:, None] ** 2 + 1e-9
    return np.maximum(calm * np.vecdot(X**2, shares) / shares.sum(axis=-1) / LEVERAGE, 1.0)


def _squares(
    X: np.ndarray,
    y: np.ndarray,
    covs: np.ndarray,
    among_used: np.ndarray,
    inflation: np.ndarray,
    crisis: np.ndarray,
    used: np.ndarray,
    found: Regression,
) -> np.ndarray:
    """Each residual's expected square, without the drift and δ, over its usual variance."""
    errors, variances = y - np.vecdot(X, found.coefficients[:, None]), found.variances
    kinds = _kinds(among_used, inflation[:, used], crisis[:, used])
    pull = np.zeros(y.shape)
    pull[:, used] = np.linalg.solve(_mixed(variances, kinds), errors[:, used, None])[..., 0]
    errors -= variances[:, -1:] * (pull @ covs[-1]) + crisis * np.vecdot(crisis, pull)[:, None]
    squares = errors**2 + np.vecdot(X @ found.cov, X)
    return squares / (variances[:, :-1] @ np.einsum("kii->ki", covs[:-1]))
