"""An area's national accounts in a fit: which series they are, and what each side adds up to."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ssmjax.accounts.deflators import find_prices
from ssmjax.accounts.overlap import Prices
from ssmjax.data.table import rows_of
from ssmjax.data.text import quote
from ssmjax.errors import InputError
from ssmjax.models.encoding.measurement import Measurement
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.state.record import Record

SIDES = ("output", "expenditure")
QUARTER = 3  # months
NUDGE = 1e-3  # of a standardised path, for the derivatives of levels


@dataclass(frozen=True)
class Area:
    """``signs`` has the components of each usable side, and ``faults`` what the others lack."""

    label: str
    name: str
    signs: dict[str, dict[str, int]] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)

    def check(self, approach: str = "combined") -> None:
        """Raise unless the table allows this approach."""
        if approach in self.signs or (approach == "combined" and self.signs):
            return
        absent = f"No series of it has the side {approach}. Set that in the series table."
        reason = self.faults.get(approach, absent) if self.signs else " ".join(self.faults.values())
        raise InputError(f"{self.name} cannot be estimated by the {approach} approach. {reason}")


def find_areas(record: Record) -> dict[str, Area]:
    """The areas that have a series with a ``side``, by the name of their GDP."""
    table, areas = record.panel.series, {}
    measurements = {measurement.name: measurement for measurement in record.encoding.measurements}
    rows = [row for row in rows_of(table, "area", "side", "sign", "aggregation") if row.side]
    for label in dict.fromkeys(row.area for row in rows):
        name, own = f"GDP_{label}" if label else "GDP", [row for row in rows if row.area == label]
        area = areas[name] = Area(label or name, name)
        flows = {row.Index: row.aggregation for row in own if row.aggregation in ("sum", "mean")}
        for side in SIDES:
            signs = {row.Index: row.sign for row in own if row.side == side}
            faults = [_fault(measurements[part], flows) for part in signs]
            if any(faults):
                area.faults[side] = next(filter(None, faults))
            elif signs:
                area.signs[side] = signs
    return areas


def _fault(measurement: Measurement, flows: dict[str, str]) -> str:
    """Why a series cannot be a component of GDP, if it cannot."""
    name = f"Series {quote(measurement.name)}"
    if not measurement.exact or measurement.name not in flows:
        return f"{name} has a side, so it must be quarterly or annual with aggregation sum or mean."
    if measurement.aggregation != flows[first := next(iter(flows))]:
        return f"{name} needs the aggregation of {quote(first)}, {flows[first]}."
    return "" if measurement.used else f"{name} was left out of the fit. Add more of its values."


class Sides:
    """The components of one area on a posterior's grid, and their chain-linked totals.

    Arrays have time on their second last axis, and components or sides on the last.
    """

    def __init__(self, posterior: Posterior, area: Area) -> None:
        area.check()
        self.posterior, self.area, self.index = posterior, area, posterior.grid.index("Q")
        signs = pd.DataFrame(area.signs).fillna(0.0)
        self.names, self.sides = signs.index.tolist(), signs.columns.tolist()
        self.signs = signs.to_numpy(float).T
        encoding = posterior.record.encoding
        self.columns = [encoding.column(name) for name in self.names]
        self.measurements = [encoding.measurements[column] for column in self.columns]
        self.raw = [posterior.data[column].to_numpy() for column in self.columns]
        self.months_added = QUARTER if self.measurements[0].aggregation == "sum" else 1

    def months(self, x: np.ndarray) -> np.ndarray:
        """The components' monthly levels, given their own columns of the paths."""
        parts = zip(self.measurements, np.moveaxis(x, -1, 0), self.raw, strict=True)
        return np.stack(
            [measurement.monthly_levels(path, raw) for measurement, path, raw in parts], axis=-1
        )

    def quarters(self, months: np.ndarray) -> np.ndarray:
        return by_quarter(months).mean(axis=-2) * self.months_added

    def totals(self, volumes: np.ndarray, prices: Prices) -> np.ndarray:
        """Each side's chain-linked total."""
        with np.errstate(divide="ignore", invalid="ignore"):
            totals = np.concatenate([prices.aggregate(volumes, s)[0] for s in self.signs], axis=-1)
        for side in np.nonzero(~(totals > 0))[-1][:1]:
            raise InputError(
                f"The {self.sides[side]} side of {self.area.name} does not stay positive. Check "
                "the sign of its series in the table, and that none of them is absent."
            )
        return totals

    @cached_property
    def volumes(self) -> np.ndarray:
        """The components' quarters at the mode."""
        return self.quarters(self.months(self.posterior.x[:, self.columns]))

    @cached_property
    def levels(self) -> np.ndarray:
        """The sides' quarters at the mode."""
        return self.totals(self.volumes, self.prices)

    @cached_property
    def released(self) -> np.ndarray:
        """Whether each component's quarter, or its year, is published."""
        return np.column_stack([~np.isnan(r).repeat(len(self.index) // len(r)) for r in self.raw])

    @cached_property
    def covered(self) -> np.ndarray:
        """Whether all of a side's components are."""
        return ~self.released @ np.abs(self.signs.T) == 0

    @cached_property
    def published(self) -> pd.Series:
        """Published GDP by quarter, all NaN if the panel has none."""
        panel, name = self.posterior.panel, self.area.name
        totals = panel.gdp
        if name in totals:
            found = totals[name]
        elif name in panel.quarterly:
            found = panel[name]
        elif name == "GDP" and totals.shape[1] == 1:
            found = totals.iloc[:, 0]
        else:
            return pd.Series(np.nan, self.index, name=name)
        for period in found.index[found <= 0][:1]:
            raise InputError(f"Published {name} is not positive in {period}. Give it in levels.")
        return self.posterior.grid.align(found, "Q").rename(name)

    @cached_property
    def pricing(self) -> tuple[Prices, int | None, list[str]]:
        """As ``find_prices``, from published values alone."""
        return find_prices(*self.price_data())

    @property
    def prices(self) -> Prices:
        return self.pricing[0]

    @property
    def monthly_prices(self) -> Prices:
        return self.prices._replace(year=self.prices.year.repeat(QUARTER))

    def price_data(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The components' published volumes, and their values at current prices."""
        quarterly = all(len(raw) == len(self.index) for raw in self.raw)
        known = np.column_stack(self.raw) if quarterly else self.volumes
        volumes = pd.DataFrame(np.where(self.released, known, np.nan), self.index, self.names)
        return volumes, self.posterior.panel.current_prices.reindex_like(volumes).astype(float)

    def gradient(self, mix: np.ndarray) -> np.ndarray:
        """Of ``Σ mix · log(levels)``, with respect to all the paths."""
        on_volumes = sum(
            self.prices.log_gradient(self.volumes, signs, own)
            for signs, own in zip(self.signs, mix.T, strict=True)
        )
        weights = np.zeros_like(self.posterior.x)
        weights[:, self.columns] = np.einsum("mqi,qi->mi", self._jacobian, on_volumes)
        return weights

    @cached_property
    def _jacobian(self) -> np.ndarray:
        """Of each component's quarters by its own path: ``(months, quarters, components)``.

        Only the first published level is held, so that later releases keep their weight in news.
        """
        steps, found = NUDGE * np.eye(self.posterior.grid.length), []
        for measurement, column, raw in zip(self.measurements, self.columns, self.raw, strict=True):
            first = np.where(np.cumsum(~np.isnan(raw)) == 1, raw, np.nan)
            x = self.posterior.x[:, column]
            change = measurement.monthly_levels(x + steps, first) - measurement.monthly_levels(
                x - steps, first
            )
            found.append(self.quarters(change[..., None]) / (2 * NUDGE))
        return np.concatenate(found, axis=-1)


def by_quarter(months: np.ndarray) -> np.ndarray:
    """``(…, months, series)`` as ``(…, quarters, 3, series)``."""
    return months.reshape(*months.shape[:-2], -1, QUARTER, months.shape[-1])
