"""Screening new data for a change of units or base, against the data that came before.

Three things give one away: a history that has been rescaled, where the transform keeps the units;
a step far beyond the series' own record, in a month when the other series are calm; and a level of
another order of magnitude, whatever the others do. No model is run.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ssmjax.data import Panel
from ssmjax.data.dates import MONTHS
from ssmjax.data.panel import COMPANIONS, DATA
from ssmjax.data.text import listing, quote
from ssmjax.data.transforms import Transform, transform_named
from ssmjax.errors import DataWarning

FEWEST = 6  # earlier values, below which nothing is known of a series
FAR = 8.0  # standard deviations of a step, in a calm month
RECORD = 2.0  # times the series' largest step so far
CRISIS = 1 / 3  # of the series, which must move together to excuse a step
CALM = 1.5  # standard deviations, which so many series exceed only in a crisis
FADING = 0.85  # what is left of a crisis after a month
MAGNITUDE = 20.0  # times the highest level so far, or that much below the lowest
COLLAPSE = 300.0  # a fall to one part in so many is beyond even car sales in a lockdown
TINY = 0.02  # of a usual step
REBASED = 0.05  # a common factor this far from 1 is no ordinary revision
MODEST = 0.1  # of the level: a tax or a strike can do as much, so the limit doubles below it
REPRICED = 5.0  # a new reference year moves the accounts by less than this factor
MOST_NAMED = 5


def screen(old: Panel, new: Panel, stacklevel: int = 2) -> None:
    """Warn, once for all series, if ``new`` seems to be in other units than ``old``."""
    if message := describe(find_breaks(old, new)):
        warnings.warn(message, DataWarning, stacklevel=stacklevel + 1)


def describe(breaks: dict[str, str]) -> str:
    """What to tell the user of these findings; empty if there are none."""
    if not breaks:
        return ""
    rest = list(breaks)[MOST_NAMED:]
    return " ".join(
        [
            "The new data may have a change of units or base.",
            *list(breaks.values())[:MOST_NAMED],
            *[f"See also {listing(rest)}."] * bool(rest),
            "They are used as given. Unless they are right, put each series in its earlier units "
            "throughout, or link it to one base and fit again.",
        ]
    )


def find_breaks(old: Panel, new: Panel) -> dict[str, str]:
    """A sentence for each series that is suspect. Those that only one panel has are passed over."""
    pairs = list(_pairs(old, new))
    if not any(pair.changed for pair in pairs):
        return {}
    allowance = _allowance(pairs)
    found = {
        pair.name: pair.rescaling() or pair.jump(allowance) or pair.shrinkage()
        for pair in pairs
        if pair.changed
    }
    return {name: f"Series {name} {words}." for name, words in found.items() if words}


@dataclass(frozen=True, eq=False)
class _Pair:
    """A series' levels in both panels. ``start`` is its first month among those of all series.

    ``added`` marks a component of GDP, whose level is its weight.
    """

    name: str
    transform: Transform
    added: bool
    frequency: str
    index: pd.PeriodIndex
    start: int
    old: np.ndarray
    new: np.ndarray

    @cached_property
    def changed(self) -> bool:
        return bool((~np.isnan(self.new) & (self.new != self.old)).any())

    @cached_property
    def in_logs(self) -> bool:
        growth = self.transform.log or self.transform.percent
        return growth and not ((self.old <= 0) | (self.new <= 0)).any()

    @cached_property
    def sizes(self) -> np.ndarray:
        """The old and the new steps, in standard deviations of the old: ``(2, periods)``."""
        levels = np.log([self.old, self.new]) if self.in_logs else np.array([self.old, self.new])
        span = 1
        if self.transform.year_on_year:  # a seasonal series is smoother from year to year
            spans = 1, self.transform.lags(self.frequency)
            span = min(spans, key=lambda span: np.nansum(_steps(levels[0], span)[0] ** 2))
        steps, gaps = np.stack([_steps(row, span) for row in levels], axis=1)
        known = (steps / gaps)[0, ~np.isnan(steps[0])]
        if len(known) < FEWEST:
            return np.full_like(levels, np.nan)
        steps = (steps - np.median(known) * gaps) / np.sqrt(gaps)
        past = np.abs(steps[0, ~np.isnan(steps[0])])
        # The ninth decile passes over a crisis, and is not zero for a rate that seldom moves.
        spread = np.quantile(past, 0.9, method="lower") / 1.645 or past.max()
        if not spread > 1e-9 * np.nanmax(np.abs(levels[0])):
            return np.full_like(levels, np.nan)
        return steps / spread / (1 + FEWEST / len(known))

    def months(self) -> np.ndarray:
        """Those of each period, ``(periods, months)``."""
        length = MONTHS[self.frequency]
        return self.start + np.arange(len(self.index) * length).reshape(-1, length)

    def rescaling(self) -> str:
        """Whether the common history has moved as a whole, and the transform shows it."""
        both = ~np.isnan(self.old + self.new)
        own, old, new = self.transform, self.old[both], self.new[both]
        if (_is_growth(own) and not self.added) or len(old) < FEWEST or not old.std():
            return ""
        dates = f"from {self.index[both][0]} to {self.index[both][-1]}"
        kept = f"and its transform, {own.name}, keeps the units"
        if _is_growth(own):
            factor = np.median(new / old)
            words = f"is {_number(factor)} times what it was {dates}, and is added up to GDP"
            return "" if 1 / REPRICED < factor < REPRICED else words
        ratios = new[old != 0] / old[old != 0]
        low, factor, high = np.quantile(ratios, [0.1, 0.5, 0.9])
        if abs(factor - 1) > REBASED and high - low < min(abs(factor - 1), abs(factor)) / 2:
            return f"is {_number(factor)} times what it was {dates}, {kept}"
        shift = np.quantile(new - old, [0.1, 0.5, 0.9])
        if not own.differences and abs(shift[1]) > max(old.std() / 2, 2 * (shift[2] - shift[0])):
            return f"differs by {_number(shift[1])} from what it was {dates}, {kept}"
        return ""

    def jump(self, allowance: np.ndarray) -> str:
        """The first new or revised step that neither the series' past nor a crisis explains."""
        before, now = self.sizes / allowance[self.months()].max(axis=1)
        size, fresh = np.nan_to_num(np.abs(now)), np.abs(now - np.nan_to_num(before))
        earlier = np.maximum.accumulate(np.append(0.0, size[:-1]))
        far = FAR * (1 + (self.old < 0).any())  # a balance has no base to change, only units
        limit = np.maximum(far, RECORD * np.maximum(earlier, np.nan_to_num(np.abs(before)).max()))
        # The further the data run beyond the old ones, the likelier is a new record.
        limit *= np.sqrt(np.maximum(np.cumsum(size > 0) / max(np.isfinite(before).sum(), 1), 1))
        step, level = np.abs(_steps(self.new, 1)[0]), np.abs(self.new)
        limit *= np.where(step < MODEST * level, 2.0, 1.0)
        suspect = (size > limit) & (fresh > limit / 2) & (step > REBASED * level)
        suspect |= self._other_magnitude()
        if not suspect.any():
            return ""
        at = int(suspect.argmax())
        last = np.flatnonzero(~np.isnan(self.new[:at]))[-1]
        a, b = self.new[[last, at]]
        times = f" ({_number(b / a)} times)" if a * b > 0 else ""
        return (
            f"goes from {_number(a, 5)} in {self.index[last]} to {_number(b, 5)} in "
            f"{self.index[at]}{times}, far beyond its own past and the other series' moves"
        )

    def shrinkage(self) -> str:
        """Whether values about zero end in a run of tiny ones, which makes no large step."""
        seen, past = np.flatnonzero(~np.isnan(self.new)), self.old[~np.isnan(self.old)]
        if len(past) < FEWEST or not past.min() < 0 < past.max():
            return ""
        size = np.abs(self.new[seen])
        tiny = np.median(np.abs(np.diff(past))) * TINY
        run = seen[np.logical_and.accumulate(((size > 0) & (size < tiny))[::-1])[::-1]]
        distinct, known = len(set(self.new[run])), (self.new[run] == self.old[run]).sum()
        if not known < FEWEST // 2 <= distinct:
            return ""
        usual = _number(np.median(np.abs(past)))
        return f"stays below {_number(tiny)} from {self.index[run[0]]}, and is usually {usual}"

    def _other_magnitude(self) -> np.ndarray:
        """Marks the new levels that are further from all earlier ones than any crisis brings."""
        if np.isfinite(self.sizes[0]).sum() < FEWEST:
            return np.zeros(len(self.new), bool)
        earlier, before = np.append(np.nan, self.new[:-1]), np.abs(self.old)
        highest = np.maximum(np.fmax.accumulate(np.abs(earlier)), np.nanmax(before))
        lowest = np.minimum(np.fmin.accumulate(earlier), np.nanmin(self.old))
        with np.errstate(divide="ignore", invalid="ignore"):
            collapse = self.new / (self.new - _steps(self.new, 1)[0]) < 1 / COLLAPSE
        fall = collapse & (self.new > 0) & (self.new < lowest / MAGNITUDE)
        return (np.abs(self.new) > MAGNITUDE * highest) | fall


