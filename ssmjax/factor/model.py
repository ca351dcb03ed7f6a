"""The pytrees that describe the factor model and a sample of its observations.

Series ``i`` has a monthly path ``x_it = δ_i + θ_i′(f_t, …, f_{t−l}) + u_it``, where
``f_t = A (f_{t−1}, …, f_{t−p}) + L η_t`` and ``u_it = ψ_i u_{i,t−1} + σ_i ε_it``. The *fast* series
come first and are observed month by month. The *slow* ones are observed as weighted sums of ``x``.
With ``Scales``, ``η_t`` is multiplied by ``s_t`` and ``ε_it`` by ``s_t / √w_it``.
Stacked factors always run from the newest month to the oldest.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.linalg import matrix_balance, solve_discrete_lyapunov

from ssmjax.kalman.numerics.linalg import solve_lyapunov

STEP = 3  # months that one step of the scans covers
YEAR = 12


class Params(NamedTuple):
    """δ and θ side by side, ψ, σ², A and L."""

    loadings: Float[Array, "series regressors"]
    ar: Float[Array, " series"]
    variance: Float[Array, " series"]
    transition: Float[Array, "factors lagged"]
    shock_root: Float[Array, "factors shocks"]

    @property
    def factors(self) -> int:
        return self.transition.shape[0]

    @property
    def stacked(self) -> int:
        """How many current and lagged factors a series loads on."""
        return self.loadings.shape[1] - 1

    @property
    def memory(self) -> int:
        """How many current and lagged factors pass from one quarter to the next."""
        return max(self.transition.shape[1], self.stacked)

    def companion(self) -> tuple[Array, Array]:
        """The transition and the shock loadings of the ``memory`` stacked factors."""
        r, m, xp = self.factors, self.memory, np if self._on_host else jnp
        top = xp.pad(self.transition, ((0, 0), (0, m - self.transition.shape[1])))
        return xp.vstack([top, xp.eye(m - r, m)]), xp.pad(self.shock_root, ((0, m - r), (0, 0)))

    def stationary_cov(self) -> Array:
        """Of the ``memory`` stacked factors. An explosive VAR gives NaN, or an indefinite matrix.

        NumPy parameters stay on the host, where there is nothing to compile.
        """
        A, L = self.companion()
        if not self._on_host:
            return solve_lyapunov(A, L @ L.T)
        # A factor with next to no shock of its own is on a scale far from the others'.
        balanced, (scale, _) = matrix_balance(A, permute=False, separate=True)
        scales = np.outer(scale, scale)
        return scales * solve_discrete_lyapunov(balanced, L @ L.T / scales)

    @property
    def _on_host(self) -> bool:
        return all(isinstance(array, np.ndarray) for array in (self.transition, self.shock_root))


class Holes(NamedTuple):
    """The values missing inside fast series, as unknowns with a flat prior.

    Each quarter has a row of slots: first those handed on by the quarter before, then its own.
    ``pattern`` is what a slot adds to its owner's ``x`` in the month before the quarter and in the
    quarter's three. A missing level adds +1 to one month and −1 to the next, so the growth across
    it stays known. Spare slots are all zeros. The error of a value with ``Sample.noise`` is a slot
    too, whose prior has that variance.
    """

    owner: Int[Array, "quarters slots"]
    pattern: Float[Array, "quarters slots 4"]
    handover: Float[Array, "quarters handed slots"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Totals:
    """The observations of the slow series, and how they weigh the months.

    With ``ω`` a month's share of its period and ``B`` the share of the months before it, the month
    enters the total that is due next with weight ``base − spill·B + direct·ω``, and the one after
    with ``spill·B``. ``closes`` marks the quarters in which a total falls due, whether or not it is
    ``observed``. ``curvature`` turns ``x`` into logs for series whose levels add up, and is zero
    for linear ones. ``previous`` is the quarter of the total that a change is measured from.
    """

    values: Float[Array, "quarters slow"]
    observed: Bool[Array, "quarters slow"]
    closes: Bool[Array, "quarters slow"]
    previous: Int[Array, "quarters slow"]
    base: Float[Array, "months slow"]
    spill: Float[Array, "months slow"]
    direct: Float[Array, " slow"]
    curvature: Float[Array, " slow"]
    annual: Bool[Array, " slow"]
    any_annual: bool = field(metadata={"static": True})


class Scales(NamedTuple):
    """The common scale ``s`` of a month's shocks, and the weight ``w`` of each series' own.

    The shocks before the grid are not scaled, nor a fast series' before its first observation.
    ``shift`` is added to the slow series' ``θ``: see ``crisis``.
    """

    volatility: Float[Array, " months"]
    weights: Float[Array, "months series"]
    shift: Float[Array, "months slow stacked"] | None = None


class Sample(NamedTuple):
    """Observations on a grid of whole years; any gap is a zero in a mask.

    ``active`` marks the months of each series that belong to the complete data, and ``linked``
    those whose ``u`` follows from an active month before. ``span`` marks the months up to the last
    observation, so that padding changes no estimate. ``shares`` is the point of linearisation.
    ``noise`` is the variance with which each value is read: zero if exactly, and None if all are.
    """

    values: Float[Array, "months fast"]
    active: Bool[Array, "months series"]
    linked: Bool[Array, "months series"]
    span: Bool[Array, " months"]
    holes: Holes
    totals: Totals
    shares: Float[Array, "months slow"]
    scales: Scales | None = None
    noise: Float[Array, "months fast"] | None = None

    @property
    def fast(self) -> int:
        return self.values.shape[-1]

    def inflation(self) -> Any:
        """What multiplies the variance of each idiosyncratic shock; None if nothing does."""
        if self.scales is None:
            return None
        months, series = self.active.shape
        first = self.active.argmax(axis=0) * (np.arange(series) < self.fast)
        begun = first <= np.arange(months)[:, None]
        return begun * (self.scales.volatility[:, None] ** 2 / self.scales.weights) + ~begun

    def scaled_noise(self) -> Any:
        """``noise`` in a month's common scale, which the shocks inside the month share."""
        if self.noise is None or self.scales is None:
            return self.noise
        return self.noise * self.scales.volatility[:, None] ** 2

    def weighted(self, weights: Array | None) -> "Sample":
        """With other ``Scales.weights``, if it has any."""
        if self.scales is None or weights is None:
            return self
        return self._replace(scales=self.scales._replace(weights=weights))

    @property
    def weights(self) -> Array | None:
        return None if self.scales is None else self.scales.weights

    @property
    def shift(self) -> Array | None:
        return None if self.scales is None else self.scales.shift

    def observations(self) -> Array:
        """The number of observations."""
        own = self.holes.pattern[:, self.holes.handover.shape[1] :]
        unknown = jnp.any(own != 0, axis=-1).sum()
        if self.noise is not None:
            unknown -= jnp.sum(self.noise > 0)
        return self.active[:, : self.fast].sum() - unknown + self.totals.observed.sum()


