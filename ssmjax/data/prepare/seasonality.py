"""Finding and removing the season of one series on a gap-free PeriodIndex.

The pattern is that of a regression with autoregressive errors: a fixed part, calendar effects, and
a part that drifts from year to year. How fast it drifts is averaged over by likelihood, so a fixed
season is estimated from all the years, and a moving one from the last few.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ssmjax.data.dates import PER_YEAR, frequency_of
from ssmjax.data.prepare import calendar_effects
from ssmjax.data.prepare.stationarity import JUMP
from ssmjax.data.text import quote
from ssmjax.errors import InputError

MIN_YEARS = 3
# Strict, as a panel has hundreds of series and adjusting one needlessly adds noise to it.
SIGNIFICANCE = 1e-4
MATERIAL = 0.4  # the share of a monthly series' surprises, below which its season does no harm
DRIFTS = (0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1)  # a year's variance, over that of the errors
LAGS = 2  # of the errors
OUTLYING = 3.0  # standard deviations, at which an error has half its weight
DOUBT = 6.0  # of twice the log-likelihood, which a calendar effect must gain beyond BIC's penalty


@dataclass(frozen=True)
class Season:
    """``pattern`` starts in the period ``first``. Its first and last years repeat outside it.

    It and the ``calendar`` coefficients are in logs if it is ``multiplicative``.
    """

    multiplicative: bool
    first: int
    pattern: tuple[float, ...]
    calendar: tuple[float, ...] = (0.0,) * calendar_effects.COUNT
    effects: tuple[str, ...] = ()

    def removed(self, levels: pd.Series) -> pd.Series:
        own = self._at(levels.index)
        return levels / np.exp(own) if self.multiplicative else levels - own

    def restored(self, adjusted: np.ndarray, index: pd.PeriodIndex) -> np.ndarray:
        own = self._at(index)
        return adjusted * np.exp(own) if self.multiplicative else adjusted + own

    def _at(self, index: pd.PeriodIndex) -> np.ndarray:
        per_year = PER_YEAR[frequency_of(index)]
        found = repeated(np.array(self.pattern), index.asi8 - self.first, per_year)
        if self.effects and len(index):
            found += calendar_effects.regressors(index.asi8, per_year) @ self.calendar
        return found


def repeated(values: np.ndarray, positions: np.ndarray, per_year: int) -> np.ndarray:
    """At these positions. Outside the values, that of the nearest year in the same season."""
    last_year = len(values) - per_year
    positions = np.where(positions < 0, positions % per_year, positions)
    later = last_year + (positions - last_year) % per_year
    return values[np.where(positions < len(values), positions, later)]


class Strength(NamedTuple):
    """Of a mean for each season: the p-value, and the share of the surprises that they explain."""

    p: float = np.nan
    share: float = np.nan


def strengths(values: np.ndarray, per_year: int) -> list[Strength]:
    """The F test of each row, given a trend and lags; NaN if it cannot be made.

    Jumps are left out, which keeps a recession from hiding a season or passing for one.
    """
    counts, found = np.sum(~np.isnan(values), axis=1), [Strength()] * len(values)
    if per_year == 1 or not (long := counts >= MIN_YEARS * per_year).any():
        return found
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    size = np.maximum(-low, high)
    lags = np.where(counts >= 24, LAGS, 1) * (long & (high - low > 1e-9 * size))
    for count in set(lags.tolist()) - {0}:
        rows = np.flatnonzero(lags == count)
        own, positive = values[rows] / size[rows, None], low[rows] > 0
        own[positive] = np.log(values[rows[positive]])
        for row, p, share in zip(rows, *_tested(own, per_year, count), strict=True):
            found[row] = Strength(float(p), float(share))
    return found


def _tested(values: np.ndarray, per_year: int, lags: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import fdtrc

    time = np.arange(values.shape[1])
    sizes = np.abs(_irregular(np.diff(values), time[1:] % per_year))
    counts = np.sum(~np.isnan(sizes), axis=1, keepdims=True)
    usual = np.where(counts >= 24, 2 * np.take_along_axis(np.sort(sizes), counts // 2, 1), 0.0)
    calm = sizes <= np.where(usual > 1e-12, JUMP * usual, np.inf)
    time, kept = time[lags:], (calm[:, lags - 1 :] & calm[:, : calm.shape[1] - lags + 1])[:, None]
    columns = np.broadcast_arrays(time, *(values[:, time - lag] for lag in range(lags, -1, -1)))
    data = np.where(kept, np.stack(columns, axis=1), 0.0)  # (series, columns, time)
    dummies = (time[:, None] % per_year == np.arange(per_year)).astype(float)
    each, whole = kept @ dummies, kept.sum(axis=-1, keepdims=True)
    within = data - (data @ dummies / np.maximum(each, 1)) @ dummies.T
    data = data - data.sum(axis=-1, keepdims=True) / np.maximum(whole, 1)
    both = np.array([data, within]) * kept
    squares = np.asarray(np.linalg.qr(both.mT, "r"))[..., -1, -1] ** 2
    plain, seasonal = squares + 1e-20 * np.sum(both[0, :, -1] ** 2, axis=1) + np.finfo(float).tiny
    freedom = np.count_nonzero(each[:, 0], axis=1) - 1
    left = whole[:, 0, 0] - freedom - lags - 2
    freedom = np.where((left >= 2) & (freedom >= 1), freedom, np.nan)
    statistic = np.maximum(plain / seasonal - 1, 0.0) * left / freedom
    return fdtrc(freedom, left, statistic), 1 - seasonal / plain + 0 * freedom


def estimate(
    levels: pd.Series,
    multiplicative: bool | None,
    differenced: bool,
    *,
    fixed: bool = False,
    guide: np.ndarray | None = None,
) -> Season:
    """By default it is ``multiplicative`` if that fits better. A ``fixed`` one is a quick look.

    ``guide`` is a regressor with no season, which accounts for part of the other movements.
    """
    per_year, at = PER_YEAR[frequency_of(levels.index)], np.flatnonzero(levels.notna())
    if per_year == 1 or len(at) < MIN_YEARS * per_year:
        raise InputError(
            f"Series {quote(levels.name)} cannot be seasonally adjusted: that takes {MIN_YEARS} "
            "years of monthly or quarterly values. Set its `seasonal` to False."
        )
    y, first = levels.to_numpy()[at], int(levels.index.asi8[at[0]])
    time = np.arange(at[-1] - at[0] + 1 + per_year)
    others = [(at - at[0]) / len(time) if differenced else np.ones(len(at))]
    others += [] if guide is None else [guide[at]]
    at = at - at[0]
    if y.min() <= 0:
        multiplicative = False
    elif multiplicative is None:  # by the size of what each leaves, in the same units
        left = [np.abs(_irregular(np.diff(v), at[1:] % per_year)).mean() for v in (np.log(y), y)]
        multiplicative = bool(left[0] * np.exp(np.log(y).mean()) < left[1])
    y = np.log(y) if multiplicative else y
    seasons = (time[:, None] % per_year == np.arange(per_year)) - 1 / per_year
    X = np.column_stack([seasons[at, 1:], *others])
    errors = _Errors(y, X, at, per_year, differenced)
    if fixed:
        beta = _solve(errors.white(X), errors.white(y))
        return Season(
            multiplicative, first, tuple((seasons[:, 1:] @ beta[: per_year - 1]).tolist())
        )
    days = calendar_effects.regressors(first + at, per_year)
    walk = np.minimum.outer(time, at) / per_year * seasons[:, at % per_year]
    effects = _effects(*map(errors.white, (y, X, days)))
    mix = np.hstack([np.zeros((days.shape[1], 0)), *(calendar_effects.EFFECTS[e] for e in effects)])
    X, plain = np.column_stack([X, days @ mix]), X.shape[1]
    # An autoregression could mimic a season that moves, so it comes after a first look at that.
    drift = np.zeros(len(time))
    for lags in 0, LAGS:
        errors = _Errors(y - drift[at], X, at, per_year, differenced, lags)
        beta, drift = _averaged(
            errors.white(y), errors.white(X), errors.white(walk.T).T, at, errors
        )
    pattern, calendar = seasons[:, 1:] @ beta[: per_year - 1] + drift, mix @ beta[plain:]
    return Season(multiplicative, first, tuple(pattern.tolist()), tuple(calendar.tolist()), effects)


class _Errors:
    """The filter that makes a regression's errors white, and weighs its outliers down."""

    def __init__(
        self,
        y: np.ndarray,
        X: np.ndarray,
        at: np.ndarray,
        per_year: int,
        differenced: bool,
        lags: int = LAGS,
    ) -> None:
        self._gaps = np.sqrt(np.diff(at)) if differenced else None
        y, X = self._changes(y), self._changes(X)
        errors = _irregular(y, at[differenced:] % per_year)
        for _ in range(3):
            weights = _weights(errors)
            errors = y - X @ _solve(X * weights[:, None], y * weights)
        past = sliding_window_view(errors * _weights(errors), lags * (len(y) >= 24) + 1)
        self._filter = np.append(-_solve(past[:, :-1], past[:, -1]), 1.0)
        self._weights = _weights(self._filtered(errors))

    def white(self, values: np.ndarray) -> np.ndarray:
        """Along the first axis."""
        return (self._filtered(self._changes(values)).T * self._weights).T

    def _changes(self, values: np.ndarray) -> np.ndarray:
        return values if self._gaps is None else (np.diff(values.T) / self._gaps).T

    def _filtered(self, values: np.ndarray) -> np.ndarray:
        return sliding_window_view(values, len(self._filter), axis=0) @ self._filter


