"""The model with nonlinear functions and Gaussian noise."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssmjax.errors import InputError
from ssmjax.kalman import StateSpace
from ssmjax.kalman.model.checks import as_float64, check_finite
from ssmjax.kalman.model.state_space import as_observations


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, init=False, eq=False)
class NonlinearModel:
    """A state-space model with nonlinear means and additive Gaussian noise: an immutable pytree.

    ::

        y[t]   = observation(a[t]) + e[t],              e ~ N(0, obs_cov)
        a[t+1] = transition(a[t])  + selection @ n[t],  n ~ N(0, state_cov)
        a[0]   ~ N(initial_mean, initial_cov)

    The functions take the state, then ``params`` (any pytree) if it is given, then row ``t`` of
    ``inputs`` (an array, or a dict of them, with a row per period) if it is given. They are
    compiled once, so whatever changes between calls belongs in those two.

    The other arguments are those of ``StateSpace``, and ``noise`` holds them as one. There is no
    stationary start: give ``initial_cov``, or ``diffuse=True``. For a diffuse state,
    ``initial_mean`` is only where the functions are first linearised.
    """

    transition: Callable[..., Array]
    observation: Callable[..., Array]
    noise: StateSpace
    params: Any
    inputs: Any

    def __init__(
        self,
        *,
        transition: Callable[..., Array],
        observation: Callable[..., Array],
        state_cov: Any,
        initial_mean: Any,
        initial_cov: Any = None,
        obs_cov: Any = None,
        obs_var: Any = None,
        selection: Any = None,
        diffuse: Any = False,
        params: Any = None,
        inputs: Any = None,
    ) -> None:
        mean = as_float64("initial_mean", initial_mean)
        if mean.ndim > 1 or mean.size == 0:
            raise InputError(f"initial_mean must have one entry per state; got shape {mean.shape}.")
        self.__dict__.update(
            transition=transition, observation=observation, params=params, inputs=_as_inputs(inputs)
        )
        states = mean.size
        if (size := self._output_size("transition", states)) != states:
            raise InputError(f"transition returns {size} values, but initial_mean has {states}.")
        noise = StateSpace(
            design=np.zeros((self._output_size("observation", states), states)),
            transition=np.zeros((states, states)),
            state_cov=state_cov,
            obs_cov=obs_cov,
            obs_var=obs_var,
            selection=selection,
            initial_mean=mean,
            initial_cov=initial_cov,
            diffuse=diffuse,
        )
        if initial_cov is None and not all(noise.diffuse):
            raise InputError(
                "A nonlinear model has no stationary start: give initial_cov, or diffuse=True."
            )
        self.__dict__.update(noise=noise)

    def next_mean(self, state: Array, inputs: Any) -> Array:
        """``transition`` at one state and one row of inputs."""
        return self._call(self.transition, state, inputs)

    def observed_mean(self, state: Array, inputs: Any) -> Array:
        """``observation`` at one state and one row of inputs."""
        return self._call(self.observation, state, inputs)

    def _call(self, function: Callable[..., Array], state: Array, inputs: Any) -> Array:
        extra = [x for x in (self.params, inputs) if x is not None]
        return jnp.atleast_1d(jnp.asarray(function(state, *extra), dtype=state.dtype))

    def _output_size(self, name: str, states: int) -> int:
        if not callable(function := getattr(self, name)):
            raise InputError(
                f"{name} must be a function of the state. For matrices, use StateSpace."
            )
        row = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), self.inputs)
        state = jax.ShapeDtypeStruct((states,), np.float64)
        shape = jax.eval_shape(lambda a, u: self._call(function, a, u), state, row).shape
        if len(shape) != 1:
            raise InputError(f"{name} must return a vector; got shape {shape}.")
        return shape[0]

    def tree_flatten(self) -> tuple[tuple, tuple]:
        return (self.noise, self.params, self.inputs), (self.transition, self.observation)

    @classmethod
    def tree_unflatten(cls, functions: tuple, leaves: Any) -> Self:
        model = object.__new__(cls)
        names = (field.name for field in dataclasses.fields(cls))
        model.__dict__.update(zip(names, (*functions, *leaves), strict=True))
        return model


def _as_inputs(inputs: Any) -> Any:
    def convert(x: Any) -> Array:
        array = as_float64("inputs", x)
        check_finite("inputs", array)
        if array.ndim == 0:
            raise InputError("inputs need a row per period. Pass constants as params.")
        whole = getattr(getattr(x, "dtype", None), "kind", "f") in "biu"
        return jnp.asarray(x) if whole else array  # indices and flags keep their type

    return jax.tree.map(convert, inputs, is_leaf=lambda x: isinstance(x, list))


def gaussian_part(model: StateSpace | NonlinearModel) -> StateSpace:
    """The ``StateSpace`` that holds a model's covariances and start."""
    return model.noise if isinstance(model, NonlinearModel) else model


def check_data(model: StateSpace | NonlinearModel, y: Any) -> Array:
    """Check ``y`` against a model, and return it as (time, series)."""
    y = as_observations(gaussian_part(model), y)
    for array in jax.tree.leaves(model.inputs if isinstance(model, NonlinearModel) else None):
        if len(array) != len(y):
            raise InputError(f"inputs have {len(array)} rows, but y has {len(y)}. Give one each.")
    return y
