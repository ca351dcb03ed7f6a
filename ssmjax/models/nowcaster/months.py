"""The layers month by month.

Each member's months are first smoothed to meet its reconciled periods. What then keeps them from
adding up cancels within every quarter. It is shared out by the same least squares as the quarters,
with one gain a quarter, so the quarters stand.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ssmjax.accounts.benchmarking import denton
from ssmjax.accounts.joint import Balance, balanced
from ssmjax.models.gdp.monthly import DRAWS, SEED, Months
from ssmjax.models.gdp.sides import QUARTER, Sides, by_quarter
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.nowcaster.system import System
from ssmjax.models.nowcaster.target import LayerTarget

ROUGHLY = 1e-3  # points of growth, within which draws that only make bands must add up
LEAST = 0.5  # of a positive month, the share that balancing must leave


class SystemMonths:
    """The periods that are shown or published. Levels are ``(paths, months, members)``."""

    def __init__(self, system: System) -> None:
        self.system, ratio = system, system.members[0].periods.ratio
        known = max(member.periods.known[-1] + 1 for member in system.members)
        self.count = count = max(-(-system.completion.whole.grid.shown("M").stop // ratio), known)
        self.periods = [replace(m.periods, levels=m.periods.levels[:count]) for m in system.members]
        within = (smoother.within(count) for smoother in system.smoothers)
        self._within = [(gain, np.linalg.cholesky(cov)) for gain, cov in within]
        self._A = [one.calendar.A[:count, : count * ratio] for one in system.smoothers]

    @cached_property
    def mode(self) -> np.ndarray:
        return self._balanced(self.unbalanced)

    @cached_property
    def balance(self) -> Balance:
        """Of each quarter's months, in levels."""
        system, levels = self.system, by_quarter(self.unbalanced[0]).mean(axis=1)
        C = np.zeros((self.count, len(system.identities), len(self.periods)))
        for k, identity in enumerate(system.identities):
            total, parts = system.terms(identity)
            C[:, k, parts], C[:, k, total] = identity.weights(levels[:, parts]), -1.0
        return balanced(self.sizes, system.correlation, C)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The standard error of a month's level beside its quarter's: ``(quarters, members)``."""
        levels, found = by_quarter(self.unbalanced[0]).mean(axis=1), []
        each = zip(self.periods, self._within, self._A, levels.T, strict=True)
        for periods, (gain, root), A, own in each:
            root = root - gain @ (A @ root)  # once the periods are known
            path = by_quarter(root.cumsum(axis=0) if periods.changes else root)
            size = np.sqrt(path.var(axis=1).sum(axis=-1))
            found.append(size * own / 100 if periods.in_logs else size)
        return np.column_stack(found)

    def draws(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Along draws of the whole posterior's paths."""
        system, shape = self.system, (len(x), *self.mode.shape[1:])
        signals, shocks = system.draw(x, rng, ROUGHLY)[0], rng.standard_normal(shape)
        if system.identities:
            shocks = (by_quarter(shocks) @ self.balance.root.mT).reshape(shape)
        else:
            shocks = shocks @ np.linalg.cholesky(system.correlation).T
        signals = signals[..., : shape[1]].copy()
        for place, (_, root) in enumerate(self._within):
            signals[:, place] += shocks[..., place] @ root.T
        working = [system.drawn(place, x, rng) for place in range(len(self.periods))]
        return self._balanced(self._levels(signals, working))

    @cached_property
    def unbalanced(self) -> np.ndarray:
        working = [self.system.working(place)[None] for place in range(len(self.periods))]
        return self._levels(self.system.signals(self.system.x)[None], working)

    def _levels(self, signals: np.ndarray, working: list[np.ndarray]) -> np.ndarray:
        found = []
        for place, (periods, A) in enumerate(zip(self.periods, self._A, strict=True)):
            signal, gain = signals[:, place, : A.shape[1]], self._within[place][0]
            months = signal + (working[place][:, : self.count] - signal @ A.T) @ gain.T
            found.append(periods.monthly_levels(months))
        return np.stack(found, axis=-1)

    def _balanced(self, levels: np.ndarray) -> np.ndarray:
        """What the quarters themselves miss is spread smoothly, and stays as a discrepancy."""
        if not self.system.identities:
            return levels
        gaps, quarter = [], np.arange(levels.shape[1]) // QUARTER
        for identity in self.system.identities:
            total, parts = self.system.terms(identity)
            sums = by_quarter(levels[..., [total]]).sum(axis=(-1, -2))
            added = denton(identity.add(levels[..., parts], monthly=True), sums, quarter)
            gaps.append(levels[..., total] - added)
        moves = by_quarter(np.stack(gaps, axis=-1)) @ self.balance.gain.mT
        logs = [periods.in_logs for periods in self.periods]
        falls = np.where(logs, -moves / np.where(logs, by_quarter(levels), 1.0), 0.0)
        moves /= np.maximum(falls.max(axis=(-1, -2), keepdims=True) / (1 - LEAST), 1.0)
        return levels + moves.reshape(levels.shape)


