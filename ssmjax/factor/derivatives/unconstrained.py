"""A smooth map from arrays of any real values onto the parameters that a model allows.

Loadings and intercepts are themselves. An AR coefficient is a logistic curve between its bounds, a
variance is its floor plus an exponential, and each block's VAR comes from partial autocorrelations.
A row of ``L`` is a length times a direction. What is not free has no entry at all, so that no
sampler meets a direction in which nothing changes.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import logit

from ssmjax.estimate import stable_var
from ssmjax.factor.fitting.m_step import Restrictions
from ssmjax.factor.model import Params

NEAREST = 1e-12  # to a bound, relative: what rests on one is put this close to it
MARGIN = 0.05  # from a bound, relative: nearer than this, gradients are too small to start from
LARGEST_ROOT = 1 - 1e-7  # of the VAR, whose variance must stay finite in floating point

Unconstrained = dict[str, Array]


class Entries(NamedTuple):
    """The parameters, each on the scale on which it is free; or a mask for each."""

    loadings: Any
    intercept: Any
    ar: Any
    variance: Any
    transition: Any
    shock_scale: Any
    shock_mix: Any


@dataclass(frozen=True, eq=False)
class Parameterisation:
    """``held`` has the values of what is not ``free``. All arrays are NumPy's.

    ``block_of`` numbers each factor's block. Where a block has as many shocks as factors, its
    ``shock_mix`` is unit lower-triangular. Otherwise it is ``L`` itself.
    """

    free: Entries
    held: Params
    restrictions: Restrictions
    block_of: np.ndarray

    @cached_property
    def constrain(self) -> Callable[[Unconstrained], Params]:
        return jax.jit(self._constrain)

    def _constrain(self, x: Unconstrained) -> Params:
        free, held = self.free, self.held
        low, high, floor = self._bounds
        start = Entries(held.loadings[:, 1:], held.loadings[:, 0], 0, 0, 0, 0, held.shock_root)
        entries = Entries(*map(_filled, start, free, map(x.get, Entries._fields)))
        transition = jnp.zeros(free.transition.shape)
        for places, damping in self._blocks():
            A = jax.vmap(stable_var.coefficients)(entries.transition[places])
            transition = transition.at[places].set(damping * A)
        excess = jnp.exp(entries.variance) * self._variance_unit
        mix = entries.shock_mix
        lengths = jnp.sqrt(jnp.where(self._full_rank, jnp.sum(mix**2, axis=1), 1.0))
        return Params(
            loadings=jnp.column_stack([entries.intercept, entries.loadings]),
            ar=jnp.where(free.ar, low + (high - low) * jax.nn.sigmoid(entries.ar), held.ar),
            variance=jnp.where(free.variance, floor + excess, held.variance),
            transition=transition,
            shock_root=mix * (jnp.exp(entries.shock_scale) / lengths)[:, None],
        )

    def unconstrain(self, params: Params) -> dict[str, np.ndarray]:
        """The inverse, on the host, for parameters that agree with what is held."""
        loadings, ar, variance, A, root = map(np.array, params)
        low, high, floor = self._bounds
        share = np.clip((ar - low) / np.maximum(high - low, NEAREST), NEAREST, 1 - NEAREST)
        excess = np.maximum(variance - floor, NEAREST * floor) / self._variance_unit
        for places, damping in self._blocks():
            A[places] = jax.vmap(stable_var.coordinates)(A[places] / damping)
        scale = np.ones(len(root))
        for block in np.unique(self.block_of[self._full_rank]):
            rows = self.block_of == block
            own = np.ix_(rows, self.restrictions.free.shock_root[rows].any(axis=0))
            triangle = np.linalg.cholesky(root[own] @ root[own].T)
            scale[rows] = np.linalg.norm(triangle, axis=1)
            root[own] = triangle / np.diag(triangle)[:, None]
        entries = Entries(
            loadings[:, 1:], loadings[:, 0], logit(share), np.log(excess), A, np.log(scale), root
        )
        named = zip(Entries._fields, entries, self.free, strict=True)
        x = {name: values[mask] for name, values, mask in named if mask.any()}
        return x | {"variance": x["variance"][:1]} if self.restrictions.tied else x

    @property
    def _bounds(self) -> tuple[Any, Any, Any]:
        limits = self.restrictions
        return limits.lowest_ar, limits.highest_ar, limits.lowest_variance

    @property
    def _variance_unit(self) -> Any:
        """Tied variances keep the proportions of their floors."""
        floor = self.restrictions.lowest_variance
        return floor / floor.max() if self.restrictions.tied else 1.0

    @property
    def _full_rank(self) -> np.ndarray:
        """Whether each factor's block has a shock for every factor."""
        shocks = np.sum(np.asarray(self.restrictions.free.shock_root), axis=1)
        return shocks == np.bincount(self.block_of)[self.block_of]

    def _blocks(self) -> Iterator[tuple[tuple[np.ndarray, np.ndarray], np.ndarray]]:
        """For the VARs of each shape: their places ``(blocks, lags, k, k)``, and their damping."""
        alike = defaultdict(list)
        for block in np.unique(self.block_of):
            own = np.flatnonzero(self.block_of == block)
            if lags := self.free.transition[own[0]].sum() // len(own):
                alike[len(own), lags].append(own)
        for (_, lags), members in alike.items():
            rows, lag = np.array(members)[:, None, :, None], np.arange(lags)[:, None, None]
            columns = rows.swapaxes(2, 3) + lag * len(self.block_of)
            yield (rows, columns), LARGEST_ROOT ** (lag + 1)


def off_bounds(params: Params, restrictions: Restrictions) -> Params:
    """Starting values that gradients can move: whatever is at a bound is put a little inside."""
    low, high = restrictions.lowest_ar, restrictions.highest_ar
    room = MARGIN * (high - low) / 10  # AR coefficients of levels belong close to their bound
    ar: Any = np.where(restrictions.free.ar, np.clip(params.ar, low + room, high - room), params.ar)
    variance: Any = np.maximum(params.variance, (1 + MARGIN) * restrictions.lowest_variance)
    return params._replace(ar=ar, variance=variance)


def _filled(start: Any, free: np.ndarray, values: Array | None) -> Array:
    whole = jnp.full(free.shape, start, float)
    return whole if values is None else whole.at[np.nonzero(free)].set(values)