def common_part(params: Params, sample: Sample, factors: Any) -> Any:
    """``θ′f`` of every series, ``(months, series)``, from the stacked ``factors``."""
    common = factors @ params.loadings[:, 1:].T
    if sample.shift is None:
        return common
    xp = np if isinstance(common, np.ndarray) else jnp
    shifted = (sample.shift * factors[:, None]).sum(axis=-1)
    return common + xp.pad(shifted, ((0, 0), (sample.fast, 0)))


def flatten(params: Params) -> np.ndarray:
    """All the entries in one vector, on the host."""
    return np.concatenate([np.ravel(array) for array in params])


def unflatten(flat: np.ndarray, like: Params) -> Params:
    """Undo ``flatten`` along the last axis."""
    parts = np.split(flat, np.cumsum([array.size for array in like])[:-1], axis=-1)
    shapes = [(*flat.shape[:-1], *array.shape) for array in like]
    arrays: list[Any] = list(map(np.reshape, parts, shapes))
    return Params(*arrays)


def by_quarter(monthly: Array) -> Array:
    """``(months, …)`` as ``(quarters, 3, …)``."""
    return monthly.reshape(len(monthly) // STEP, STEP, *monthly.shape[1:])


def by_month(quarterly: Array) -> Array:
    """``(quarters, 3, …)`` as ``(months, …)``."""
    return quarterly.reshape(len(quarterly) * STEP, *quarterly.shape[2:])


def lagged(monthly: Array) -> Array:
    """Each month holds the month before, and the first holds zero."""
    return jnp.concatenate([jnp.zeros_like(monthly[:1]), monthly[:-1]])


def month_slice(params: Params, month: int, width: int | None = None) -> slice:
    """Where the stacked factors of ``month`` (1 to 3; 0 is the one before) sit in a quarter."""
    start = (STEP - month) * params.factors
    return slice(start, start + (params.stacked if width is None else width))
