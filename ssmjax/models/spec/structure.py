"""Which series load on which factors, turned into the kernel's masks and bounds."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.linalg

from ssmjax.data.text import quote, suggest
from ssmjax.errors import InputError
from ssmjax.factor.fitting.m_step import Restrictions
from ssmjax.factor.fitting.shrinkage import lag_weights
from ssmjax.factor.model import Params
from ssmjax.factor.sample.layout import usual_weights
from ssmjax.models.encoding.panel import Encoding

LARGEST_AR = 0.999
SMALLEST_FLOOR = 1e-7  # below this share, the collapse loses too many digits to rise further


@dataclass(frozen=True)
class FactorBlock:
    """Factors that form one VAR. ``group`` is the heading of their share of a series' variance."""

    name: str
    series: tuple[str, ...]
    factors: int
    lags: int
    shocks: int
    group: str = ""

    @property
    def names(self) -> list[str]:
        return (
            [f"{self.name}{k + 1}" for k in range(self.factors)]
            if self.factors > 1
            else [self.name]
        )


@dataclass(frozen=True)
class Structure:
    """A specification, made concrete for one series table."""

    blocks: tuple[FactorBlock, ...]
    idiosyncratic: str = "ar1"
    loading_lags: int = 0
    identification: str = "shocks"
    fixed: dict[tuple[str, str], float] = field(default_factory=dict)
    drifts: bool = False  # whether every series' mean is estimated
    variance_floor: float = 0.0
    ar_floor: float = -1.0
    shrinkage: float = 0.0
    robust: bool | str = False

    def __post_init__(self) -> None:
        for block in self.blocks:
            if block.factors > len(block.series):
                raise InputError(
                    f"{block.factors} factors are too many for the {len(block.series)} series "
                    f"that load on {quote(block.name)}. Ask for fewer."
                )
            if block.shocks > block.factors or (block.shocks < block.factors and not block.lags):
                raise InputError(
                    f"{quote(block.name)} cannot have {block.shocks} shocks for {block.factors} "
                    f"factors with {block.lags} lags. Fewer shocks need a lag; more add nothing."
                )
        for name, count in Counter(self.factors).items():
            if count > 1:
                raise InputError(
                    f"Two factors would be called {quote(name)}. Rename one in the table."
                )
        for _, factor in self.fixed:
            if factor not in self.factors:
                raise InputError(
                    f"fixed_loadings names {quote(factor)}, which is no factor. "
                    + suggest(factor, self.factors)
                )

    @property
    def factors(self) -> list[str]:
        return [name for block in self.blocks for name in block.names]

    @property
    def block_of(self) -> np.ndarray:
        """The number of each factor's block."""
        return np.repeat(np.arange(len(self.blocks)), [block.factors for block in self.blocks])

    @property
    def most_coefficients(self) -> int:
        """In any one equation of a block."""
        return max(b.factors * max(b.lags + 1, self.loading_lags + 1) for b in self.blocks)

    @property
    def white(self) -> bool:
        return self.idiosyncratic != "ar1"

    def members(self, encoding: Encoding) -> np.ndarray:
        """Which series that are in use load on each block: ``(series, blocks)``."""
        found = np.zeros((len(encoding.measurements), len(self.blocks)), bool)
        for own, block in zip(found.T, self.blocks, strict=True):
            own[encoding.columns(block.series)] = True
        return found & encoding.used[:, None]

    def held(self, encoding: Encoding) -> np.ndarray:
        """The fixed loadings, ``(series, factors)``, and NaN for the others."""
        values = np.full((len(encoding.names), len(self.factors)), np.nan)
        for (series, factor), value in self.fixed.items():
            values[encoding.column(series), self.factors.index(factor)] = value
        return values

    def restrict(self, encoding: Encoding) -> tuple[Restrictions, Params]:
        """The restrictions, and parameters that hold the fixed values."""
        measurements, used, block_of = encoding.measurements, encoding.used, self.block_of
        member, held = self.members(encoding)[:, block_of], self.held(encoding)
        intercept = used & [self.drifts or measurement.exact for measurement in measurements]
        lags = np.array([block.lags for block in self.blocks])[block_of]
        same = block_of[:, None] == block_of
        shocks = [np.ones((block.factors, block.shocks)) for block in self.blocks]
        masks: list[Any] = [
            np.column_stack([intercept, member & np.isnan(held), *[member] * self.loading_lags]),
            used & (not self.white),
            used,
            np.hstack([same & (lags > lag) for lag in range(max(lags.max(), 1))]),
            scipy.linalg.block_diag(*shocks) > 0,
        ]
        slow = np.array([measurement.slow and not self.white for measurement in measurements])
        weights = [
            usual_weights(measurement.ratio, measurement.kind == "level")
            for measurement in measurements
        ]
        # White noise of unit variance gives a 1-2-3-2-1 total a variance of 19.
        unit = np.array([1 / (own @ own) for own in weights])
        bounds: list[Any] = [
            np.where(slow, np.clip(self.ar_floor, -LARGEST_AR, LARGEST_AR), -LARGEST_AR),
            np.full(len(measurements), LARGEST_AR),
            unit * max(self.variance_floor, SMALLEST_FLOOR),
            np.array(self.idiosyncratic == "spherical"),
            lag_weights(self.shrinkage, weights),
        ]
        values: list[Any] = [np.zeros(mask.shape) for mask in masks]
        values[0][:, 1 : 1 + len(block_of)] = np.nan_to_num(held)
        return Restrictions(Params(*masks), *bounds), Params(*values)
