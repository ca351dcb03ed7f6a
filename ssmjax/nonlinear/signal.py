"""The model in which any density links the observations to a signal."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ssmjax.errors import InputError
from ssmjax.kalman import StateSpace
from ssmjax.kalman.model.checks import known
from ssmjax.nonlinear.densities import Density
from ssmjax.nonlinear.model import NonlinearModel, check_data, gaussian_part


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, init=False, eq=False)
class SignalModel:
    """Observations that are independent given a signal: an immutable pytree.

    ``signal`` is a ``StateSpace`` with ``obs_var=0``, whose ``obs_intercept + design @ a[t]`` is
    the signal. For ``particle_filter`` it may also be a ``NonlinearModel`` with ``obs_var=0``.

    ``density`` is that of a cell of ``y`` given the same cell of the signal: a ready one such as
    ``poisson()``, a function ``log_density(y, signal)`` of two scalars, a ``Density``, or a list
    of these with one per series.
    """

    signal: StateSpace | NonlinearModel
    densities: tuple[Density, ...]

    def __init__(self, signal: StateSpace | NonlinearModel, density: Any) -> None:
        if not isinstance(signal, StateSpace | NonlinearModel):
            raise InputError(f"signal must be a StateSpace; got {type(signal).__name__}.")
        series = gaussian_part(signal).n_series
        if not isinstance(density, list | tuple):
            density = [density]
        elif len(density) != series:
            raise InputError(f"There are {len(density)} densities for {series} series.")
        densities = tuple(x if isinstance(x, Density) else Density(x) for x in density)
        self.__dict__.update(signal=signal, densities=densities)
        if (noise := known(self._noise())) is not None and noise.any():
            raise InputError(
                "The density is the observation noise, so the signal needs obs_var=0. For noise "
                "in the signal itself, add a state whose transition is zero."
            )

    def _noise(self) -> Any:
        part = gaussian_part(self.signal)
        return part.obs_cov if part.obs_var is None else part.obs_var

    def _groups(self) -> Iterator[tuple[Density, range]]:
        """Each density, with the series that it serves."""
        width = gaussian_part(self.signal).n_series // len(self.densities)
        for i, density in enumerate(self.densities):
            yield density, range(i * width, (i + 1) * width)

    def check(self, y: Any) -> Array:
        """Check ``y`` against the signal and the densities, and return it as (time, series)."""
        y = check_data(self.signal, y)
        values = known(y)
        for density, columns in self._groups():
            shape = (len(y), len(columns))
            cells = None if values is None else values[:, columns]
            params = {}
            for name, array in density.params.items():
                given = known(array)
                params[name] = _over_cells(name, array if given is None else given, shape)
                if cells is not None and given is not None:
                    wrong = np.argwhere(~np.isfinite(params[name]) & ~np.isnan(cells))
                    if len(wrong):
                        t, i = wrong[0]
                        raise InputError(
                            f"{name} is not finite at [{t}, {columns[i]}], where y is observed."
                        )
            if cells is not None:
                Density.tree_unflatten(density.function, [params]).check(cells, columns)
        return y

    def cells(self, y: Array) -> "Cells":
        """The densities' arguments, cell by cell."""
        observed = ~jnp.isnan(y)

        def fill(x: Array, seen: Array) -> Array:
            """Put an observed cell's value in the missing ones, as NaN would reach gradients."""
            first = jnp.take_along_axis(x, seen.argmax(axis=0, keepdims=True), axis=0)
            return jnp.where(seen, x, jnp.where(seen.any(axis=0), first, 1.0))

        groups = []
        for density, columns in self._groups():
            seen = observed[:, columns.start : columns.stop]
            params = {
                name: fill(_over_cells(name, x, seen.shape), seen)
                for name, x in density.params.items()
            }
            groups.append(Density.tree_unflatten(density.function, [params]))
        # Noise that was traced escaped the constructor's check, and must not be ignored.
        y = jnp.where(jnp.any(self._noise() != 0), jnp.nan, fill(y, observed))
        return Cells(y, observed, tuple(groups))

    def tree_flatten(self) -> tuple[tuple, None]:
        return (self.signal, self.densities), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Any) -> Self:
        model = object.__new__(cls)
        model.__dict__.update(signal=leaves[0], densities=leaves[1])
        return model


class Cells(NamedTuple):
    """Observations with their densities. Every leaf runs over time, so a scan can slice it."""

    y: Float[Array, "*time series"]
    observed: Bool[Array, "*time series"]
    densities: tuple[Density, ...]

    def log_density(self, signal: Array) -> Array:
        """The log-density of each cell, and zero for the missing ones."""
        count = len(self.densities)
        ys = jnp.split(self.y, count, axis=-1)
        signals = jnp.split(jnp.where(self.observed, signal, 1.0), count, axis=-1)
        parts = [f(y, x) for f, y, x in zip(self.densities, ys, signals, strict=True)]
        return jnp.where(self.observed, jnp.concatenate(parts, axis=-1), 0.0)


def _over_cells(name: str, x: Any, shape: tuple[int, ...]) -> Any:
    """Broadcast a density's parameter to (time, series)."""
    periods, series = shape
    if series == 1 and x.shape == (periods,):
        return x[:, None]
    if x.shape not in ((), (series,), (periods, 1), shape):
        raise InputError(
            f"{name} has shape {x.shape}, but must be a scalar, (series={series},) or "
            f"(time={periods}, series={series})."
        )
    return (np if isinstance(x, np.ndarray) else jnp).broadcast_to(x, shape)
