"""Comparing series of different frequencies."""

import numpy as np
import pandas as pd

from ssmjax.data.dates import MONTHS, frequency_of, period_index
from ssmjax.data.outliers import flag_outliers
from ssmjax.data.prepare.stationarity import varies
from ssmjax.data.transforms import transform_named

MIN_OVERLAP = 8


def transformed_at(levels: pd.Series, transform: str, frequency: str) -> pd.Series:
    """The transform of a series' mean level over each complete period of a slower frequency."""
    count = MONTHS[frequency] // MONTHS[frequency_of(levels.index)]
    if count > 1:
        periods = period_index(levels.index.asi8 // count, frequency)
        levels = levels.groupby(periods).sum(min_count=count) / count
    return transform_named(transform).apply(levels)


def correlation(pair: list[tuple[pd.Series, str]], outliers: float | None) -> float:
    """Pearson's correlation of two (levels, transform) at the slower one's frequency.

    Periods in which either is an outlier are left out. NaN if too few remain.
    """
    frequency = max((frequency_of(levels.index) for levels, _ in pair), key=MONTHS.__getitem__)
    columns = [transformed_at(levels, transform, frequency) for levels, transform in pair]
    values = pd.concat(columns, axis=1, join="inner").dropna().to_numpy()
    if outliers is not None:
        values = values[~flag_outliers(values, outliers).any(axis=1)]
    if len(values) < MIN_OVERLAP or not all(map(varies, values.T)):
        return np.nan
    return float(np.corrcoef(values.T)[0, 1])