def _averaged(
    y: np.ndarray, X: np.ndarray, with_walk: np.ndarray, at: np.ndarray, errors: _Errors
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and the drifting part, over ``DRIFTS`` by their restricted likelihood.

    ``with_walk`` is the covariance of each period's drifting part with ``y``. No drift has half of
    the prior.
    """
    values, vectors = np.linalg.eigh(errors.white(with_walk[at]))
    y, X, rank = vectors.T @ y, vectors.T @ X, np.linalg.matrix_rank(X)
    logs, betas, pulls = [], [], []
    for drift in DRIFTS:
        root = (1 + drift * values.clip(0)) ** -0.5
        betas.append(_solve(X * root[:, None], y * root))
        left = (y - X @ betas[-1]) * root
        pulls.append(drift * left * root)
        spans = np.linalg.svd(X * root[:, None], compute_uv=False)[:rank]
        fit = (len(y) - rank) / 2 * np.log(left @ left + np.finfo(float).tiny)
        logs.append(np.log(root).sum() - np.log(spans).sum() - fit)
    chances = np.exp(np.array(logs) - max(logs))
    chances[0] *= len(DRIFTS) - 1
    chances /= chances.sum()
    return chances @ betas, with_walk @ (vectors @ (chances @ pulls))


def _effects(y: np.ndarray, X: np.ndarray, days: np.ndarray) -> tuple[str, ...]:
    """The calendar effects that the data ask for, the strongest first."""
    options = {name: days @ mix for name, mix in calendar_effects.EFFECTS.items()}
    chosen: list[str] = []

    def loss(names: list[str]) -> float:
        own = np.hstack([X, *(options[name] for name in names)])
        if len(y) < 2 * own.shape[1] + 4:
            return np.inf
        fit = (len(y) - X.shape[1]) * np.log(_squares(own, y) + 1e-20 * (y @ y) + 1e-300)
        return fit + np.log(len(y)) * own.shape[1] + DOUBT * len(names)

    while True:
        rivals = {"working days", "weekdays"}
        open_ = [n for n in options if n not in chosen and not (n in rivals and rivals & {*chosen})]
        best = min([chosen, *([*chosen, name] for name in open_)], key=loss)
        if best is chosen:
            return tuple(chosen)
        chosen = best


def _irregular(values: np.ndarray, seasons: np.ndarray) -> np.ndarray:
    """Less the median of each season, along the last axis."""
    own = seasons == np.arange(seasons.max() + 1)[:, None]
    table = np.full((*values.shape[:-1], len(own), own.sum(axis=1).max()), np.nan)
    table[..., seasons, own.cumsum(axis=1)[seasons, np.arange(len(seasons))] - 1] = values
    counts = np.sum(~np.isnan(table), axis=-1, keepdims=True)
    middle = np.take_along_axis(np.sort(table), (counts - [1, 0]) // 2, axis=-1)
    return values - middle.mean(axis=-1)[..., seasons]


def _weights(errors: np.ndarray) -> Any:
    """Square roots of those of Student's t."""
    sizes = np.abs(errors)
    scale = max(np.quantile(sizes, 0.68), 1e-3 * sizes.max(), np.finfo(float).tiny)
    return (1 + (sizes / scale / OUTLYING) ** 2) ** -0.5


def _solve(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(X, y, 1e-10)[0]


def _squares(X: np.ndarray, y: np.ndarray) -> float:
    return float(np.sum((y - X @ _solve(X, y)) ** 2))
