"""The model of a sum of independent processes."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ssmjax.errors import InputError
from ssmjax.kalman.model.arrays import ModelArrays
from ssmjax.kalman.model.system import start_of, system_of


def _join(first: Array, second: Array, *, ndim: int) -> Array:
    """Put two arrays of ``ndim`` axes per period side by side; either may vary over time."""
    time = jnp.broadcast_shapes(first.shape[:-ndim], second.shape[:-ndim])
    parts = [jnp.broadcast_to(x, (*time, *x.shape[-ndim:])) for x in (first, second)]
    return jnp.concatenate(parts, axis=-1)


def _block_diagonal(first: Array, second: Array) -> Array:
    def pad_rows(x: Array, above: int, below: int) -> Array:
        return jnp.pad(x, [*[(0, 0)] * (x.ndim - 2), (above, below), (0, 0)])

    return _join(pad_rows(first, 0, second.shape[-2]), pad_rows(second, first.shape[-2], 0), ndim=2)


def arrays_of_sum(first: ModelArrays, second: ModelArrays) -> dict[str, Any]:
    """The first model's states followed by the second's, observed through their sum."""
    if first.n_series != second.n_series:
        raise InputError(
            f"Models of {first.n_series} and {second.n_series} series cannot be added: "
            "both must describe the same columns of y."
        )
    if len({first.n_periods, second.n_periods} - {None}) > 1:
        raise InputError(
            f"Models that vary over {first.n_periods} and {second.n_periods} periods cannot be "
            "added: both must cover the same periods."
        )
    return _joined(first, second)


@jax.jit
def _joined(first: ModelArrays, second: ModelArrays) -> dict[str, Any]:
    models = (first, second)
    systems = [system_of(model) for model in models]

    def given(name: str) -> list[Array]:
        return [x for model in models if (x := getattr(model, name)) is not None]

    arrays = {
        "design": _join(first.design, second.design, ndim=2),
        "transition": _block_diagonal(first.transition, second.transition),
        "state_cov": _block_diagonal(first.state_cov, second.state_cov),
    }
    if given("obs_cov"):
        arrays["obs_cov"] = systems[0].obs_cov + systems[1].obs_cov
    else:
        arrays["obs_var"] = systems[0].h + systems[1].h
    if given("selection"):
        R = [jnp.eye(x.n_states) if x.selection is None else x.selection for x in models]
        arrays["selection"] = _block_diagonal(*R)
    if intercepts := given("obs_intercept"):
        arrays["obs_intercept"] = sum(intercepts[1:], intercepts[0])
    if given("state_intercept"):
        arrays["state_intercept"] = _join(*(system.c[..., 0] for system in systems), ndim=1)
    if given("initial_mean") or given("initial_cov"):
        starts = [start_of(model) for model in models]
        arrays["initial_mean"] = jnp.concatenate([start.a[:, 0] for start in starts])
        arrays["initial_cov"] = _block_diagonal(*(start.P for start in starts))
    return arrays
