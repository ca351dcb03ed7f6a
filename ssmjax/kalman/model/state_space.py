"""The linear Gaussian model, as users write it."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssmjax.errors import InputError
from ssmjax.kalman.model import checks
from ssmjax.kalman.model.arrays import AXES, ModelArrays
from ssmjax.kalman.model.compose import arrays_of_sum


@jax.tree_util.register_pytree_with_keys_class
@dataclasses.dataclass(frozen=True, init=False, eq=False)
class StateSpace(ModelArrays):
    """A linear Gaussian state-space model: an immutable pytree of float64 arrays.

    ::

        y[t]   = obs_intercept   + design @ a[t]     + e[t],              e ~ N(0, obs_cov)
        a[t+1] = state_intercept + transition @ a[t] + selection @ n[t],  n ~ N(0, state_cov)
        a[0]   ~ N(initial_mean, initial_cov)

    Give ``obs_var`` in place of ``obs_cov`` for independent errors. Any covariance may be singular.
    An array varies over time when it has one more, leading, axis, with an entry per row of ``y``.
    A scalar stands for a 1 x 1 matrix, or for a vector of equal entries. Arrays that were left out
    are None.

    ``diffuse`` is True, or a boolean per state, for states of which nothing is known at the start.
    It is exact, and static under ``jit``. The other states start from ``initial_mean`` (zero if
    left out) and ``initial_cov``; without ``initial_cov``, from their stationary distribution
    under the first period's matrices.

    ``first + second`` is the model of the sum of two independent processes.
    """

    def __init__(
        self,
        *,
        design: Any,
        transition: Any,
        state_cov: Any,
        obs_cov: Any = None,
        obs_var: Any = None,
        selection: Any = None,
        obs_intercept: Any = None,
        state_intercept: Any = None,
        initial_mean: Any = None,
        initial_cov: Any = None,
        diffuse: Any = False,
    ) -> None:
        if (obs_cov is None) == (obs_var is None):
            raise InputError(
                "Give exactly one of obs_cov (a matrix) and obs_var (its diagonal). "
                "For exact observations, write obs_var=0."
            )
        given = {
            "design": design,
            "transition": transition,
            "selection": selection,
            "state_cov": state_cov,
            "obs_cov": obs_cov,
            "obs_var": obs_var,
            "obs_intercept": obs_intercept,
            "state_intercept": state_intercept,
            "initial_mean": initial_mean,
            "initial_cov": initial_cov,
        }
        sizes: dict[str, int] = {}
        for name, value in given.items():
            if value is not None or name in ("design", "transition", "state_cov"):
                value = _checked(name, _as_array(name, value, sizes), value)
            elif name == "selection":
                sizes["shocks"] = sizes["states"]
            object.__setattr__(self, name, value)
        object.__setattr__(self, "diffuse", _as_mask(diffuse, sizes["states"]))
        self._check_start()

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. ``obs_cov`` and ``obs_var`` replace each other."""
        if "obs_cov" in changes or "obs_var" in changes:
            changes = {"obs_cov": None, "obs_var": None, **changes}
        return dataclasses.replace(self, **changes)

    def check(self) -> None:
        """Raise ``InputError`` if an array that is not being traced holds impossible values."""
        for name in AXES:
            if (array := getattr(self, name)) is not None:
                _checked(name, array)
        self._check_start()

    def _check_start(self) -> None:
        if self.initial_cov is None and (T := checks.known(self.transition)) is not None:
            proper = ~np.array(self.diffuse)
            checks.check_stationary((T[0] if T.ndim == 3 else T)[np.ix_(proper, proper)])

    def __add__(self, other: "StateSpace") -> "StateSpace":
        if not isinstance(other, StateSpace):
            return NotImplemented
        return StateSpace(**arrays_of_sum(self, other), diffuse=self.diffuse + other.diffuse)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[bool, ...]]:
        leaves = [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in AXES]
        return leaves, self.diffuse

    @classmethod
    def tree_unflatten(cls, diffuse: tuple[bool, ...], leaves: Any) -> Self:
        model = object.__new__(cls)  # unchecked: the leaves may be gradients, stacks or axes
        model.__dict__.update(zip(AXES, leaves, strict=True), diffuse=diffuse)
        return model


def _as_array(name: str, value: Any, sizes: dict[str, int]) -> Array:
    """Convert one argument, checking its shape against the ``sizes`` so far and adding to them."""
    if value is None:
        raise InputError(f"{name} is required.")
    array, axes = checks.as_float64(name, value), AXES[name]
    if array.ndim == 0:
        shape = (sizes[axes[0]],) if len(axes) == 1 else (1, 1)
        values = checks.known(array)
        full = jnp.full(shape, array) if values is None else np.full(shape, values)
        array = checks.as_float64(name, full)
    may_vary = not name.startswith("initial")
    wanted = ", ".join(f"{axis}={sizes[axis]}" if axis in sizes else axis for axis in axes)
    if may_vary and array.ndim == len(axes) + 1:
        axes = ("time", *axes)
    if array.ndim != len(axes) or any(
        sizes.setdefault(axis, size) != size or size == 0
        for axis, size in zip(axes, array.shape, strict=True)
    ):
        time = f"time={sizes['time']}" if "time" in sizes else "time"
        raise InputError(
            f"{name} has shape {array.shape}, but must be ({wanted})"
            + (f", or ({time}, {wanted}) to vary over time." if may_vary else ".")
            + (" For fewer shocks than states, give selection." if name == "state_cov" else "")
        )
    return array


def _checked(name: str, array: Array, given: Any = None) -> Array:
    """The array if its values are possible, with any rounding error in a covariance mended."""
    checks.check_finite(name, array)
    if name == "obs_var":
        checks.check_variances(name, array)
    return checks.as_covariance(name, array, given) if name.endswith("_cov") else array


def _as_mask(diffuse: Any, states: int) -> tuple[bool, ...]:
    mask = checks.known(diffuse)
    if mask is None:
        raise InputError("diffuse must be static under jit: build it with NumPy or as a list.")
    if mask.dtype != bool or mask.shape not in ((), (states,)):
        raise InputError(
            f"diffuse must be True, False or {states} booleans, one per state; got {diffuse!r}."
        )
    return tuple(np.broadcast_to(mask, states).tolist())


def as_observations(model: StateSpace, y: Any, *, ahead: int = 0) -> Array:
    """Check ``y`` against a model that reaches ``ahead`` periods past it; return (time, series)."""
    if not isinstance(model, StateSpace):
        raise InputError(f"The model must be a StateSpace; got {type(model).__name__}.")
    y = checks.as_float64("y", y)
    if (values := checks.known(y)) is not None and np.isinf(values).any():
        where = np.argwhere(np.isinf(values))[0].tolist()
        raise InputError(f"y is infinite at {where}. Write NaN for a missing value.")
    if y.ndim == 1 and model.n_series == 1:
        y = y[:, None] if values is None else checks.as_float64("y", values[:, None])
    if y.ndim != 2 or y.shape[1] != model.n_series or len(y) == 0:
        raise InputError(
            f"y has shape {y.shape}, but must be (time, series={model.n_series}), with a column "
            "per row of design and at least one period."
        )
    for name, array in model.time_varying().items():
        if len(array) != len(y) + ahead:
            raise InputError(
                f"{name} varies over {len(array)} periods, but y has {len(y)}"
                + (f" and {ahead} more are to be forecast" if ahead else "")
                + f". Give it {len(y) + ahead} entries along its first axis."
            )
    return y
