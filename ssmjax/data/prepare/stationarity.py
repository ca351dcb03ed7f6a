"""Whether a series trends, whether it has a unit root, and whether it should be logged.

The tests are a few small regressions in NumPy, since every fit of raw data waits for them.
"""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ssmjax.data.outliers import flag_outliers

MIN_VALUES = 12
JUMP = 5.0  # interquartile ranges of the changes
# MacKinnon's (1994) polynomials for the normal quantile of the statistic, with a constant.
_SMALL, _LARGE = (2.1659, 1.4412, 0.038269), (1.7339, 0.93202, -0.12745, -0.010368)


def known(values: Any) -> np.ndarray:
    """With the gaps closed up."""
    values = np.asarray(getattr(values, "values", values), dtype=float)
    return values[~np.isnan(values)]


def varies(values: Any) -> bool:
    """Whether the values that are there differ by more than rounding."""
    own = known(values)
    return own.size > 1 and bool(np.ptp(own) > 1e-9 * np.abs(own).max())


def adf_pvalue(values: Any) -> float:
    """The augmented Dickey-Fuller test with a constant and lags by BIC; NaN if impossible."""
    own = known(values)
    if len(own) < MIN_VALUES or not varies(own):
        return np.nan
    if not varies(np.diff(own)):
        return 1.0  # a straight line
    own = (own - own.mean()) / own.std()
    # Schwert's rule alone would leave a short series no degrees of freedom.
    most = min(int(12 * (len(own) / 100) ** 0.25), len(own) // 6)

    def triangle(lags: int) -> tuple[Any, int]:
        """Of the constant, the level, the lagged changes and the change."""
        changes = sliding_window_view(np.diff(own), lags + 1)
        columns = [np.ones(len(changes)), own[lags:-1], *changes.T[:-1][::-1], changes[:, -1]]
        return np.linalg.qr(np.column_stack(columns), "r"), len(changes)

    R, count = triangle(most)
    squares = np.cumsum(R[::-1, -1] ** 2)[::-1][2:] + 1e-24  # left by each number of lags
    R, count = triangle(int(np.argmin(count * np.log(squares) + np.log(count) * np.r_[: most + 1])))
    row = np.linalg.pinv(R[:-1, :-1], 1e-10)[1]  # a step series makes collinear lags
    error = np.linalg.norm(row) * (abs(R[-1, -1]) + 1e-12) / np.sqrt(count - len(row))
    statistic = float(np.clip(row @ R[:-1, -1] / error, -18.83, 2.74))
    quantile = np.polyval((_SMALL if statistic <= -1.61 else _LARGE)[::-1], statistic)
    return math.erfc(-quantile / math.sqrt(2)) / 2


def level_pvalue(values: Any) -> float:
    """The larger ADF p-value of a level with and without the values that end a jump.

    One dip and rebound, as in 2020, is enough to make a trending level look mean-reverting.
    """
    own = known(values)
    jumps = flag_outliers(np.diff(own, prepend=np.nan)[:, None], JUMP)[:, 0]
    return float(np.fmax(adf_pvalue(own), adf_pvalue(own[~jumps]) if jumps.any() else np.nan))


def ranks(values: np.ndarray) -> np.ndarray:
    """Standardised, with ties averaged. No extreme value and no choice of logs can move them."""
    order = np.sort(values)
    found = np.searchsorted(order, values, "left") + np.searchsorted(order, values, "right")
    return (found - found.mean()) / (found.std() or 1.0)


def trend(values: Any) -> float:
    """The rank correlation with time."""
    own = ranks(known(values))
    return float(own @ ranks(np.arange(len(own))) / len(own))


def persistence(values: Any, lag: int) -> float:
    """The rank correlation of values that lie so many periods apart."""
    own = known(values)
    return float(np.mean(ranks(own[lag:]) * ranks(own[:-lag]))) if len(own) > lag + 2 else np.nan


def usual_move(values: Any) -> float:
    """The median change as a share of the level, which is infinite unless all are positive."""
    own = known(values)
    return float(np.median(np.abs(np.diff(own)) / own[1:])) if own.min() > 0 else np.inf


def wants_logs(levels: Any) -> bool:
    """Whether a series is positive and moves in proportion to its level."""
    own = known(levels)
    if not (own > 0).all() or np.mean(own < 0.1 * np.maximum.accumulate(own)) > 0.01:
        return False  # what falls towards zero, as interest rates do, may yet cross it
    # The Box-Cox comparison with absolute deviations, without the largest. Logs win a near tie.
    changes = np.diff([np.log(own), own])
    sizes = np.sort(np.abs(changes - np.median(changes, axis=1, keepdims=True)))
    spreads = sizes[:, : len(own) - len(own) // 20].mean(axis=1)
    return bool(spreads[0] * np.exp(np.log(own).mean()) <= 1.1 * spreads[1])
