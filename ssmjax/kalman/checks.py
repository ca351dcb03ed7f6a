"""Checks at the boundary. Shapes are always checked, and values whenever they are not traced."""

import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssmjax.errors import InputError

SLACK = 1e-8  # asymmetry or negative eigenvalue of a correlation matrix put down to rounding


def known(x: Any) -> np.ndarray | None:
    """The values of an array, or None while it is traced."""
    return None if isinstance(x, jax.core.Tracer) else np.asarray(x)


def as_float64(name: str, x: Any) -> Array:
    """Convert to a float64 array. Values that are known stay known, even under ``jit``."""
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise InputError(
            "JAX is set to float32, in which a Kalman filter loses most of its digits. Unset "
            "JAX_ENABLE_X64, or call jax.config.update('jax_enable_x64', True)."
        )
    try:
        if isinstance(x, np.ma.MaskedArray):
            x = np.ma.filled(x.astype(float), np.nan)
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(x))
        x = jnp.asarray(x) if traced or isinstance(x, Array) else np.asarray(x)
        if x.dtype.kind in "cmM":
            raise TypeError(f"it has type {x.dtype}")
        if isinstance(x, Array) and x.dtype == np.float64 and not x.weak_type:
            return x
        if traced:
            return x.astype(np.float64)
        with jax.ensure_compile_time_eval():
            return jax.device_put(np.array(x, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from None


def as_count(name: str, value: Any, *, least: int = 1) -> int:
    """Convert to a Python integer of at least ``least``."""
    try:
        count = operator.index(value)
    except TypeError:
        count = None
    if count is None or count < least:
        raise InputError(
            f"{name} must be a whole number of at least {least}, and static under jit; "
            f"got {value!r}."
        )
    return count


def check_finite(name: str, x: Array) -> None:
    """Refuse NaN and infinity."""
    values = known(x)
    if values is not None and not np.isfinite(values).all():
        where = np.argwhere(~np.isfinite(values))[0].tolist()
        raise InputError(
            f"{name} holds {values[tuple(where)]} at {where}. Every entry must be finite: "
            "only y may hold NaN, and an unknown start is written diffuse=True."
        )


def check_variances(name: str, x: Array | np.ndarray) -> None:
    """Refuse negative variances."""
    values = known(x)
    if values is not None and (values < 0).any():
        raise InputError(
            f"{name} holds a negative variance, {values.min():g}: a covariance must be positive "
            "semi-definite. Use zero for no noise."
        )


def check_covariance(name: str, x: Array) -> None:
    """Refuse a matrix, or a stack of them, that is asymmetric or indefinite in any units."""
    S = known(x)
    if S is None or S.size == 0:
        return
    variances = np.diagonal(S, axis1=-2, axis2=-1)
    # A variance that should be zero may be rounding error from the largest one.
    noise = 1e-14 * np.abs(variances).max(axis=-1, keepdims=True)
    check_variances(name, np.where(variances < -noise, variances, 0.0))
    scale = np.sqrt(np.maximum(variances, noise / SLACK))
    scale = np.where(scale > 0, scale, np.sqrt(np.abs(S).max()) or 1.0)
    C = S / scale[..., :, None] / scale[..., None, :]
    if np.abs(C - np.swapaxes(C, -1, -2)).max() > SLACK:
        raise InputError(f"{name} is not symmetric. Give the whole covariance, not its factor.")
    if np.linalg.eigvalsh(C).min() < -SLACK * C.shape[-1]:
        raise InputError(
            f"{name} is not positive semi-definite: some combination has a negative variance. "
            "Build it as L @ L.T, or with constraints.covariance."
        )


def check_stationary(transition: np.ndarray) -> None:
    """Refuse a transition matrix that has no stationary distribution."""
    radius = np.abs(np.linalg.eigvals(transition)).max(initial=0.0)
    if radius > 1 - 1e-10:
        raise InputError(
            f"transition has a root of size {radius:.6g}, so there is no stationary distribution "
            "to start from. Mark the non-stationary states with diffuse=, or give initial_mean "
            "and initial_cov."
        )
