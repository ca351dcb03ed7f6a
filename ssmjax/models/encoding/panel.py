"""A whole panel between labels and arrays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ssmjax.data import Panel
from ssmjax.data.dates import MONTHS
from ssmjax.data.days import part_month
from ssmjax.data.outliers import flag_outliers
from ssmjax.data.panel import days_behind
from ssmjax.data.parts import DATA, aggregation_of
from ssmjax.data.table import rows_of
from ssmjax.data.text import listing, quote, suggest
from ssmjax.errors import InputError
from ssmjax.factor.model import STEP, Sample
from ssmjax.factor.sample.layout import FastSeries, SlowSeries, lay_out
from ssmjax.models.encoding.grid import Grid
from ssmjax.models.encoding.measurement import Measurement
from ssmjax.models.encoding.readings import Readings, reading_of

Window = tuple[pd.Period, pd.Period]  # first and last month


@dataclass(frozen=True)
class Encoding:
    """A measurement for each series, in the kernel's order: the fast ones first.

    ``part_months`` says whether the unfinished months of daily and weekly series are read.
    """

    base: str
    measurements: tuple[Measurement, ...]
    part_months: bool = True

    @classmethod
    def of(cls, panel: Panel) -> "Encoding":
        """Not yet standardised. A panel of one frequency and no aggregation stays at it."""
        table = panel.series
        single = table["frequency"].nunique() == 1 and (table["aggregation"] == "").all()
        base = table["frequency"].iloc[0] if single else "M"
        rows = rows_of(table, "frequency", "transform", "aggregation")
        measurements = [
            Measurement(name, frequency, transform, aggregation, MONTHS[frequency] // MONTHS[base])
            for name, frequency, transform, aggregation in rows
        ]
        return cls(base, tuple(sorted(measurements, key=lambda measurement: measurement.slow)))

    @cached_property
    def names(self) -> pd.Index:
        return pd.Index([measurement.name for measurement in self.measurements], name="series")

    def columns(self, names: Iterable[str]) -> np.ndarray:
        """Where these series are. Looking them up in ``names`` takes far longer."""
        return np.array([self._places[name] for name in names], int)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {measurement.name: i for i, measurement in enumerate(self.measurements)}

    @property
    def used(self) -> np.ndarray:
        return np.array([measurement.used for measurement in self.measurements])

    def column(self, name: str) -> int:
        """Where a series is, provided that the model has it."""
        if not isinstance(name, str) or name not in self.names:
            raise InputError(f"The model has no series {quote(name)}. {suggest(name, self.names)}")
        column = self.names.get_loc(name)
        if not self.measurements[column].used:
            raise InputError(
                f"Series {quote(name)} was left out of the fit, as constant or nearly empty. "
                "Fit again with more of its values."
            )
        return column

    def grid(self, *panels: Panel) -> Grid:
        """The shortest grid that holds these panels' values, and then their unfinished months."""
        starts, firsts, lasts, begun = [], [], [], []
        for panel in panels:
            begun += [days.index[-1].asfreq("M").ordinal for days in self.days(panel).values()]
            known = {
                name: frame.index.asi8[~np.isnan(values)]
                for frame in (getattr(panel, role) for role in DATA)
                for name, values in zip(frame.columns, frame.to_numpy(float).T, strict=True)
            }
            for measurement in self.measurements:
                seen = known[measurement.name]
                if len(seen):
                    # The first 1-2-3-2-1 total reaches back into the period before it.
                    early = (
                        measurement.slow
                        and not measurement.exact
                        and not measurement.reported.differences
                    )
                    starts.append((seen[0] - early) * measurement.ratio)
                    firsts.append(seen[0] * measurement.ratio)
                    lasts.append((seen[-1] + 1) * measurement.ratio - 1)
        if not starts:
            raise InputError("The panel has no values for any series of the model.")
        unit = max(STEP, *(measurement.ratio for measurement in self.measurements))
        start = int(min(starts)) // unit * unit
        first, last = int(min(firsts)) - start, int(max(lasts)) - start
        return Grid(self.base, start, 0, first, last).reaching(int(max(lasts + begun)) - start + 1)

    def days(self, panel: Panel) -> dict[str, pd.Series]:
        """The days behind each series whose unfinished month may be read."""
        found = days_behind(panel) if self.part_months and self.base == "M" else {}
        return {name: days.dropna() for name, days in found.items() if days.count()}

    def readings(
        self, data: Sequence[pd.Series], days: Mapping[str, pd.Series], table: pd.DataFrame
    ) -> Readings:
        """Of the months that these ``days`` leave unfinished."""
        found = {}
        for name, own in days.items():
            column, part = self.names.get_loc(name), part_month(own, aggregation_of(table, name))
            if part and (measurement := self.measurements[column]).used:
                found[column] = reading_of(measurement, data[column], part)
        return {column: reading for column, reading in found.items() if reading}

    def align(self, panel: Panel, grid: Grid) -> list[pd.Series]:
        """Each series' raw values on the grid."""
        found = {}
        for role, frequency in DATA.items():
            if len((frame := getattr(panel, role)).columns):
                frame = grid.align(frame, frequency)
                for name, values in zip(frame.columns, frame.to_numpy().T.copy(), strict=True):
                    found[name] = pd.Series(values, frame.index, name=name, copy=False)
        return [found[measurement.name] for measurement in self.measurements]

    def extremes(
        self, data: Sequence[pd.Series], windows: Sequence[Window], threshold: float | None
    ) -> list[np.ndarray]:
        """Which transformed values rest on a level inside a window, or are outliers."""
        marks = []
        for measurement, raw in zip(self.measurements, data, strict=True):
            periods, lags = raw.index.asi8, measurement.modelled.lags(measurement.frequency)
            months, dropped = MONTHS[measurement.frequency], np.zeros(len(raw), bool)
            for first, last in windows:
                dropped |= (periods >= first.ordinal // months) & (
                    periods <= last.ordinal // months + lags
                )
            if threshold is not None:
                values = np.where(dropped, np.nan, measurement.modelled.values(raw))
                dropped |= flag_outliers(values[:, None], threshold)[:, 0]
            marks.append(dropped)
        return marks

    def standardised_on(self, data: Sequence[pd.Series], dropped: list[np.ndarray]) -> "Encoding":
        found = map(Measurement.standardised_on, self.measurements, data, dropped)
        return replace(self, measurements=tuple(found))

    def encode(
        self,
        data: Sequence[pd.Series],
        dropped: list[np.ndarray] | None = None,
        readings: Readings | None = None,
    ) -> tuple[list[FastSeries], list[SlowSeries]]:
        dropped = dropped or [np.zeros(len(raw), bool) for raw in data]
        series = list(map(Measurement.encode, self.measurements, data, dropped))
        for i, reading in (readings or {}).items():
            series[i] = reading.encoded(self.measurements[i], data[i], dropped[i])
        return (
            [one for one in series if isinstance(one, FastSeries)],
            [one for one in series if isinstance(one, SlowSeries)],
        )

    def sample(
        self, data: Sequence[pd.Series], white: bool, dropped: list[np.ndarray] | None = None
    ) -> Sample:
        return lay_out(*self.encode(data, dropped), white=white)

    def conform(self, panel: Panel, table: pd.DataFrame) -> Panel:
        """Another panel's data under the fitted series ``table``."""
        if not isinstance(panel, Panel):
            raise InputError(
                f"New data must be a Panel, not a {type(panel).__name__}. "
                "Use sj.read_panel or sj.Panel."
            )
        if absent := [name for name in self.names if name not in panel]:
            raise InputError(
                f"The new panel lacks {listing(absent)}, which the model was fitted on. Add each, "
                "as an empty column if it has no values, or fit again without it."
            )
        return panel if panel.series.equals(table) else panel.replace(series=table)
