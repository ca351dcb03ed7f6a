"""One target's layer: its regressors, its estimation from a factor model's fit, its saved form."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.data.dates import MONTHS
from ssmjax.data.outliers import flag_outliers
from ssmjax.data.text import quote
from ssmjax.models.encoding.panel import Encoding
from ssmjax.models.gdp.totals import GDPTarget
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.inference.targets import SeriesTarget, Target
from ssmjax.models.nowcaster.periods import Periods
from ssmjax.models.nowcaster.regression import Regression, regress
from ssmjax.models.nowcaster.residual import KINDS

FEWEST = 20  # observations of a target, below which the factor model answers
COVERAGE = 0.25  # of the indicators, which a period needs: the rest were filled from the target


@dataclass(frozen=True, eq=False)
class Layer:
    """Each regressor is a standardised ``series`` or, under ``changes``, its change, less a centre.

    ``outliers`` holds the residual variance's multiple in the periods, by ordinal, that have one.
    """

    series: tuple[str, ...]
    changes: np.ndarray
    centres: np.ndarray
    regression: Regression
    outliers: dict[int, float]

    def regressors(self, encoding: Encoding, x: np.ndarray) -> np.ndarray:
        """``Z``, ``(…, months, 1 + regressors)``, with the constant first."""
        z = _regressors(x, encoding.names.get_indexer(self.series), self.changes) - self.centres
        return np.concatenate([np.ones((*z.shape[:-1], 1)), z], axis=-1)

    def on_paths(self, encoding: Encoding, on_signal: np.ndarray) -> np.ndarray:
        """The gradient by ``x`` of ``on_signal @ Z @ β``."""
        on_changes = -np.diff(np.append(0.0, on_signal[1:]), append=0.0)
        parts = np.where(self.changes[:, None], on_changes, on_signal)
        weights = np.zeros((len(encoding.names), len(on_signal)))
        columns = encoding.names.get_indexer(self.series)
        np.add.at(weights, columns, parts * self.regression.coefficients[1:, None])
        return weights.T

    def document(self) -> dict[str, Any]:
        arrays = {"changes": self.changes, "centres": self.centres} | self.regression._asdict()
        lists = {name: values.tolist() for name, values in arrays.items()}
        return {"series": self.series, **lists, "outliers": list(self.outliers.items())}

    @classmethod
    def from_document(cls, saved: dict[str, Any], encoding: Encoding) -> "Layer":
        count = len(series := tuple(saved["series"]))
        shapes: dict[str, Any] = {
            "changes": (count,),
            "centres": (count,),
            "coefficients": (count + 1,),
        }
        shapes |= {"cov": (count + 1, count + 1), "variances": (KINDS,)}
        arrays = [np.array(saved[name], float).reshape(shape) for name, shape in shapes.items()]
        outliers = {int(ordinal): float(size) for ordinal, size in saved["outliers"]}
        finite = all(np.isfinite(a).all() for a in [*arrays, np.array([*outliers.values()])])
        if not finite or (arrays[-1] < 0).any() or not set(series) <= set(encoding.names):
            raise ValueError("its regression does not fit its series")
        return cls(series, arrays[0].astype(bool), arrays[1], Regression(*arrays[2:]), outliers)


def periods_of(target: Target, levels: np.ndarray) -> Periods:
    aggregation = ""
    if isinstance(target, SeriesTarget) and target.measurement.exact:
        aggregation = target.measurement.aggregation
    ratio = target.posterior.grid.ratio(target.frequency)
    return Periods(levels, target.transform, target.frequency, ratio, aggregation)


def own_area(table: pd.DataFrame, names: list[str], area: str) -> list[str]:
    """Those of this area or of none. For an area that has no series of its own, all."""
    areas = table["area"][names]
    return list(areas.index[areas.isin([area, ""])]) if area and areas.eq(area).any() else names


def volatility_of(posterior: Posterior) -> np.ndarray:
    scales = posterior.layout.scales
    return np.ones(posterior.grid.length) if scales is None else np.asarray(scales.volatility)


def estimate_layer(target: Target) -> Layer | str:
    """From the factor model's own estimate of a target; or else the reason that there is none."""
    posterior, periods = target.posterior, periods_of(target, target.raw.to_numpy())
    name, encoding, columns = quote(target.raw.name), posterior.record.encoding, _indicators(target)
    left = ", so its estimates are the factor model's own."
    if not len(columns):
        return f"{name} has no indicator of the panel's highest frequency{left}"
    if len(periods.observed) and not periods.usable:
        return f"{name} is in percentages of levels that are not all positive{left}"
    S, y = periods.observations
    seen, ordinals = S @ periods.weights, target.raw.index.asi8[periods.observed]
    active = np.asarray(posterior.layout.active)[:, columns].mean(axis=1)
    used = (seen @ active >= COVERAGE * seen.sum(axis=1)) & ~_kept_out(target, periods)
    if used.sum() < FEWEST:
        return f"{name} has {used.sum()} values beside its indicators, fewer than {FEWEST}{left}"
    if np.ptp(y[used] / S[used].sum(axis=1)) <= 1e-9 * np.abs(y[used]).max():
        return f"{name} does not vary{left}"

    in_levels = [i for i in columns if not encoding.measurements[i].reported.differences]
    changes = np.arange(len(columns) + len(in_levels)) >= len(columns)
    columns = np.append(columns, in_levels).astype(int)
    z = _regressors(posterior.x, columns, changes)
    found = regress(z, y, seen, periods.weights[-1], volatility_of(posterior), used)
    outliers = {int(at): float(v) for at, v in zip(ordinals, found.inflation, strict=True) if v > 1}
    series = tuple(encoding.names[columns[found.kept]])
    return Layer(series, changes[found.kept], found.centres, found.regression, outliers)


def _regressors(x: np.ndarray, columns: np.ndarray, changes: np.ndarray) -> np.ndarray:
    z = x[..., columns]
    return np.where(changes, np.diff(z, axis=-2, prepend=z[..., :1, :]), z)


def _indicators(target: Target) -> np.ndarray:
    """The columns of the other fast series that belong with the target."""
    record, name = target.posterior.record, target.raw.name
    own, table = [record.encoding.measurements[i] for i in record.order], record.panel.series
    fast = [one.name for one in own if not one.slow and one.name != name]
    area = table.at[target.sides.names[0] if isinstance(target, GDPTarget) else name, "area"]
    return record.encoding.names.get_indexer(own_area(table, fast, area))


def _kept_out(target: Target, periods: Periods) -> np.ndarray:
    """The observations that the options ``exclude`` and ``outliers`` keep out of estimation."""
    settings, (S, y) = target.posterior.record.settings, periods.observations
    ordinals, months = target.raw.index.asi8[periods.known], MONTHS[target.frequency]
    inside = np.zeros(len(ordinals), bool)
    for first, last in settings.exclude:
        inside |= (ordinals >= first.ordinal // months) & (ordinals <= last.ordinal // months)
    out = inside[1:] | inside[:-1] if periods.changes else inside
    if settings.outliers and len(y):
        values = np.where(out, np.nan, y / S.sum(axis=1))
        out = out | flag_outliers(values[:, None], settings.outliers)[:, 0]
    return out
