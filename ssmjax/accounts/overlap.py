"""The annual-overlap method on arrays with any leading batch axes.

With V a chain-linked volume and D_y the ratio of year y's total at current prices to its total
volume, the value at the previous year's prices is V_t D_{y-1}. These values add up across series.
The deflator of a total moves by the Paasche link D_y / D_{y-1} = Σ V D_y / Σ V D_{y-1}, where the
sums run over the parts and over the periods of year y. That is Appendix D of Grassi et al.,
"EuroMInd-C", in a form that needs no complete year.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int


class Prices(NamedTuple):
    """The annual deflators that turn chain-linked volumes into additive values and back."""

    deflators: Float[np.ndarray, "*batch years+1 series"]
    """Row 0 is the year before the sample."""
    year: Int[np.ndarray, " time"]
    """The year of each period, counted from 0 and in order."""
    base: int
    """The year, counted alike, in which a total's volume is the plain sum of its parts."""

    @property
    def previous(self) -> Float[np.ndarray, "*batch time series"]:
        """The previous year's deflator for each period."""
        return self.deflators[..., self.year, :]

    def dechain(self, volumes: np.ndarray) -> np.ndarray:
        """Value volumes, (..., time, series), at the previous year's prices."""
        return volumes * self.previous

    def chain(self, values: np.ndarray) -> np.ndarray:
        """Undo `dechain`. The links stay fixed, so adjustments to values do not pile up."""
        return values / self.previous

    def aggregate(self, volumes: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, "Prices"]:
        """The chain-linked total, (..., time, 1), of volumes, (..., time, series), and its prices.

        A sign of 0 leaves a series out. The total is NaN where any of the volumes is.
        """
        parts = volumes * signs
        missing = np.isnan(parts).any(axis=-1, keepdims=True)
        in_year = np.arange(self.deflators.shape[-2] - 1)[:, None] == self.year
        annual = in_year.astype(float) @ (np.where(missing, 0.0, parts) if missing.any() else parts)
        own = (annual * self.deflators[..., 1:, :]).sum(axis=-1, keepdims=True)
        previous = (annual * self.deflators[..., :-1, :]).sum(axis=-1, keepdims=True)
        deflators = cumulate(ratio(own, previous))
        base = slice(self.base, self.base + 1)
        level = ratio(own[..., base, :], annual[..., base, :].sum(axis=-1, keepdims=True))
        deflators *= level / deflators[..., 1:, :][..., base, :]
        prices = self._replace(deflators=deflators)
        total = np.einsum("...i,...i->...", parts, self.previous)[..., None]
        return prices.chain(total), prices

    def log_gradient(self, volumes: np.ndarray, signs: np.ndarray, mix: np.ndarray) -> np.ndarray:
        """Of Σ mix · log(total), with respect to complete volumes, (time, series)."""
        years = np.arange(len(self.deflators) - 1)
        in_year = years[:, None] == self.year
        annual = in_year @ volumes

        def of_log(values: np.ndarray, deflators: np.ndarray) -> np.ndarray:
            return deflators * signs / ((values * deflators) @ signs)[..., None]

        own, previous = of_log(annual, self.deflators[1:]), of_log(annual, self.deflators[:-1])
        # A year's price link deflates all later years, and the base year then fixes the level.
        later = (years[:, None] < self.year) @ mix - (years <= self.base) * mix.sum()
        by_year = -later[:, None] * (own - previous)
        plain = of_log(annual[self.base], np.ones_like(signs))
        by_year[self.base] -= mix.sum() * (own[self.base] - plain)
        return mix[:, None] * of_log(volumes, self.previous) + by_year[self.year]


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, and 1 for the empty sums of a year without data."""
    return np.divide(top, bottom, out=np.ones_like(top), where=bottom != 0)


def cumulate(links: np.ndarray) -> np.ndarray:
    """Deflators, (..., years + 1, series), from their yearly links, starting at 1."""
    return np.concatenate([np.ones_like(links[..., :1, :]), links], axis=-2).cumprod(axis=-2)


def common_links(own: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Yearly price links, (years, 1), of all the series that have both values (years, series)."""
    known = ~np.isnan(own + previous)
    return ratio(
        np.abs(own).sum(axis=1, where=known, keepdims=True),
        np.abs(previous).sum(axis=1, where=known, keepdims=True),
    )