def _pairs(old: Panel, new: Panel) -> Iterator[_Pair]:
    """The series of both panels, published totals and current prices included."""
    frames = {role: (getattr(old, role), getattr(new, role)) for role in DATA | COMPANIONS}
    frames = {role: pair for role, pair in frames.items() if pair[0].size and pair[1].size}
    if not frames:
        return
    first = min(frame.index[0].asfreq("M", "start") for pair in frames.values() for frame in pair)
    transforms, sides = (old.series[column].to_dict() for column in ("transform", "side"))
    for role, (before, after) in frames.items():
        frequency, names = (DATA | COMPANIONS)[role], before.columns.intersection(after.columns)
        ends = before.index[[0, -1]].append(after.index[[0, -1]])
        index = pd.period_range(ends.min(), ends.max())
        start = index[0].asfreq("M", "start").ordinal - first.ordinal
        columns = (frame.reindex(index, columns=names).to_numpy().T for frame in (before, after))
        for name, earlier, later in zip(names, *columns, strict=True):
            label = quote(name) + " at current prices" * (role == "current_prices")
            transform = transform_named(transforms[name] if role in DATA else "dlog")
            if not _is_growth(transform) and np.isnan(earlier + later).all():
                later = np.where(np.isnan(later), earlier, later)  # compare across the gap
            added = role in DATA and bool(sides[name])
            yield _Pair(label, transform, added, frequency, index, start, earlier, later)


