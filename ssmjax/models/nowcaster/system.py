"""A group of layers on one posterior: every period of every member, reconciled.

Up to the ragged edge each member has its own ``Smoother``. From period ``first`` on they are one
``Joint`` model. All is linear in the paths and the published values, but for the identities, which
hold in levels: their offsets ``b`` are found by iteration.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ssmjax.accounts.joint import Joint, inverse
from ssmjax.models.gdp.identities import REST, Identity
from ssmjax.models.nowcaster.completion import Completion
from ssmjax.models.nowcaster.edge import ragged_edge
from ssmjax.models.nowcaster.layer import Layer
from ssmjax.models.nowcaster.layers import Estimated
from ssmjax.models.nowcaster.links import Links
from ssmjax.models.nowcaster.members import Members

SETTLED = 1e-12  # in points of growth
MOST_ROUNDS = 60


class System:
    """Members that have no usable values here are left out, with the identities that need them.

    ``responses`` holds some members' ``δ``.
    """

    def __init__(
        self,
        members: Members,
        completion: Completion,
        estimated: Estimated,
        links: Links,
        responses: Mapping[str, float] = {},
    ) -> None:
        self.completion, self._given = completion, (members, completion, estimated, links)
        self.encoding, x = members.posterior.record.encoding, completion.x
        layers = {n: own for n, own in estimated.layers.items() if isinstance(own, Layer)}
        slopes = {name: layers[name].slopes(self.encoding) for name in links.series}
        self.unseen = completion.edge(np.flatnonzero(np.any([*slopes.values()], axis=(0, 1))))
        self.unseen &= bool(estimated.groups)
        self.members, self.first = ragged_edge(members, estimated.answering, links, self.unseen)
        self.names = [member.name for member in self.members]
        self.layers = [layers[name] for name in self.names]
        self.smoothers = [
            layer.smoother(
                member,
                members.calendar(member.periods),
                layer.regressors(self.encoding, x),
                responses.get(member.name),
            )
            for member, layer in zip(self.members, self.layers, strict=True)
        ]
        self.identities = [
            one
            for one in (members.identities(links.areas) if links.discrepancies else ())
            if one.name in links.discrepancies and {one.total, *one.parts} <= set(self.names)
        ]
        kept = [links.series.index(name) for name in self.names]
        self.correlation = links.correlation[np.ix_(kept, kept)]
        self._discrepancies = [links.discrepancies[one.name] for one in self.identities]
        self._slopes = np.stack([slopes[name] for name in self.names], axis=-1)
        self._scales = np.array([smoother.scale for smoother in self.smoothers])
        self._aheads = [smoother.ahead(self.first) for smoother in self.smoothers]
        self._on_signal = np.array([ahead.on_signal for ahead in self._aheads])
        self._growing = [one.periods.in_logs and one.periods.changes for one in self.members]
        self._held: tuple[Any, Any] = None, None
        self._drawn: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def responding_like(self, newer: "System") -> "System":
        responses = {n: one.response for n, one in zip(newer.names, newer.smoothers, strict=True)}
        own = zip(self.names, self.smoothers, strict=True)
        same = all(responses.get(name, one.response) == one.response for name, one in own)
        if not same and self._held[0] is not newer:
            self._held = newer, System(*self._given, responses)
        return self if same else self._held[1]

    def terms(self, identity: Identity) -> tuple[int, list[int]]:
        """The places of its total and its parts."""
        return self.names.index(identity.total), [self.names.index(n) for n in identity.parts]

    # Means and draws

    @cached_property
    def x(self) -> np.ndarray:
        """The indicators' paths, given the members' published values too."""
        x = self.completion.x.copy()
        if self._feedback is not None:
            with_seen, precision = self._feedback
            base, joint = self._base(self.signals(x)), self.joint
            moves = np.zeros((len(with_seen), *base.shape))
            for move, values in zip(moves, with_seen, strict=True):
                move[:] = self._base(self.signals(x + self._spread(values))) - base
            pushes = np.zeros_like(base)
            for _ in range(MOST_ROUNDS):
                pull = (self._values - joint.look(joint.forward(base, pushes))) @ precision
                y = joint.forward(base + np.tensordot(pull, moves, 1), pushes)
                earlier, pushes = pushes, self._offsets(joint.given(y, self._values))
                if np.abs(pushes - earlier).max() <= SETTLED:
                    break
            x[self.unseen] += pull @ with_seen
        return x

    def signals(self, x: np.ndarray) -> np.ndarray:
        """What each regression makes of each month: ``(…, members, months)``."""
        moved = x - self.completion.x
        levels, changes = (moved @ own for own in self._slopes)
        levels[..., 1:, :] += np.diff(changes, axis=-2)
        return self._signals + self._scales * levels.mT

    def working(self, place: int, x: np.ndarray | None = None) -> np.ndarray:
        """A member's periods at the mode, or along other paths of the whole posterior."""
        signals, y = self._mode if x is None else self._along(x)
        return self._joined(place, signals, y)

    def draw(
        self, x: np.ndarray, rng: np.random.Generator, settled: float = SETTLED
    ) -> tuple[np.ndarray, np.ndarray]:
        """The signals and the open periods. Members that ask with the same ``x`` share them."""
        if self._drawn is None or self._drawn[0] is not x:
            self._drawn = x, *self._along(x, self.joint.draw(len(x), rng), settled)
        return self._drawn[1:]

    def drawn(self, place: int, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """``working`` along draws of ``x``, with a draw of the errors."""
        working = self._joined(place, *self.draw(x, rng))
        working[:, : self.first] += self.smoothers[place].draw_periods(len(x), rng)[:, : self.first]
        return working

    # Errors and weights, of ``mix @ working``

    def opened(self, place: int, mixes: np.ndarray) -> np.ndarray:
        """As weights on the open periods of every member."""
        return mixes[..., self.first :, None] * (np.arange(len(self.members)) == place)

    def covariance(self, place: int, mixes: np.ndarray) -> np.ndarray:
        """Given the paths. A hole before ``first`` is taken as independent of what follows it."""
        past = mixes[:, : self.first] * self._unknown(place)
        cov = self.joint.covariance(self.opened(place, mixes))
        if past.any():
            cov += past @ self.smoothers[place].cov[: self.first, : self.first] @ past.T
        return cov

    def gradient(self, place: int, mix: np.ndarray) -> np.ndarray:
        """By the paths."""
        on_base = self.joint.backward(self.joint.on_given(self.opened(place, mix))[0])[0]
        on_signals, own = self._on_signals(on_base), self.smoothers[place]
        on_signals[place] += mix[: self.first] @ own.left[: self.first] @ own.calendar.A
        return self._on_paths(on_signals)

    def on_data(self, place: int, mix: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """By the completion's own paths, and by each member's observations."""
        left, on_values = self.joint.on_given(self.opened(place, mix))
        on_base, on_x = self.joint.backward(left)[0], self.gradient(place, mix)
        if self._feedback is not None:
            with_seen, precision = self._feedback
            through = precision @ (with_seen @ on_x[self.unseen])
            less = np.tensordot(through, self.joint.on_base, 1)
            on_values, on_base = on_values + through, on_base - less
            on_x = on_x - self._on_paths(self._on_signals(less))
        found = [np.zeros(len(smoother.y)) for smoother in self.smoothers]
        for weights, ahead, own in zip(found, self._aheads, on_base.T, strict=True):
            weights[: ahead.gain.shape[1]] = own @ ahead.gain
        for (owner, row), weight in zip(self._cells, on_values, strict=True):
            found[owner][row] = weight
        found[place] += mix[: self.first] @ self.smoothers[place].gain[: self.first]
        return on_x, found

    # The open periods

    @cached_property
    def joint(self) -> Joint:
        count = len(self.members[0].index) - self.first
        seen = np.zeros((len(self._cells), count, len(self.members)))
        for weights, (owner, row) in zip(seen, self._cells, strict=True):
            weights[:, owner] = self.smoothers[owner].S[row, self.first :]
        carry, errors = (
            np.array([getattr(a, n) for a in self._aheads]) for n in ("carry", "errors")
        )
        sizes = np.outer(self.smoothers[0].calendar.turmoil[self.first :], self._discrepancies)
        return Joint(carry, errors, self.correlation, self._tangents(), sizes, seen)

    @cached_property
    def _cells(self) -> list[tuple[int, int]]:
        """The observations in them, by member and row. The rest follows from the other areas."""
        return [
            (place, row)
            for place, (smoother, ahead) in enumerate(
                zip(self.smoothers, self._aheads, strict=True)
            )
            for row in range(ahead.gain.shape[1], len(smoother.y))
            if self.names[place] != REST
        ]

    @cached_property
    def _values(self) -> np.ndarray:
        return np.array([self.smoothers[owner].y[row] for owner, row in self._cells])

    @cached_property
    def _feedback(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Their covariance with the indicators' unseen values, if any, and their precision."""
        on_signals = map(self._on_signals, self.joint.on_base)
        on_unseen = np.array([self._on_paths(own)[self.unseen] for own in on_signals])
        if not on_unseen.any():
            return None
        with_seen = self.completion.covariances(on_unseen, self.unseen)
        cov = with_seen @ on_unseen.T + self.joint.look(self.joint.with_seen)
        return with_seen, inverse(cov)

    @cached_property
    def _mode(self) -> tuple[np.ndarray, np.ndarray]:
        return self._along(self.completion.whole.x)

    def _along(
        self, x: np.ndarray, errors: np.ndarray | float = 0.0, settled: float = SETTLED
    ) -> tuple[np.ndarray, np.ndarray]:
        signals, joint = self.signals(x - self.completion.whole.x + self.x), self.joint
        base = self._base(signals)
        pushes = np.zeros_like(base)
        for _ in range(MOST_ROUNDS):
            y = joint.given(joint.forward(base, pushes + errors), self._values)
            earlier, pushes = pushes, self._offsets(y)
            if np.abs(pushes - earlier).max(initial=0.0) <= settled:
                break
        return signals, y

    def _offsets(self, y: np.ndarray) -> np.ndarray:
        """``K b``, such that the linear identities miss by what the true ones do."""
        if not self.identities:
            return np.zeros_like(y)
        levels, gaps = self._levels(y), []
        for identity in self.identities:
            total, parts = self.terms(identity)
            with np.errstate(invalid="ignore"):
                ratio = np.log(identity.add(levels[..., parts]) / levels[..., total])
            gaps.append(100 * np.diff(ratio[..., self.first - 1 :]))
        missed = self.joint.missed(y) - np.stack(gaps, axis=-1)
        return self.joint.offsets(np.where(np.isfinite(missed), missed, 0.0))

    def _tangents(self) -> np.ndarray:
        """``C``, at the members' own predictions, so that it rests on no value in the open."""
        base = self._base(self._signals)
        C = np.zeros((len(base), len(self.identities), len(self.members)))
        if self.identities:
            levels, logs = self._levels(base), self._growing
            slopes = np.where(logs, levels, 100.0)  # of 100 × the level, by the working value
            for k, identity in enumerate(self.identities):
                total, parts = self.terms(identity)
                weights = (
                    identity.weights(levels[:, parts]) / identity.add(levels[:, parts])[:, None]
                )
                C[:, k, parts] = (weights * slopes[:, parts])[self.first :]
                C[:, k, total] = -(slopes[:, total] / levels[:, total])[self.first :]
        return C

    def _levels(self, y: np.ndarray) -> np.ndarray:
        """Of every period, ``(…, periods, members)``, for members that are modelled in changes."""
        past, logs = self._past_levels, self._growing
        change = y.cumsum(axis=-2)
        later = np.where(logs, past[-1] * np.exp(change * logs / 100), past[-1] + change)
        return np.concatenate([np.broadcast_to(past, (*y.shape[:-2], *past.shape)), later], axis=-2)

    @cached_property
    def _past_levels(self) -> np.ndarray:
        own = zip(self.members, self.smoothers, self._signals, strict=True)
        levels = [member.periods.levels_of(one.periods(signal)) for member, one, signal in own]
        return np.column_stack(levels)[: self.first]

    @cached_property
    def _signals(self) -> np.ndarray:
        return np.array([one.Z @ one.regression.coefficients for one in self.smoothers])

    def _base(self, signals: np.ndarray) -> np.ndarray:
        known = np.array([ahead.known for ahead in self._aheads])
        return ((self._on_signal @ signals[..., None])[..., 0] + known).mT

    def _on_signals(self, on_base: np.ndarray) -> np.ndarray:
        """The transpose of ``_base``."""
        return np.einsum("ti,itm->im", on_base, self._on_signal)

    def _joined(self, place: int, signals: np.ndarray, y: np.ndarray) -> np.ndarray:
        past = self.smoothers[place].periods(signals[..., place, :])[..., : self.first]
        return np.concatenate([past, y[..., place]], axis=-1)

    def _unknown(self, place: int) -> np.ndarray:
        """The periods before ``first`` that are not published outright."""
        S = self.smoothers[place].S
        return S[S.sum(axis=1) == 1, : self.first].sum(axis=0) == 0

    def _on_paths(self, on_signals: np.ndarray) -> np.ndarray:
        """The transpose of ``signals``."""
        on_levels = (on_signals * self._scales).T
        on_changes = -np.diff(np.vstack([0 * on_levels[:1], on_levels[1:]]), axis=0, append=0.0)
        return on_levels @ self._slopes[0].T + on_changes @ self._slopes[1].T

    def _spread(self, values: np.ndarray) -> np.ndarray:
        found = np.zeros(self.unseen.shape)
        found[self.unseen] = values
        return found
