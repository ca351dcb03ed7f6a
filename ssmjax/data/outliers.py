"""The rule that marks a value as extreme."""

import numpy as np

from ssmjax.errors import InputError


def flag_outliers(values: np.ndarray, threshold: float, *, first: int | None = None) -> np.ndarray:
    """Mark the cells of (time, series) over `threshold` interquartile ranges from their median.

    A threshold of 10 is the rule of FRED-MD (McCracken and Ng, 2016). NaN is never marked. Nor is
    anything in a series whose quartiles coincide, such as a policy rate that seldom moves: its few
    moves are all that it has to say. With `first`, only so many periods set the quartiles.
    """
    if not threshold > 0:
        raise InputError(f"The outlier threshold must be positive, such as 10, not {threshold}.")
    values = np.asarray(values, dtype=float)
    sample = values[:first]
    if not sample.size:
        return np.zeros(values.shape, dtype=bool)
    finite = np.isfinite(sample)
    sample = np.where(finite.any(axis=0), np.where(finite, sample, np.nan), 0.0)
    low, median, high = np.nanquantile(sample, [0.25, 0.5, 0.75], axis=0)
    # Differences of equal steps leave rounding error where the range should be zero.
    varies = high - low > 1e-9 * np.abs(median)
    return varies & (np.abs(values - median) / threshold > high - low)