def _is_growth(transform: Transform) -> bool:
    """Whether the transformed values are free of units."""
    return transform.percent or (transform.log and transform.differences > 0)


def _steps(levels: np.ndarray, span: int) -> np.ndarray:
    """The change since the last level that is whole spans back, and how many spans that is."""
    found = np.full((2, len(levels)), np.nan)
    for offset in range(span):
        seen = offset + span * np.flatnonzero(~np.isnan(levels[offset::span]))
        found[:, seen[1:]] = np.diff(levels[seen]), np.diff(seen) / span
    return found


def _allowance(pairs: list[_Pair]) -> np.ndarray:
    """By month, how much larger than usual a step may be: 1 unless many series move together."""
    months = max(pair.months()[-1, -1] for pair in pairs) + 1
    sizes = np.full((months, len(pairs)), np.nan)
    for i, pair in enumerate(pairs):
        old, new = np.abs(pair.sizes)
        sizes[pair.months(), i] = np.where(np.isnan(new), old, new)[:, None]
    ranks = np.maximum(np.ceil(CRISIS * (~np.isnan(sizes)).sum(axis=1)), 2 + (len(pairs) > 5))
    ordered = -np.sort(-np.pad(np.nan_to_num(sizes), ((0, 0), (0, 2))), axis=1)
    common = ordered[np.arange(months), ranks.astype(int) - 1]
    # A crisis hits some series far harder than the many, hence the square.
    allowance = np.maximum(common / CALM, 1.0) ** 2
    for month in range(1, months):
        allowance[month] = max(allowance[month], allowance[month - 1] ** FADING)
    return allowance


def _number(value: float, digits: int = 3) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e15 else f"{value:.{digits}g}"
