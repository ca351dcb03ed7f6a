"""What must add up: each side to its GDP, and the members of an area to its own."""

from dataclasses import dataclass

import numpy as np

from ssmjax.accounts.overlap import Prices
from ssmjax.models.gdp.sides import QUARTER, Sides

REST = "(rest)"
AREA = "area"
WHOLE = 0.02  # members that come within this share of the aggregate leave no rest to speak of


@dataclass(frozen=True, eq=False)
class Identity:
    """The ``parts``, under their ``signs``, are chain-linked into the ``total``.

    ``kind`` is a side, or ``AREA``. Volumes are ``(…, time, parts)``, from the start of the grid.
    """

    total: str
    kind: str
    parts: tuple[str, ...]
    signs: np.ndarray
    prices: Prices

    @property
    def name(self) -> str:
        return f"{self.total} by {self.kind}"

    def add(self, volumes: np.ndarray, monthly: bool = False) -> np.ndarray:
        return self._prices(volumes, monthly).aggregate(volumes, self.signs)[0][..., 0]

    def weights(self, volumes: np.ndarray) -> np.ndarray:
        """What a unit of each part adds to the total, by quarter: last year's relative prices."""
        prices = self._prices(volumes, False)
        return self.signs * prices.previous / prices.aggregate(volumes, self.signs)[1].previous

    def _prices(self, volumes: np.ndarray, monthly: bool) -> Prices:
        year = self.prices.year.repeat(QUARTER if monthly else 1)
        return self.prices._replace(year=year[: volumes.shape[-2]])


def side_identities(sides: Sides) -> list[Identity]:
    found, prices = [], sides.prices
    for side, signs in zip(sides.sides, sides.signs, strict=True):
        own = np.flatnonzero(signs)
        parts = tuple(sides.names[k] for k in own)
        priced = prices._replace(deflators=prices.deflators[:, own])
        found.append(Identity(sides.area.name, side, parts, signs[own], priced))
    return found


def area_identity(names: list[str], quarters: int) -> Identity:
    """The first is the plain sum of the others. The rest takes up what chain-linking leaves."""
    prices = Prices(np.ones((2, len(names) - 1)), np.zeros(quarters, int), 0)
    return Identity(names[0], AREA, tuple(names[1:]), np.ones(len(names) - 1), prices)


def area_terms(levels: dict[str, np.ndarray]) -> list[str]:
    """The first area's GDP, its members' and any ``REST``. None if it cannot hold the others."""
    if len(levels) < 2:
        return []
    whole, *members = levels.values()
    shares = sum(members) / whole
    shares = shares[~np.isnan(shares)]
    if not len(shares) or shares.max() > 1 + WHOLE:
        return []
    return [*levels, *[REST] * bool(shares.max() < 1 - WHOLE)]
