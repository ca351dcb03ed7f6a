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
from ssmjax.data.prepare.stationarity import JUMP, known, varies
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


def strength(values: np.ndarray, per_year: int) -> Strength:
    """The F test, given a trend and lags; NaN if it cannot be made.

    Jumps are left out, which keeps a recession from hiding a season or passing for one.
    """
    from scipy.special import fdtrc

    own = known(values)
    if per_year == 1 or len(own) < MIN_YEARS * per_year or not varies(own):
        return Strength()
    values = np.log(values) if own.min() > 0 else values / np.abs(own).max()
    lags, seasons = LAGS if len(own) >= 24 else 1, np.arange(len(values)) % per_year
    sizes = np.abs(_irregular(values[1:] - values[:-1], seasons[1:]))
    order = np.sort(known(sizes))
    usual = 2 * order[len(order) // 2] if len(order) >= 24 else 0.0
    calm = sizes <= (JUMP * usual if usual > 1e-12 else np.inf)
    rows = lags + np.flatnonzero(calm[lags - 1 :] & calm[: len(calm) - lags + 1])
    dummies = seasons[rows] == np.unique(seasons[rows])[:, None]
    if (left := len(rows) - len(dummies) - lags - 1) < 2 or (freedom := len(dummies) - 1) < 1:
        return Strength()
    data = np.array([rows, *(values[rows - lag] for lag in range(lags, -1, -1))]).T
    within = data - dummies.T @ (dummies @ data / dummies.sum(axis=1)[:, None])
    data = data - data.mean(axis=0)
    squares = np.asarray(np.linalg.qr(np.array([data, within]), "r"))[:, -1, -1] ** 2
    plain, seasonal = squares + 1e-20 * (data[:, -1] @ data[:, -1]) + np.finfo(float).tiny
    statistic = max(plain / seasonal - 1, 0.0) * left / freedom
    return Strength(float(fdtrc(freedom, left, statistic)), float(1 - seasonal / plain))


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
    """Less the median of each season."""
    seen = ~np.isnan(values)
    order = values[seen][np.lexsort((values[seen], seasons[seen]))]
    counts = np.bincount(seasons[seen], minlength=seasons.max() + 1)
    middle = (counts.cumsum() - counts)[:, None] + np.c_[counts - 1, counts] // 2
    return values - np.append(order, np.nan)[middle].mean(axis=1)[seasons]


def _weights(errors: np.ndarray) -> Any:
    """Square roots of those of Student's t."""
    sizes = np.abs(errors)
    scale = max(np.quantile(sizes, 0.68), 1e-3 * sizes.max(), np.finfo(float).tiny)
    return (1 + (sizes / scale / OUTLYING) ** 2) ** -0.5


def _solve(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(X, y, 1e-10)[0]


def _squares(X: np.ndarray, y: np.ndarray) -> float:
    return float(np.sum((y - X @ _solve(X, y)) ** 2))
