"""One series between the user's units and the kernel's standardised monthly path."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ssmjax.data.dates import PER_YEAR
from ssmjax.data.text import quote
from ssmjax.data.transforms import TRANSFORMS, Transform, transform_named
from ssmjax.errors import InputError
from ssmjax.factor.sample.layout import FastSeries, SlowSeries, usual_weights
from ssmjax.models.encoding.interpolation import can_interpolate, inside

FEWEST_VALUES = 3
CONSTANT = 1e-11  # a spread this small beside the levels is rounding error


@dataclass(frozen=True)
class Measurement:
    """``ratio`` is the months in a period. A ``scale`` of zero marks a series that is left out.

    Arrays called ``raw`` and ``values`` hold the user's data and their transform, period by period
    on the grid; ``x`` is the monthly path. Time is always the last axis.
    """

    name: str
    frequency: str
    transform: str
    aggregation: str
    ratio: int
    mean: float = 0.0
    scale: float = 0.0

    @property
    def slow(self) -> bool:
        return self.ratio > 1

    @property
    def exact(self) -> bool:
        """Whether the months must add up to the published levels."""
        return self.slow and bool(self.aggregation)

    @property
    def lag(self) -> int:
        """The periods that one change spans."""
        return PER_YEAR[self.frequency] if self.modelled.year_on_year else 1

    @property
    def used(self) -> bool:
        return self.scale > 0

    @property
    def reported(self) -> Transform:
        """The transform in the series table."""
        return transform_named(self.transform)

    @property
    def modelled(self) -> Transform:
        """The transform of the monthly path. Under exact aggregation, any growth is log growth."""
        own = self.reported
        if not self.exact:
            return own
        if own.differences > 1:
            raise InputError(
                f"Series {quote(self.name)} has the aggregation {self.aggregation}, which needs "
                f"levels or first differences, not {own.name}. Use dlog or diff, or leave its "
                "aggregation empty."
            )
        return TRANSFORMS[
            [["none", "diff"], ["log", "dlog"]][own.log or own.percent][own.differences]
        ]

    @property
    def kind(self) -> str:
        """What a slow series' observations are, in the terms of ``SlowSeries``."""
        if not self.exact:
            return "triangular"
        return "change" if self.modelled.differences else "level"

    def standardised_on(self, raw: pd.Series, dropped: np.ndarray) -> "Measurement":
        """With the mean and standard deviation of the values that estimation will see."""
        values = self.modelled.values(raw)[~dropped]
        values = values[~np.isnan(values)]
        if len(values) < FEWEST_VALUES:
            return self
        growth = self.modelled.log or self.modelled.percent
        size = 100.0 if growth else float(np.nanmax(np.abs(raw.to_numpy())))
        scale = float(values.std(ddof=1))
        return replace(self, mean=float(values.mean()), scale=scale * (scale > CONSTANT * size))

    def encode(self, raw: pd.Series, dropped: np.ndarray) -> FastSeries | SlowSeries:
        """The standardised observations, without the ``dropped`` values."""
        transform, scale = self.modelled, self.scale if self.used else np.nan
        values, given = (transform.values(raw) - self.mean) / scale, raw.to_numpy()
        order = self._cumulated(given)
        levels = self._cumulated_values(given) / scale if order else values
        if not self.slow:
            return FastSeries(levels, order, dropped, self.lag if order else 1)
        if order == 2:  # a total can span a hole in the changes, but not weigh its periods
            levels = np.diff(levels, prepend=np.nan)
        published, kind = ~np.isnan(levels), "change" if order else self.kind
        if order:
            seen, values = np.flatnonzero(published), np.full(len(raw), np.nan)
            touched = np.diff(np.cumsum(dropped)[seen]) > 0
            values[seen[1:]] = np.where(touched, np.nan, np.diff(levels[seen]))
            if not self.exact:  # only a hole keeps a total open
                published = ~inside(~published)
        monthly = np.full(len(raw) * self.ratio, np.nan)
        monthly[self.ratio - 1 :: self.ratio] = np.where(dropped, np.nan, values)
        last = self.aggregation == "last"
        curved = self.exact and transform.log and not last
        curvature = self._spread / 100 * curved
        return SlowSeries(monthly, self.ratio, kind, published.repeat(self.ratio), last, curvature)

    def uses_every_level(self, raw: np.ndarray) -> bool:
        """Whether the likelihood has all that the levels after this series' holes say."""
        own, missing = self.modelled, np.isnan(raw)
        if not own.differences or not inside(missing).any():
            return True
        if self.slow and own.differences == 2:
            return False
        return self._cumulated(raw) > 0 and bool((self._begun(raw) | missing).all())

    def values(self, x: np.ndarray) -> np.ndarray:
        """The transformed values of every period. Those that reach before the grid are NaN."""
        if self.exact:
            return self.reported.forward(self.totals(self._unanchored(x)), self.frequency)
        values = self.mean + self.scale * (x @ self._triangle(x.shape[-1]).T if self.slow else x)
        return np.where(np.arange(values.shape[-1]) < self.slow, np.nan, values)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """The derivatives of ``values`` at one path, ``(periods, months)``."""
        return self.gradients(x, np.eye(len(x) // self.ratio))

    def gradients(self, x: np.ndarray, mixes: np.ndarray) -> np.ndarray:
        """``mixes @ jacobian(x)``, at the cost of only the periods that ``mixes`` reach."""
        if not self.slow:
            return self.scale * mixes
        if not self.exact:
            return self.scale * mixes @ self._triangle(len(x))
        levels = self._unanchored(x)
        totals, periods = self.totals(levels), np.arange(len(x) // self.ratio)
        used = np.flatnonzero(np.atleast_2d(mixes).any(axis=0))
        near = periods[
            max(used.min(initial=len(periods)) - self.reported.lags(self.frequency), 0) :
        ]
        # Complex steps give derivatives to machine precision.
        size = 1e-20 * np.abs(totals).max()
        with np.errstate(invalid="ignore"):  # the first period has no lag
            steps = 1j * size * (near[:, None] == periods)
            stepped = self.reported.forward(totals + steps, self.frequency)
        on_totals = np.zeros(mixes.shape)
        on_totals[..., near] = mixes @ np.nan_to_num(stepped.imag.T / size)
        slopes = levels / 100 if self.modelled.log else 1 / self._months_added
        shares = np.tile(self.totals(np.eye(self.ratio))[:, 0], len(periods))
        on_levels = on_totals.repeat(self.ratio, axis=-1) * shares * slopes
        if self.kind == "change":
            on_levels = np.cumsum(on_levels[..., ::-1], axis=-1)[..., ::-1]
        return self._spread * on_levels

    def monthly_levels(self, x: np.ndarray, raw: np.ndarray) -> np.ndarray:
        """An exactly aggregated series month by month, in the user's units.

        Each published period sets the level of its own months, and of the unpublished ones after
        it. At the posterior mode they all agree on one level; a draw needs this to add up exactly.
        """
        levels, published = self._unanchored(x), np.flatnonzero(~np.isnan(raw))
        if not len(published):
            raise InputError(f"Series {quote(self.name)} has no published level to start from.")
        latest = np.searchsorted(published, np.arange(len(raw)), side="right") - 1
        anchor, totals = published[np.maximum(latest, 0)], self.totals(levels)
        applies = (~np.isnan(raw) | (self.kind == "change")).repeat(self.ratio)
        if self.modelled.log:
            return levels * (raw[anchor] / totals[..., anchor]).repeat(self.ratio, -1) ** applies
        gaps = (raw[anchor] - totals[..., anchor]) / self._months_added
        return levels + gaps.repeat(self.ratio, -1) * applies

    def totals(self, levels: np.ndarray) -> np.ndarray:
        """Monthly levels aggregated to the series' own periods."""
        periods = levels.reshape(*levels.shape[:-1], -1, self.ratio)
        if self.aggregation == "last":
            return periods[..., -1]
        return periods.mean(axis=-1) * self._months_added

    @property
    def _months_added(self) -> int:
        return self.ratio if self.aggregation == "sum" else 1

    @property
    def _spread(self) -> float:
        """What one unit of an exact series' ``x`` is in its modelled transform."""
        return self.scale * (self.ratio if self.kind == "change" else 1)

    def _cumulated(self, raw: np.ndarray) -> int:
        """How often the values are added up to levels. A slow series has only one running total."""
        own = self.modelled
        return own.differences * (can_interpolate(raw, own) and not (self.slow and self.lag > 1))

    def _begun(self, raw: np.ndarray) -> np.ndarray:
        """Second differences and percentages count from the first change that is published.

        The first need it to start from. The second are filled only approximately, which is kept
        for true holes, and not for early years in which a series came less often.
        """
        own, seen = self.modelled, ~np.isnan(raw)
        if own.differences < 2 and not own.percent:
            return np.ones(len(raw), bool)
        return np.logical_or.accumulate(seen & np.pad(seen, (0, self.lag))[self.lag :])

    def _cumulated_values(self, raw: np.ndarray) -> np.ndarray:
        """Levels whose differences are the values, less their mean unless the series is exact.

        Percentages do not add up, so a hole gets the sum that steady growth across it would give.
        """
        own, time, seen = self.modelled, np.arange(len(raw)) // self.lag, ~np.isnan(raw)
        levels = 100 * np.log(raw) if own.log else raw
        if own.percent:
            steady = np.apply_along_axis(_steady, 0, raw.reshape(-1, self.lag)).ravel()
            growth = replace(own, differences=1).forward(steady, self.frequency)
            levels = np.where(seen, np.nancumsum(growth.reshape(-1, self.lag), 0).ravel(), np.nan)
        elif own.annualised:
            levels = levels * PER_YEAR[self.frequency]
        drift = 0.0 if self.exact else self.mean * time**own.differences / own.differences
        return np.where(self._begun(raw), levels - drift, np.nan)

    def _unanchored(self, x: np.ndarray) -> np.ndarray:
        """Monthly levels; those built from changes lack their constant."""
        path = self._spread * x
        path = np.cumsum(path, axis=-1) if self.kind == "change" else self.mean + path
        return (np.exp(path / 100) if self.modelled.log else path) / self._months_added

    def _triangle(self, months: int) -> np.ndarray:
        """The usual weights of each period on the months, ``(periods, months)``."""
        weights = np.append(usual_weights(self.ratio, level=False), 0.0)
        lags = np.arange(self.ratio - 1, months, self.ratio)[:, None] - np.arange(months)
        return weights[np.clip(lags, -1, len(weights) - 1)]


def _steady(levels: np.ndarray) -> np.ndarray:
    """With each hole crossed at a constant rate of growth."""
    time, seen = np.arange(len(levels)), ~np.isnan(levels)
    if not seen.any():
        return levels
    return np.where(seen, levels, np.exp(np.interp(time, time[seen], np.log(levels[seen]))))
