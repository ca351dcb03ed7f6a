"""Standard deviations that allow for what the model's own leave out.

Those take the specification and the estimates as true. Here an error over the model's standard
deviation is normal with an unknown variance. Its prior is scaled inverse chi-squared, centred on 1
and worth a few errors; the errors known on the day update it, with older ones discounted. The
predictive distribution is Student's t, and its standard deviation is the one reported.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ssmjax.realtime.result import GROUPS

PRIOR = 4.0  # errors that the model's own standard deviation is worth
HALF_LIFE = 1.0  # years after which an error counts half


def widening(errors: np.ndarray, ages: np.ndarray) -> float:
    """The factor on the model's standard deviation, given standardised errors so many years old."""
    weights = 0.5 ** (ages / HALF_LIFE)
    return float(np.sqrt((PRIOR + weights @ errors**2) / (PRIOR + weights.sum() - 2)))


def calibrated_std(
    table: pd.DataFrame, known: Callable[[pd.Timestamp, str], Mapping[pd.Period, float]]
) -> pd.Series:
    """For forecasts in date order. ``known`` gives a series' values as a vintage had them."""
    std = table["model_std"].copy()
    for _, group in table[table["model_std"] > 0].groupby(GROUPS):
        earlier: dict[pd.Period, tuple[pd.Timestamp, float, float]] = {}
        for row in group.itertuples():
            values = known(row.vintage, row.series)
            past = [
                ((values[period] - mean) / spread, (row.vintage - date).days / 365.25)
                for period, (date, mean, spread) in earlier.items()
                if period in values
            ]
            std[row.Index] *= widening(*np.reshape(past, (-1, 2)).T)
            earlier[row.period] = row.vintage, row.mean, row.model_std
    return std