class LayerMonths(Months):
    """A series' months come from its layer.

    Where an area's components cannot all have one, its sides are brought to GDP's quarters.
    """

    def __init__(self, posterior: Posterior, layered: Callable[[], dict[str, LayerTarget]]) -> None:
        super().__init__(posterior)
        self._layered = layered
        self._systems: dict[System, SystemMonths] = {}

    def reconciled(self, name: str) -> np.ndarray | None:
        if (target := self._layered().get(name)) is None:
            return None
        system, kinds = target.system, self.sides(name).sides
        own = {one.kind: k for k, one in enumerate(system.identities) if one.total == name}
        if not set(kinds) <= set(own):
            return None
        weights = np.full((2, len(self.sides(name).index)), np.nan)
        monthly, at = self._of(system).balance.gain, (slice(None), target.place, own[kinds[0]])
        weights[0, system.first :] = -system.joint.balance.gain[at]
        weights[1, : len(monthly)] = -monthly[at]
        return weights

    def levels(self, column: int, drawn: bool) -> np.ndarray:
        name = self.posterior.record.encoding.names[column]
        return self._own(name, drawn) if name in self._layered() else super().levels(column, drawn)

    def components(self, sides: Sides, drawn: bool) -> np.ndarray:
        return np.stack([self.levels(column, drawn) for column in sides.columns], axis=-1)

    def gdp(self, name: str, approach: str, drawn: bool) -> np.ndarray:
        if approach == "combined" and self.reconciled(name) is not None:
            return self._own(name, drawn)[:, : self.shown.stop]
        return super().gdp(name, approach, drawn)

    def _settled(self, name: str, approach: str, quarters: np.ndarray) -> np.ndarray:
        if name not in self._layered() or self._layered()[name].frequency != "Q":
            return super()._settled(name, approach, quarters)
        target = self._layered()[name]
        months = self._own(name, len(quarters) > 1)[..., None]
        sums = by_quarter(months).sum(axis=(-1, -2))
        return sums / (QUARTER if target.periods.aggregation == "mean" else 1)

    def _own(self, name: str, drawn: bool) -> np.ndarray:
        """``(paths, months)``. Those that are not shown only fill the grid."""
        target = self._layered()[name]
        system = target.system
        levels = (self._drawn[1][system] if drawn else self._of(system).mode)[..., target.place]
        return np.pad(levels, ((0, 0), (0, self.posterior.grid.length - levels.shape[1])), "edge")

    def _of(self, system: System) -> SystemMonths:
        if system not in self._systems:
            self._systems[system] = SystemMonths(system)
        return self._systems[system]

    @cached_property
    def _unsure(self) -> list[int]:
        names = self.posterior.record.encoding.names
        return [i for i in self._exact if names[i] not in self._layered()]

    @cached_property
    def _draws(self) -> np.ndarray:
        return self._drawn[0]

    @cached_property
    def _drawn(self) -> tuple[np.ndarray, dict[System, np.ndarray]]:
        """The paths that ``Months`` keeps, and the levels of each system that has months."""
        layered = self._layered()
        systems = dict.fromkeys(one.system for one in layered.values() if one.periods.aggregation)
        found = {one: np.repeat(self._of(one).mode, 1 + DRAWS, axis=0) for one in systems}
        rng, done = np.random.default_rng([SEED, 1]), 1

        def keep(x: np.ndarray) -> None:
            nonlocal done
            for system, levels in found.items():
                levels[done : done + len(x)] = self._of(system).draws(x, rng)
            done += len(x)

        return self._draw(keep), found
