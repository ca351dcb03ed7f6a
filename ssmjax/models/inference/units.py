"""A target in other units than the model's: another transform, its season back, or by the year.

All of these are smooth functions of the modelled levels. An estimate is that function of theirs, so
that it agrees with every other verb, and its errors follow by the chain rule.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ssmjax.checks import check_choice
from ssmjax.data.dates import PER_YEAR, frequency_of, period_index
from ssmjax.data.text import quote
from ssmjax.data.transforms import TRANSFORMS, Transform
from ssmjax.errors import InputError
from ssmjax.models.inference.targets import Target, complex_step

Convert = Callable[[np.ndarray], np.ndarray]  # of levels, with time on the last axis
RATE = 0.1  # a stationary series that usually moves by this share of itself is no level
NODES = 5  # of the quadrature that averages a derivative between two vintages


@dataclass(frozen=True)
class Units:
    """What a user asks for: a transform's ``name``, or None for the series' own units.

    ``adjusted`` leaves the season out, and ``by_year`` asks for calendar years.
    """

    name: str | None = None
    adjusted: bool = False
    by_year: bool = False

    @classmethod
    def checked(cls, name: str | None, adjusted: bool, levels: bool = False) -> "Units":
        if name is None:
            return cls(None, bool(adjusted))
        check_choice("units", "level" if name == "none" else name, ["level", *list(TRANSFORMS)[1:]])
        name = "none" if name == "level" else name
        if levels and name != "none":
            raise InputError(f"levels=True and units={name!r} disagree. Give one of the two.")
        return cls(name, bool(adjusted))


OWN = Units()


class Converted(Target):
    """``transform`` of what ``restore`` makes of a target's levels, or of their years.

    ``yearly`` is how a year is made of its periods: "sum", "mean" or "last".
    """

    def __init__(
        self,
        modelled: Target,
        transform: Transform,
        restore: Convert | None = None,
        yearly: str | None = None,
    ) -> None:
        self._modelled, self._restore, self._yearly = modelled, restore, yearly
        self.learns, own = modelled.learns, modelled.raw
        index = own.index
        if yearly:
            years = index.asi8[[0, -1]] // PER_YEAR[modelled.frequency]
            index = period_index(np.arange(years[0], years[1] + 1), "A")
        raw = pd.Series(self._convert(own.to_numpy()), index, name=own.name)
        if transform.log or transform.percent:
            _check_level(modelled, raw, transform)
        super().__init__(modelled.posterior, raw, transform, linear=False)

    @property
    def modelled(self) -> Target:
        return self._modelled

    @property
    def proportional(self) -> bool:
        return self._modelled.proportional

    def values(self, x: np.ndarray) -> np.ndarray:
        return self.path(x)

    def path(self, x: np.ndarray, levels: bool = False) -> np.ndarray:
        return self._of(self._modelled.path(x, True), levels)

    def draw(self, x: np.ndarray, levels: bool, rng: np.random.Generator) -> np.ndarray:
        return self._of(self._modelled.draw(x, True, rng), levels)

    def gradient(self, mix: np.ndarray) -> np.ndarray:
        return self._combined(mix @ self._jacobian(False))

    def gradients(self, positions: np.ndarray, levels: bool = False) -> Iterator[np.ndarray]:
        return map(self._combined, self._jacobian(levels)[positions])

    def error_gradients(self, positions: np.ndarray, levels: bool = False) -> Iterator[np.ndarray]:
        return self.gradients(positions, levels)

    def own_covariance(self, positions: np.ndarray, levels: bool = False) -> np.ndarray:
        J = self._jacobian(levels)[positions]
        used = np.flatnonzero(J.any(axis=0))
        return J[:, used] @ self._modelled.own_covariance(used, True) @ J[:, used].T

    def mix(self, position: int, newer: Target | None = None) -> np.ndarray:
        """Averaged on the way to the newer values, so that it gives their whole effect."""
        own = self._modelled
        values, lags = own.path(own.posterior.x), own.transform.lags(own.frequency)
        change, moved = np.zeros(len(values)), ~own.known()
        if newer is not None:
            change = np.nan_to_num(newer.modelled.path(newer.posterior.x) - values)
            moved |= change != 0
        begun = int(np.isnan(self._levels_at_mode).argmin()) + lags
        if not moved[begun:].any():
            return np.zeros(len(values))
        first = begun + int(moved[begun:].argmax())
        history = self._levels_at_mode[:first]

        def value(tail: np.ndarray) -> np.ndarray:
            later = own.transform.invert(tail, history[first - lags :], own.frequency)
            earlier = np.broadcast_to(history, (*later.shape[:-1], first))
            return self._of(np.concatenate([earlier, later], axis=-1), False)[..., [position]]

        nodes, weights = np.polynomial.legendre.leggauss(NODES if change.any() else 1)
        slopes = [complex_step(value, (values + change * (1 + t) / 2)[first:])[0] for t in nodes]
        return np.append(np.zeros(first), weights / 2 @ np.array(slopes))

    def carry_over(self) -> np.ndarray:
        """The values if the modelled level stayed at its last published one."""
        return self._of(self._modelled.raw.ffill().to_numpy(), False)

    @cached_property
    def _levels_at_mode(self) -> np.ndarray:
        return self._modelled.path(self.posterior.x, True)

    def _jacobian(self, levels: bool) -> np.ndarray:
        """By the modelled levels, of which the published ones have no error."""
        open_ = ~self._modelled.known(True) & ~np.isnan(self._levels_at_mode)
        return complex_step(lambda own: self._of(own, levels), self._levels_at_mode, open_)

    def _combined(self, on_levels: np.ndarray) -> np.ndarray:
        used = np.flatnonzero(on_levels)
        parts = zip(on_levels[used], self._modelled.gradients(used, True), strict=True)
        return sum((weight * part for weight, part in parts), np.zeros_like(self.posterior.x))

    def _of(self, modelled: np.ndarray, levels: bool) -> np.ndarray:
        with np.errstate(invalid="ignore"):  # the first periods have no lags
            found = self._convert(modelled)
            return found if levels else self.transform.forward(found, self.frequency)

    def _convert(self, levels: np.ndarray) -> np.ndarray:
        levels = levels if self._restore is None else self._restore(levels)
        if not self._yearly:
            return levels
        index = self._modelled.raw.index
        count = PER_YEAR[frequency_of(index)]
        ends = int(index.asi8[0] % count), int(-(index.asi8[-1] + 1) % count)
        whole = np.pad(levels, [(0, 0)] * (levels.ndim - 1) + [ends], constant_values=np.nan)
        years = whole.reshape(*levels.shape[:-1], -1, count)
        if self._yearly == "last":
            return years[..., -1]
        return years.sum(axis=-1) / (count if self._yearly == "mean" else 1)


def _check_level(modelled: Target, raw: pd.Series, transform: Transform) -> None:
    """Refuse the growth of what is a growth rate or a balance already."""
    own = modelled.raw.dropna()
    restless = modelled.transform.name == "none" and (own.diff() / own).abs().median() > RATE
    if restless or (raw <= 0).any():
        raise InputError(
            f"{quote(raw.name)} {'moves like a rate' if restless else 'is not always positive'}, "
            f"so it has no {transform.name}. Leave the units out, or ask for diff."
        )
