"""The unfinished month of a daily or weekly series, as a noisy reading of the whole month.

Let ``d`` be a whole month's value, as its change if the transform takes any, and ``q`` the same of
the month so far. At the same point of past months,

    q_t = a + b d_t + c d_{t−1} + e_t

So ``(q_t − a − c d_{t−1}) / b`` is ``d_t`` plus an error that is unrelated to it, as the kernel
needs. ``q − d`` would not do for that error: where days wander, half a month shows only part of
the month's change.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssmjax.data.days import PartMonth
from ssmjax.data.outliers import flag_outliers
from ssmjax.data.prepare.calendar_effects import regressors
from ssmjax.factor.model import YEAR
from ssmjax.factor.sample.layout import FastSeries
from ssmjax.models.encoding.measurement import Measurement

WINDOW = 10 * YEAR  # the past months that count
FEWEST = 8  # of them
EXTREME = 5.0  # interquartile ranges from the median, beyond which one does not
SIGNIFICANT = 2.0  # standard errors, by which ``b`` must be positive
SHARPEST = 1e-3  # the least error of a reading, as a share of the spread of ``d``
NUDGE = 1e-4  # of that error, for the slope of the transform


class Reading(NamedTuple):
    """In the ``month``-th of the grid, a series is ``level + shift``, with an error of ``std``.

    ``level`` is the month so far, and the other two are along the transform's tangent there.
    """

    month: int
    level: float
    shift: float
    std: float

    def encoded(self, measurement: Measurement, raw: pd.Series, dropped: np.ndarray) -> FastSeries:
        """``measurement.encode``, with this reading after the whole months."""
        here, step = np.arange(len(raw)) == self.month, NUDGE * self.std
        down, series, up = (
            measurement.encode(raw.mask(here, self.level + move), dropped)
            for move in (-step, 0.0, step)
        )
        assert isinstance(series, FastSeries)
        slope = here * np.nan_to_num(up.values - down.values) / (2 * step)
        values = series.values + slope * self.shift
        return series._replace(values=values, noise=(slope * self.std) ** 2)


Readings = Mapping[int, Reading]  # by the kernel's column


def reading_of(measurement: Measurement, raw: pd.Series, part: PartMonth) -> Reading | None:
    """None if ``raw`` has that month or lacks the one before, or if such parts have said nothing.

    ``raw`` may differ from the months that the days make, such as by a seasonal adjustment.
    """
    own, month = measurement.modelled, part.month.ordinal - raw.index.asi8[0]
    last = part.whole.index.asi8[-1] - raw.index.asi8[0]
    later = raw.iloc[month:] if own.differences else raw.iloc[month : month + 1]
    if last < 0 or np.isnan(raw.iloc[last]) or later.count():
        return None
    in_logs, lag = own.log or (own.percent and raw.min() > 0), month - last
    levels = pd.DataFrame({"raw": raw, "whole": part.whole, "part": part.so_far}, raw.index)
    levels = np.log(levels.where(levels > 0)) if in_logs else levels
    base = levels.shift(lag) if own.differences else pd.DataFrame(0.0, raw.index, levels.columns)
    d = levels["raw"] - base["raw"]
    gaps = d - (levels["whole"] - base["whole"])
    q = levels["part"] - base["whole"] + _adjustment(gaps, lag if own.differences else 0)
    if (found := _inverted(q.to_numpy(), d.to_numpy(), d.shift(lag).to_numpy(), month)) is None:
        return None
    level, shift, std = base["raw"].iloc[month] + q.iloc[month], found[0] - q.iloc[month], found[1]
    if in_logs:
        level, shift, std = np.exp(level) * np.array([1, shift, std])
    return Reading(int(month), float(level), float(shift), float(std))


def _adjustment(gaps: pd.Series, lag: int) -> pd.Series:
    """The ``gaps`` that an adjustment leaves in changes over ``lag`` months, or in levels if 0.

    Each is foretold by its calendar, and by its month in three earlier years, so that one odd year
    has no say.
    """
    if not gaps.fillna(0.0).any():
        return gaps.fillna(0.0)
    months = gaps.index.asi8
    X = regressors(months, YEAR) - regressors(months - lag, YEAR) * (lag > 0)
    changes = pd.DataFrame(np.column_stack([gaps, X])).diff(YEAR).dropna().to_numpy()
    calendar = X @ np.linalg.lstsq(changes[:, 1:], changes[:, 0])[0]
    rest = gaps - calendar
    years = pd.concat([rest.shift(YEAR * k) for k in (1, 2, 3)], axis=1).dropna(how="all")
    return calendar + years.median(axis=1).reindex(gaps.index).fillna(rest)


def _inverted(
    q: np.ndarray, d: np.ndarray, before: np.ndarray, month: int
) -> tuple[float, float] | None:
    """The month's ``d`` as the regression reads it, and the standard deviation of the error."""
    rows = np.column_stack([q, d] if np.isnan(before[month]) else [q, d, before])
    past = rows[:month][np.isfinite(rows[:month]).all(axis=1)][-WINDOW:]
    sizes = np.column_stack([past[:, 0] - past[:, 1], past[:, 1:]])
    past = past[~flag_outliers(sizes, EXTREME).any(axis=1)]
    if len(past) < FEWEST or np.isnan(q[month]) or not np.ptp(past[:, 1]):
        return None
    centre, (count, terms) = past.mean(axis=0), past.shape
    y, X, now = (past - centre)[:, 0], (past - centre)[:, 1:], rows[month] - centre
    solution = np.linalg.pinv(X)
    slopes, degrees = solution @ y, count - terms
    error = np.sqrt(np.sum((y - X @ slopes) ** 2) / degrees)
    if not slopes[0] > SIGNIFICANT * error * np.linalg.norm(solution[0]):
        return None
    # The coefficients and the size of the errors are themselves only estimates.
    std = error * np.sqrt((1 + terms / count) * degrees / (degrees - 2)) / slopes[0]
    value = centre[1] + (now[0] - now[2:] @ slopes[1:]) / slopes[0]
    return value, max(std, SHARPEST * X[:, 0].std())
