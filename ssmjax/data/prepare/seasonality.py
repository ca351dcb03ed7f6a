"""Finding and removing a seasonal pattern in one series on a gap-free PeriodIndex."""

import numpy as np
import pandas as pd

from ssmjax.data.dates import PER_YEAR, frequency_of
from ssmjax.data.text import quote
from ssmjax.data.transforms import Transform
from ssmjax.errors import InputError

MIN_YEARS = 3
# Strict, as a panel has hundreds of series and adjusting one needlessly adds noise to it.
SIGNIFICANCE = 0.001


def seasonal_pvalue(values: pd.Series) -> float:
    """The Kruskal-Wallis test that changes are alike in every season; NaN if it cannot be made.

    Ranks keep a recession from passing for a season.
    """
    from scipy.stats import kruskal

    period = PER_YEAR[frequency_of(values.index)]
    if period == 1 or values.count() < MIN_YEARS * period:
        return np.nan
    changes = values.diff()
    changes -= changes.rolling(3 * period, center=True, min_periods=period).mean()
    changes = changes.dropna()
    seasons = [changes[changes.index.asi8 % period == season] for season in range(period)]
    if min(map(len, seasons)) < 2 or np.ptp(changes) <= 1e-12 * values.abs().max():
        return np.nan
    return float(kruskal(*seasons).pvalue)


def adjust(levels: pd.Series, transform: Transform, sample: int) -> pd.Series:
    """Levels without their seasonal pattern, a factor under logs and percentages, else a sum.

    The pattern is estimated on the first `sample` periods. Later ones repeat its last year.
    """
    period = PER_YEAR[frequency_of(levels.index)]
    known = np.flatnonzero(levels.iloc[:sample].notna())
    if period == 1 or len(known) < MIN_YEARS * period:
        raise InputError(
            f"Series {quote(levels.name)} cannot be seasonally adjusted: that takes {MIN_YEARS} "
            "years of monthly or quarterly values. Set its `seasonal` to False."
        )
    transform.apply(levels)  # refuses levels that the transform cannot take, by date
    in_logs = (transform.log or transform.percent) and (levels.iloc[known] > 0).all()
    span = levels.iloc[known[0] : known[-1] + 1]
    pattern = _stl(np.log(span) if in_logs else span, period)
    offset = np.arange(len(levels)) - known[0]
    last_year = len(span) - period
    offset = np.where(offset < 0, offset % period, offset)
    offset = np.where(offset < len(span), offset, last_year + (offset - last_year) % period)
    return levels / np.exp(pattern[offset]) if in_logs else levels - pattern[offset]


def _stl(values: pd.Series, period: int) -> np.ndarray:
    from statsmodels.tsa.seasonal import STL

    # STL takes no gaps: fill them with the adjusted series' line plus the pattern found so far.
    pattern = np.zeros(len(values))
    for _ in range(5 if values.hasnans else 1):
        filled = (values - pattern).interpolate().to_numpy() + pattern
        pattern = STL(filled, period=period, seasonal=9, seasonal_deg=0, robust=True).fit().seasonal
    return pattern
