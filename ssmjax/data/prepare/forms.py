"""Series that come as sums since the year began, or as changes on a year, and their levels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ssmjax.data.dates import PER_YEAR, frequency_of
from ssmjax.data.prepare.seasonality import repeated
from ssmjax.data.prepare.stationarity import known, persistence, usual_move, varies
from ssmjax.data.text import quote
from ssmjax.errors import InputError

MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
RESET = 0.4  # the most that a year's first sum can be of its last
YEARS_OF_RATES = 5  # from which changes on a year can be told from other persistent series
EVIDENCE = 1.5  # twice the log of the likelihood ratio that they need, for each season
INDEX_MOVE, INDEX_DOUBT = 0.04, 4  # what moves as little as an index needs this multiple of it
ECHO = -0.15  # the most that their changes can be correlated with those of a year before
PERCENTAGES = -70.0, 300.0  # rates outside these are taken as plain differences


@dataclass(frozen=True)
class YearToDate:
    """Sums that start again in the ``month``, counted from 0."""

    month: int = 0

    @property
    def name(self) -> str:
        return f"ytd-{MONTHS[self.month]}" if self.month else "ytd"

    @classmethod
    def named(cls, name: str) -> "YearToDate | None":
        return cls(MONTHS.index(name[4:] or "jan")) if name.startswith("ytd") else None

    @classmethod
    def found_in(cls, given: pd.Series) -> "YearToDate | None":
        """Sums grow through each year, and then fall back to the size of one period's step."""
        per_year, values = PER_YEAR[frequency_of(given.index)], given.to_numpy()
        seen = ~np.isnan(values)
        if per_year == 1 or seen.sum() < 2 * per_year - 2:
            return None
        seasons = given.index.asi8[seen] % per_year
        counts = np.bincount(seasons, minlength=per_year)
        sizes = np.bincount(seasons, np.abs(values[seen]), per_year) / np.where(counts, counts, 1)
        present = np.flatnonzero(counts)
        end = present[np.argmax(sizes[present] - np.roll(sizes[present], -1))]
        places = (np.arange(per_year) - end - 1) % per_year
        order = present[np.argsort(places[present])]
        if len(order) < per_year - 2 or len(order) < 4 or sizes[order[0]] >= RESET * sizes[end]:
            return None
        same_year = np.diff(places[seasons]) > 0
        steps, before = np.diff(values[seen]), values[seen][:-1]
        rising = np.corrcoef(places[order], sizes[order])[0, 1] > 0.9
        steady = np.mean(steps[same_year] * np.sign(before[same_year]) > 0) > 0.9
        smooth = np.abs(steps[same_year]).mean() < 0.3 * sizes[end]
        if not (rising and (steady or smooth)):
            return None
        return cls(int(end + 1) % per_year * 12 // per_year)

    def levels(self, given: pd.Series) -> pd.Series:
        """Each period's own value. A sum over periods that have none is shared equally."""
        at, found = np.flatnonzero(given.notna()), np.full(len(given), np.nan)
        sums, places = given.to_numpy()[at], self._places(given.index)[at]
        gaps = np.diff(at, prepend=-(10**6))
        spans = np.minimum(gaps, places + 1)
        own = np.where(gaps <= places, np.diff(sums, prepend=0.0), sums) / spans
        if len(at) and spans[0] > 2:  # a series that starts late in a year
            own[0] = np.nan
        for end, span, value in zip(at + 1, spans, own, strict=True):
            found[max(end - span, 0) : end] = value
        return pd.Series(found, given.index, name=given.name)

    def restored(self, levels: np.ndarray, index: pd.PeriodIndex) -> np.ndarray:
        per_year, places = PER_YEAR[frequency_of(index)], self._places(index)
        ends = [(0, 0)] * (levels.ndim - 1) + [(places[0], per_year - 1 - places[-1])]
        years = np.pad(levels, ends, constant_values=np.nan)
        sums = years.reshape(*levels.shape[:-1], -1, per_year).cumsum(axis=-1)
        return sums.reshape(years.shape)[..., places[0] : places[0] + len(index)]

    def _places(self, index: pd.PeriodIndex) -> np.ndarray:
        per_year = PER_YEAR[frequency_of(index)]
        return (index.asi8 - self.month * per_year // 12) % per_year


@dataclass(frozen=True)
class YearOnYear:
    """Changes on a year, in ``percent`` or else as differences.

    They give the levels but for those of the first year, and so but for a fixed season, which is
    then removed like any other. ``chain`` holds such levels from the period ``first``, in logs
    under ``percent``, so that a vintage that starts later starts from the same ones.
    """

    percent: bool
    first: int
    chain: tuple[float, ...]
    name = "yoy"

    @classmethod
    def of(cls, given: pd.Series) -> "YearOnYear":
        per_year, own = PER_YEAR[frequency_of(given.index)], known(given)
        if per_year == 1 or len(own) < 3 * per_year:
            raise InputError(
                f"Series {quote(given.name)} is given as yoy, which takes three years of monthly "
                "or quarterly values. Leave its `given_as` empty."
            )
        percent = bool(PERCENTAGES[0] < own.min() < 50 and own.max() < PERCENTAGES[1])
        first, changes = _changes(given, percent)
        return cls(percent, first, tuple(_chained(changes, np.zeros(per_year)).tolist()))

    @classmethod
    def found_in(cls, given: pd.Series) -> "YearOnYear | None":
        """A moving sum of a year's changes is better foretold from those than from its own past."""
        per_year, own = PER_YEAR[frequency_of(given.index)], known(given)
        if per_year == 1 or len(own) < YEARS_OF_RATES * per_year or not varies(np.diff(own)):
            return None
        # What moves the rate now leaves it a year on. A level that was smoothed has no such echo.
        if persistence(own, per_year) > 0.8 or persistence(np.diff(own), per_year) > ECHO:
            return None
        if persistence(own, 1) < 0.5:
            return None
        form = cls.of(given)
        rates, changes = _changes(given, form.percent)[1], np.diff(form.chain)
        seasons = np.arange(len(changes)) % per_year
        changes -= (np.bincount(seasons, changes) / np.bincount(seasons))[seasons]
        ratio = _usual_error(rates, 3) / _usual_error(changes, 2)
        evidence = 2 * len(changes) * np.log(ratio) - (per_year - 1) * np.log(len(own) / per_year)
        doubt = INDEX_DOUBT if usual_move(own) < INDEX_MOVE else 1
        return form if evidence > doubt * EVIDENCE * per_year else None

    def levels(self, given: pd.Series) -> pd.Series:
        """A missing rate between two others is interpolated, or no later level would be known."""
        per_year = PER_YEAR[frequency_of(given.index)]
        found, usable = given * np.nan, given[given.index.asi8 >= self.first]
        if usable.notna().any():
            first, changes = _changes(usable, self.percent)
            start = repeated(np.array(self.chain), first - self.first + np.r_[:per_year], per_year)
            chain, at = _chained(changes, start), first - given.index.asi8[0]
            found.iloc[at : at + len(chain)] = 100 * np.exp(chain) if self.percent else chain
        return found

    def restored(self, levels: np.ndarray, index: pd.PeriodIndex) -> np.ndarray:
        per_year, before = PER_YEAR[frequency_of(index)], np.full_like(levels, np.nan)
        before[..., per_year:] = levels[..., :-per_year]
        return 100 * (levels / before - 1) if self.percent else levels - before


Form = YearToDate | YearOnYear


def _changes(given: pd.Series, percent: bool) -> tuple[int, np.ndarray]:
    """The first period with a rate, and the changes from there to the last, with holes filled."""
    at = np.flatnonzero(given.notna())
    rates = np.interp(np.arange(at[0], at[-1] + 1), at, given.to_numpy()[at])
    if percent and rates.min() <= -100:
        raise InputError(
            f"Series {quote(given.name)} is taken as percentages on a year, and is {rates.min():g} "
            f"in {given.idxmin()}. Correct the value, or set its `given_as` to rate and fit again."
        )
    return int(given.index.asi8[at[0]]), np.log1p(rates / 100) if percent else rates


def _chained(changes: np.ndarray, first_year: np.ndarray) -> np.ndarray:
    steps = np.append(first_year, changes[len(first_year) :])
    years = np.pad(steps, (0, -len(steps) % len(first_year))).reshape(-1, len(first_year))
    return years.cumsum(axis=0).ravel()[: len(changes)]


def _usual_error(values: np.ndarray, lags: int) -> float:
    """The mean absolute error of an autoregression."""
    rows = sliding_window_view((values - values.mean()), lags + 1)
    rows = rows - rows.mean(axis=0)
    errors = rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
    return float(np.abs(errors).mean()) + np.finfo(float).tiny
