"""Scores of point and density forecasts, and the test of equal accuracy.

Arguments are one-dimensional and in date order. An error is the actual value less the forecast.
Dates on which either is NaN are left out.
"""

from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.stats only when it is used
from numpy.typing import ArrayLike

from ssmjax.errors import InputError


def _vectors(*arrays: ArrayLike) -> list[np.ndarray]:
    vectors = [np.asarray(array, dtype=float) for array in arrays]
    if vectors[0].ndim != 1 or len({vector.shape for vector in vectors}) > 1:
        shapes = ", ".join(str(vector.shape) for vector in vectors)
        raise InputError(f"Give one value per forecast in every argument, not shapes {shapes}.")
    return vectors


def _average(values: np.ndarray) -> float:
    return float(values.mean()) if values.size else np.nan


def point_scores(actual: ArrayLike, mean: ArrayLike) -> dict[str, float]:
    """The count, mean error, error variance, MSFE, RMSE, MAE and MAPE (in per cent).

    The MSFE is the squared mean error plus the variance. The MAPE is infinite if an actual value of
    zero was missed. With nothing to score the count is 0 and the rest NaN.
    """
    actual, mean = _vectors(actual, mean)
    known = ~np.isnan(actual - mean)
    errors = (actual - mean)[known]
    with np.errstate(divide="ignore"):
        relative = np.divide(errors, actual[known], out=np.zeros_like(errors), where=errors != 0)
    return {
        "count": len(errors),
        "mean_error": _average(errors),
        "variance": _average((errors - _average(errors)) ** 2),
        "msfe": _average(errors**2),
        "rmse": _average(errors**2) ** 0.5,
        "mae": _average(np.abs(errors)),
        "mape": 100 * _average(np.abs(relative)),
    }


def density_scores(
    actual: ArrayLike, mean: ArrayLike, std: ArrayLike, *, level: float = 0.95
) -> dict[str, float]:
    """The CRPS, log score and coverage of normal forecasts.

    Lower is better for the CRPS, and higher for the log score, the mean log density. Coverage is
    the share of actual values inside the central interval of probability `level`.
    """
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
    actual, mean, std = _vectors(actual, mean, std)
    if (std < 0).any():
        raise InputError("A standard deviation is negative. Use NaN where there is none.")
    known = ~np.isnan(actual - mean + std)
    errors, std = np.abs(actual - mean)[known], std[known]
    # A standard deviation of zero is a point mass: take the limits.
    spread = std > 0
    z = np.divide(errors, std, out=np.where(errors > 0, np.inf, 0.0), where=spread)
    crps = errors * (2 * scipy.stats.norm.cdf(z) - 1) + std * (
        2 * scipy.stats.norm.pdf(z) - np.pi**-0.5
    )
    log_density = np.where(errors > 0, -np.inf, np.inf)
    log_density[spread] = scipy.stats.norm.logpdf(errors[spread], scale=std[spread])
    return {
        "crps": _average(crps),
        "log_score": -np.inf if np.isneginf(log_density).any() else _average(log_density),
        "coverage": _average(z <= scipy.stats.norm.ppf(0.5 + level / 2)),
    }


def ratios(actual: ArrayLike, mean: ArrayLike, reference: ArrayLike) -> dict[str, float]:
    """The MSFE, MAE and MAPE of `mean` over those of `reference`, on the dates that both have."""
    actual, mean, reference = _vectors(actual, mean, reference)
    actual = np.where(np.isnan(mean + reference), np.nan, actual)
    top, bottom = point_scores(actual, mean), point_scores(actual, reference)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            f"{name}_ratio": float(np.divide(top[name], bottom[name]))
            for name in ("msfe", "mae", "mape")
        }


class AccuracyTest(NamedTuple):
    """A positive statistic says that the reference is the more accurate."""

    statistic: float
    p_value: float
    """One-sided: small when the reference is significantly more accurate."""


def diebold_mariano(
    actual: ArrayLike, mean: ArrayLike, reference: ArrayLike, *, horizon: int = 1
) -> AccuracyTest:
    """The Diebold-Mariano-West test that two forecasts have the same mean squared error.

    The variance of the loss differential counts its autocovariances up to lag q − 1, where q is
    `horizon`, with Bartlett weights. The statistic has the small-sample factor of Harvey, Leybourne
    and Newbold (1997), √((n + 1 − 2q + q(q − 1)/n) / n), and is held against Student's t with n − 1
    degrees of freedom. It is NaN if there are no more than q forecasts.
    """
    if horizon < 1:
        raise InputError(f"horizon must be at least 1, not {horizon}.")
    actual, mean, reference = _vectors(actual, mean, reference)
    differential = (actual - mean) ** 2 - (actual - reference) ** 2
    n, q = np.count_nonzero(~np.isnan(differential)), horizon
    if n <= q:
        return AccuracyTest(np.nan, np.nan)
    average = np.nanmean(differential)
    d = np.nan_to_num(differential - average)  # gaps keep their place, so that lags stay lags
    variance = (d @ d + 2 * sum((1 - k / q) * d[k:] @ d[:-k] for k in range(1, q))) / n**2
    factor = (n + 1 - 2 * q + q * (q - 1) / n) / n
    with np.errstate(divide="ignore"):
        statistic = float(average * np.sqrt(factor / variance)) if average else 0.0
    return AccuracyTest(statistic, float(scipy.stats.t(n - 1).sf(statistic)))
