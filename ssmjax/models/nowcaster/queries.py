"""A fit's targets and months, with the layers' in place of the factor model's."""

from functools import cached_property, partial

from ssmjax.models.gdp.monthly import Months
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.inference.targets import Target
from ssmjax.models.nowcaster.completion import Completion
from ssmjax.models.nowcaster.layer import Layer
from ssmjax.models.nowcaster.layers import Layers
from ssmjax.models.nowcaster.members import Members
from ssmjax.models.nowcaster.months import LayerMonths
from ssmjax.models.nowcaster.system import System
from ssmjax.models.nowcaster.target import LayerTarget
from ssmjax.models.results.queries import Queries
from ssmjax.models.results.uncertainty import Uncertainty

OTHERS = 3  # posteriors beside its own whose answers a fit keeps: the steps of its news


class Answers:
    """The layers' targets on one posterior. Those of one group share their system."""

    def __init__(self, plain: Queries, layers: Layers, posterior: Posterior) -> None:
        origin = layers.origin
        own = isinstance(origin, Members) and origin.posterior is posterior
        self.members = origin if own and isinstance(origin, Members) else Members(plain, posterior)
        self._layers, self._own = layers, own
        self._targets: dict[str, Target] = {}
        self._systems: dict[tuple[str, ...], System] = {}

    def target(self, name: str) -> Target:
        if name not in self._targets:
            target, layer = self.members.plain(name), self._layers.estimated.layers[name]
            if isinstance(layer, Layer) and self.members[name].periods.usable:
                target = LayerTarget(target, partial(self._system, name))
            self._targets[name] = target
        return self._targets[name]

    def _system(self, name: str) -> System:
        estimated = self._layers.estimated
        if (links := estimated.links(name)).series not in self._systems:
            self._systems[links.series] = System(self.members, self._completion, estimated, links)
        return self._systems[links.series]

    @cached_property
    def _completion(self) -> Completion:
        hidden, first = self._layers.estimated.hidden, self._layers.completion
        if self._own and first:
            return first
        return Completion(self.members.posterior, hidden, self._layers.shift)


class LayerQueries(Queries):
    """``plain`` answers for the factor model, with which they share the smoother's results."""

    def __init__(self, plain: Queries, layers: Layers) -> None:
        super().__init__(plain.posterior)
        self.plain, self.layers = plain, layers
        self._own = Answers(plain, layers, plain.posterior)
        self._others: dict[Posterior, Answers] = {}

    @cached_property
    def months(self) -> Months:
        return LayerMonths(self.posterior, lambda: self.layered)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return self.plain.uncertainty

    def headline(self) -> str:
        return self.layers.names[0]

    def target(self, name: str, posterior: Posterior) -> Target:
        if not isinstance(name, str) or name not in self.layers.wanted:
            return self.plain.target(name, posterior)
        if posterior is self.posterior:
            return self._own.target(name)
        found = self._others.pop(posterior, None) or Answers(self.plain, self.layers, posterior)
        self._others = dict([*self._others.items(), (posterior, found)][-OTHERS:])
        return found.target(name)

    @cached_property
    def layered(self) -> dict[str, LayerTarget]:
        """The series that are not left to the factor model."""
        layers = self.layers.estimated.layers
        names = [name for name in self.layers.wanted if isinstance(layers[name], Layer)]
        found = {name: self.target(name, self.posterior) for name in names}
        return {name: target for name, target in found.items() if isinstance(target, LayerTarget)}
