"""One target's layer: its regressors, its estimation from a factor model's fit, its saved form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssmjax.data.dates import MONTHS
from ssmjax.data.outliers import flag_outliers
from ssmjax.data.text import quote
from ssmjax.models.encoding.panel import Encoding
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.nowcaster.members import Member
from ssmjax.models.nowcaster.regression import Regression, regress
from ssmjax.models.nowcaster.residual import KINDS, Calendar
from ssmjax.models.nowcaster.smoothing import Smoother
from ssmjax.models.state.settings import Settings

FEWEST = 20  # observations of a target, below which the factor model answers
COVERAGE = 0.25  # of the indicators, which a period needs: the others are only filled in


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
        z = _regressors(x, self._columns(encoding), self.changes) - self.centres
        return np.concatenate([np.ones((*z.shape[:-1], 1)), z], axis=-1)

    def slopes(self, encoding: Encoding) -> np.ndarray:
        """On each series of the model, and on its change: ``(2, series)``."""
        found, columns = np.zeros((2, len(encoding.names))), self._columns(encoding)
        found[self.changes.astype(int), columns] = self.regression.coefficients[1:]
        return found

    def smoother(
        self, member: Member, calendar: Calendar, Z: np.ndarray, response: float | None = None
    ) -> Smoother:
        inflation = np.array([self.outliers.get(at, 1.0) for at in member.index.asi8.tolist()])
        observations = member.periods.observations
        return Smoother(self.regression, calendar, inflation, Z, observations, response)

    def _columns(self, encoding: Encoding) -> np.ndarray:
        return encoding.columns(self.series)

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


class Design(NamedTuple):
    """The ``columns`` of a member's indicators, and which of its observations are ``used``."""

    columns: np.ndarray
    used: np.ndarray


def own_area(table: pd.DataFrame, names: list[str], area: str) -> list[str]:
    """Those of this area or of none. For an area that has no series of its own, all."""
    areas = dict(zip(table.index.tolist(), table["area"].tolist(), strict=True))
    if not area or all(areas[name] != area for name in names):
        return names
    return [name for name in names if areas[name] in (area, "")]


def indicators(posterior: Posterior, area: str, target: str) -> np.ndarray:
    """The columns of the fast series that belong with an area, but for the ``target``."""
    record = posterior.record
    own = [record.encoding.measurements[i] for i in record.order]
    fast = [one.name for one in own if not one.slow and one.name != target]
    return record.encoding.columns(own_area(record.panel.series, fast, area))


def design(
    member: Member, posterior: Posterior, columns: np.ndarray, A: np.ndarray
) -> Design | str:
    """Or else the reason that the member can have no layer."""
    name, periods = quote(member.name), member.periods
    left = ", so its estimates are the factor model's own."
    if not len(columns):
        return f"{name} has no indicator of the panel's highest frequency{left}"
    if len(periods.observed) and not periods.usable:
        return f"{name} is in percentages of levels that are not all positive{left}"
    S, y = periods.observations
    active = np.asarray(posterior.layout.active)[:, columns].mean(axis=1)
    used = S @ (A @ active) >= COVERAGE * S @ A.sum(axis=1)
    used &= ~_kept_out(member, posterior.record.settings)
    if used.sum() < FEWEST:
        return f"{name} has {used.sum()} values beside its indicators, fewer than {FEWEST}{left}"
    if np.ptp(y[used] / S[used].sum(axis=1)) <= 1e-9 * np.abs(y[used]).max():
        return f"{name} does not vary{left}"
    return Design(columns, used)


def estimate_layers(
    members: Sequence[Member], design: Design, calendar: Calendar, encoding: Encoding, x: np.ndarray
) -> Iterator[Layer]:
    """On the completed paths ``x``, for members that are observed in the same periods."""
    (columns, used), periods = design, members[0].periods
    in_levels = [i for i in columns if not encoding.measurements[i].reported.differences]
    changes = np.arange(len(columns) + len(in_levels)) >= len(columns)
    columns = np.append(columns, in_levels).astype(int)
    y = np.array([member.periods.observations[1] for member in members])
    ordinals = members[0].index.asi8[periods.observed].tolist()
    for found in regress(
        _regressors(x, columns, changes), y, periods.observations[0], calendar, used
    ):
        outliers = {
            at: v for at, v in zip(ordinals, found.inflation.tolist(), strict=True) if v > 1
        }
        series = tuple(encoding.measurements[i].name for i in columns[found.kept])
        yield Layer(series, changes[found.kept], found.centres, found.regression, outliers)


def _regressors(x: np.ndarray, columns: np.ndarray, changes: np.ndarray) -> np.ndarray:
    z = x[..., columns]
    return np.where(changes, np.diff(z, axis=-2, prepend=z[..., :1, :]), z)


def _kept_out(member: Member, settings: Settings) -> np.ndarray:
    """The observations that the options ``exclude`` and ``outliers`` keep out of estimation."""
    periods, (S, y) = member.periods, member.periods.observations
    ordinals, months = member.index.asi8[periods.known], MONTHS[periods.frequency]
    inside = np.zeros(len(ordinals), bool)
    for first, last in settings.exclude:
        inside |= (ordinals >= first.ordinal // months) & (ordinals <= last.ordinal // months)
    out = inside[1:] | inside[:-1] if periods.changes else inside
    if settings.outliers and len(y):
        values = np.where(out, np.nan, y / S.sum(axis=1))
        out = out | flag_outliers(values[:, None], settings.outliers)[:, 0]
    return out
