"""The fit of a ``Nowcaster``."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.data.files import PathLike
from ssmjax.data.text import listing, quote, suggest
from ssmjax.errors import InputError
from ssmjax.models.inference.estimates import means_at
from ssmjax.models.inference.targets import holding_gdp
from ssmjax.models.nowcaster.layers import Layers
from ssmjax.models.nowcaster.members import Members
from ssmjax.models.nowcaster.queries import LayerQueries
from ssmjax.models.nowcaster.target import LayerTarget
from ssmjax.models.results.fit import Fit, queries_of
from ssmjax.models.results.summary import Summary
from ssmjax.models.state import saving
from ssmjax.models.state.record import Record
from ssmjax.runtime.threads import one_blas_thread

MOST_SHOWN = 8  # regressors of a target, in the summary


class NowcasterFit(Fit):
    """The targets' estimates come from their layers, and all else from ``base``."""

    def __init__(self, model: Any, base: Fit, layers: Layers | None = None) -> None:
        plain = queries_of(base)
        if layers is None:
            names = model.targets or plain.gdp_areas() or [plain.headline()]
            layers = Layers(names, Members(plain, plain.posterior))
        self._model, self._base, self._layers = model, base, layers
        self._record, self._posterior = plain.record, plain.posterior
        self._queries: LayerQueries = LayerQueries(plain, layers)

    def __repr__(self) -> str:
        return f"Nowcaster of {listing(self.targets)}, on {self.base!r}"

    @property
    def model(self) -> Any:
        """The ``Nowcaster``, which can be fitted again."""
        return self._model

    @property
    def base(self) -> Fit:
        """The factor model's own fit."""
        return self._base

    @property
    def targets(self) -> list[str]:
        """The series that were asked for, or the default ones."""
        return list(self._layers.names)

    @property
    @one_blas_thread()
    def notes(self) -> list[str]:
        """The factor model's, and the targets that are left to it."""
        return self._fallbacks() + self.base.notes

    @one_blas_thread()
    def summary(self) -> Summary:
        parts = [f"Nowcaster of {listing(self.targets)}, on {self.base.summary()}"]
        layered = self._queries.layered
        for name in filter(layered.__contains__, self.targets):
            table = layered[name].coefficients()
            largest = table.loc[table["coefficient"].abs().nlargest(MOST_SHOWN).index]
            parts.append(
                f"{name} on {len(table)} regressors. The largest, per standard deviation of each\n"
                + largest.to_string(float_format="{:.3f}".format)
            )
        return Summary("\n\n".join(parts + self._fallbacks()))

    def _by_indicator(self, series: str | None, period: Any) -> pd.Series:
        name = self.targets[0] if series is None else series
        target, period = self._queries.target_at(name, period)
        if not isinstance(own := target.modelled, LayerTarget):
            remedy = f"It is not among the targets. Fit sj.Nowcaster(targets={name!r})."
            reason = self._fallback(name) if name in self._layers.wanted else remedy
            raise InputError(f"{quote(name)} has no contributions. {reason}")
        position = target.posterior.grid.position(period)
        means_at(target, np.array([position]), False)  # or refuse
        if target.frequency != own.frequency:
            raise InputError(f"Indicators contribute to one period, not to the year {period}.")
        return own.contributions(position)

    @one_blas_thread()
    def save(self, path: PathLike) -> None:
        """Write the specification, estimates and data to one file, for ``sj.load``."""
        document = {
            "model_given": self.model.model is not None,
            "targets_given": self.model.targets is not None,
            "prepare": self.model.prepare,
        } | self._layers.document()
        saving.write(self._record, path, nowcaster=document)

    def _like(self, record: Record, slots: tuple[int, int]) -> Fit:
        grid = record.encoding.grid(record.panel).reaching(record.months)
        if (longer := holding_gdp(grid, record.panel)) != grid:
            record = replace(record, months=longer.length)
        return NowcasterFit(self.model, Fit(record, slots), self._layers)

    def _fallbacks(self) -> list[str]:
        layered = self._queries.layered
        found = [self._fallback(name) for name in self._layers.wanted if name not in layered]
        bound = {(i.total, i.kind) for one in layered.values() for i in one.system.identities}
        return found + [
            f"{name} is not reconciled with its components, so accounts() moves their months to "
            "meet it. To reconcile them, fit again with each quarterly, in growth or changes, and "
            "long enough for a regression."
            for name, area in self._queries.months.areas.items()
            if name in layered and any((name, side) not in bound for side in area.signs)
        ]

    def _fallback(self, name: str) -> str:
        if isinstance(reason := self._layers.estimated.layers[name], str):
            return reason
        return f"{quote(name)} has no usable values here, so its estimates are the factor model's."


def plain_layers(fit: NowcasterFit) -> list[tuple[str, Any]]:
    """Each series with its layer as lists and numbers, or with the reason that it has none."""
    return fit._layers.estimated.document()["layers"]


def checked_names(given: Any) -> tuple[str, ...]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"targets cannot be {given!r}. Give a name or a list, or leave it out.")
    return tuple(dict.fromkeys(names))


def check_targets(names: Iterable[str], table: pd.DataFrame) -> None:
    """Before a long fit: each must be a series, or the GDP of an area whose series have sides."""
    areas = table["area"][table["side"] != ""].unique()
    known = [*(f"GDP_{area}" if area else "GDP" for area in areas), *table.index]
    for name in names:
        if name not in known:
            raise InputError(f"The panel has no target {quote(name)}. {suggest(name, known)}")


def restored(record: Record, document: dict[str, Any] | None, nowcaster: Callable[..., Any]) -> Fit:
    """The fit that ``save`` wrote. ``nowcaster`` is the class of its model."""
    if document is None:
        return Fit(record)
    layers = Layers.from_document(document, record.encoding)
    model = nowcaster(
        record.model if document["model_given"] else None,
        layers.names if document["targets_given"] else None,
        prepare=document.get("prepare", True),
    )
    return NowcasterFit(model, Fit(record), layers)
