"""A fit's targets and months, with the layer's in place of the factor model's."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from ssmjax.errors import InputError
from ssmjax.models.gdp.monthly import SEED, Months
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.inference.targets import Target
from ssmjax.models.nowcaster.layer import Layer, estimate_layer
from ssmjax.models.nowcaster.target import LayerTarget
from ssmjax.models.results.queries import Queries
from ssmjax.models.results.uncertainty import Uncertainty


class Layers:
    """By target, its layer or the reason that it has none.

    Each is estimated from the ``origin`` when it is first needed, so a backtest of one area pays
    for one. Fits that are applied to other data share this object.
    """

    def __init__(
        self, names: Iterable[str], origin: Queries | None, found: Mapping[str, Layer | str] = {}
    ) -> None:
        self.names, self._origin, self._found = tuple(names), origin, dict(found)

    def __getitem__(self, name: str) -> Layer | str:
        if name not in self._found:
            assert self._origin is not None
            try:
                target = self._origin.target(name, self._origin.posterior)
                self._found[name] = estimate_layer(target)
            except InputError as error:  # the factor model cannot estimate it either
                self._found[name] = str(error)
        return self._found[name]


class LayerQueries(Queries):
    """``plain`` answers for the factor model, with which they share the smoother's results."""

    def __init__(self, plain: Queries, layers: Layers) -> None:
        super().__init__(plain.posterior)
        self.plain, self.layers = plain, layers
        self._targets: dict[str, Target] = {}

    @cached_property
    def months(self) -> Months:
        return LayerMonths(self)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return self.plain.uncertainty

    def headline(self) -> str:
        return self.layers.names[0]

    def target(self, name: str, posterior: Posterior) -> Target:
        if name not in self.layers.names:
            return self.plain.target(name, posterior)
        if posterior is not self.posterior:
            return self._target(name, posterior)
        if name not in self._targets:
            self._targets[name] = self._target(name, posterior)
        return self._targets[name]

    @cached_property
    def layered(self) -> dict[str, LayerTarget]:
        """The targets that are not left to the factor model."""
        names = [name for name in self.layers.names if isinstance(self.layers[name], Layer)]
        found = {name: self.target(name, self.posterior) for name in names}
        return {name: target for name, target in found.items() if isinstance(target, LayerTarget)}

    def _target(self, name: str, posterior: Posterior) -> Target:
        plain, layer = self.plain.target(name, posterior), self.layers[name]
        if isinstance(layer, Layer) and (target := LayerTarget(plain, layer)).periods.usable:
            return target
        return plain


class LayerMonths(Months):
    """A series' months come from its layer. Those of GDP's sides are brought to its quarters."""

    def __init__(self, queries: LayerQueries) -> None:
        super().__init__(queries.posterior)
        self._queries = queries

    @property
    def _layered(self) -> dict[str, LayerTarget]:
        return self._queries.layered

    def levels(self, column: int, drawn: bool) -> np.ndarray:
        name = self.posterior.record.encoding.names[column]
        if name not in self._layered:
            return super().levels(column, drawn)
        return self._layered[name].periods.monthly_levels(self._working(name, drawn))

    def _settled(self, name: str, approach: str, quarters: np.ndarray) -> np.ndarray:
        if name not in self._layered or self._layered[name].frequency != "Q":
            return super()._settled(name, approach, quarters)
        periods = self._layered[name].periods
        levels = periods.levels_of(self._working(name, len(quarters) > 1) @ periods.weights.T)
        return np.where(np.isnan(periods.levels), levels, periods.levels)

    def _kept(self, x: np.ndarray) -> np.ndarray:
        signals = [target.signal(x)[..., None] for target in self._layered.values()]
        return np.concatenate([super()._kept(x), *signals], axis=-1)

    def _working(self, name: str, drawn: bool) -> np.ndarray:
        """``(paths, months)``. Each target's own errors are independent of the others'."""
        target, place = self._layered[name], list(self._layered).index(name)
        mode = target.smoother.months(target.signal(self.posterior.x[None]))
        if not drawn:
            return mode
        signals = self._draws[1:, :, place - len(self._layered)]
        rng = np.random.default_rng([SEED, 1 + place])
        return np.vstack([mode, target.smoother.draws(signals, rng)])
