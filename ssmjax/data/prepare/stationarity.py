"""Whether a series should be logged, and whether it has a unit root."""

import inspect
import warnings

import numpy as np
import pandas as pd

from ssmjax.data.outliers import flag_outliers
from ssmjax.data.transforms import Transform

MIN_VALUES = 12
_JUMP = 5.0  # interquartile ranges of the changes


def varies(values: np.ndarray | pd.Series) -> bool:
    """Whether the values that are there differ by more than rounding."""
    known = np.asarray(values)[~np.isnan(values)]
    return known.size > 1 and bool(np.ptp(known) > 1e-9 * np.abs(known).max())


def adf_pvalue(values: np.ndarray | pd.Series) -> float:
    """The augmented Dickey-Fuller test with a constant and lags by BIC; NaN if it cannot be made.

    Gaps are closed up.
    """
    from statsmodels.tsa.stattools import adfuller

    known = np.asarray(values)[~np.isnan(values)]
    if len(known) < MIN_VALUES or not varies(known):
        return np.nan
    if not varies(np.diff(known)):
        return 1.0  # a straight line
    # From 0.15 on, statsmodels asks which form of result is wanted.
    has_forms = "result_object" in inspect.signature(adfuller).parameters
    form = {"result_object": False} if has_forms else {}
    # Schwert's rule alone would leave a short series no degrees of freedom.
    lags = min(int(12 * (len(known) / 100) ** 0.25), len(known) // 6)
    with warnings.catch_warnings(action="ignore"):  # a step series makes collinear lags
        return float(adfuller((known - known.mean()) / known.std(), lags, autolag="BIC", **form)[1])


def level_pvalue(values: pd.Series) -> float:
    """The larger ADF p-value of a level with and without the values that end a jump.

    One dip and rebound, as in 2020, is enough to make a trending level look mean-reverting.
    """
    jumps = flag_outliers(values.diff().to_numpy()[:, None], _JUMP)[:, 0]
    without = adf_pvalue(values[~jumps]) if jumps.any() else np.nan
    return float(np.fmax(adf_pvalue(values), without))


def wants_logs(levels: pd.Series, stated: Transform) -> bool:
    """Whether a series is positive and moves in proportion to its level.

    A stated transform other than none settles the second point.
    """
    known = levels.dropna()
    if not (known > 0).all():
        return False
    if stated.name != "none":
        return stated.log or stated.percent
    if (known < 0.1 * known.cummax()).any():
        return False  # it falls towards zero, as interest rates do, and may yet cross it
    # The Box-Cox comparison with absolute deviations. Logs win a near tie.
    logs = np.log(known)
    spreads = [(x.diff() - x.diff().median()).abs().mean() for x in (logs, known)]
    return bool(spreads[0] * np.exp(logs.mean()) <= 1.1 * spreads[1])
