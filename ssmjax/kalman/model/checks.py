"""Checks at the boundary. Shapes are always checked, and values whenever they are not traced."""

import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssmjax.errors import InputError
from ssmjax.kalman.numerics.precision import DOUBLE, precision_of

SLACK = 1e-8  # asymmetry or negative eigenvalue of a correlation matrix put down to rounding
ROUNDINGS = 8  # or this many times the precision that it came in, if that is more
CANCELLED = 1e-14  # a variance this small beside the largest may be a zero's rounding error
SMALL = 1e-6  # a smaller share of a variance that it is linked to may carry that one's errors
UNIT_ROOT = 1e-10  # likewise, a root this close to one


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


def as_covariance(name: str, x: Array, given: Any = None) -> Array:
    """Check a covariance, or a stack of them, and mend what rounding has done to it.

    It is refused if, in any units, it is more asymmetric or indefinite than its precision explains.
    That is read from its values, and from the type of the array that was ``given``. If rounding
    made it indefinite, the eigenvalues that are only rounding error are set to zero.
    """
    S = known(x)
    if S is None or S.size == 0:
        return x
    precision = _precision(S, given)[..., None]
    slack = np.maximum(SLACK, ROUNDINGS * precision)
    variances = np.diagonal(S, axis1=-2, axis2=-1)
    sizes = np.abs(variances)
    linked = np.where((S != 0) | (np.swapaxes(S, -1, -2) != 0), sizes[..., None, :], 0.0).max(-1)
    noise = np.maximum(CANCELLED * sizes.max(axis=-1, keepdims=True), precision * linked)
    check_variances(name, np.where(variances < -noise, variances, 0.0))

    def correlations(least: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scale = np.sqrt(np.where(variances > 0, np.maximum(variances, least), noise / slack))
        scale = np.where(scale > 0, scale, np.sqrt(np.abs(S).max()) or 1.0)
        units = scale[..., :, None] * scale[..., None, :]
        return S / units, units

    C, units = correlations(SMALL * linked)
    if (np.abs(C - np.swapaxes(C, -1, -2)) > slack[..., None]).any():
        raise InputError(f"{name} is not symmetric. Give the whole covariance, not its factor.")
    size, (own, own_units) = S.shape[-1], correlations(np.zeros(()))
    lowest = np.linalg.eigvalsh(own)[..., :1]
    broken = lowest < -ROUNDINGS * DOUBLE * size
    if not broken.any():
        return x
    if (np.linalg.eigvalsh(C) < -slack * size).any():
        raise InputError(
            f"{name} is not positive semi-definite: some combination has a negative variance. "
            "Build it as L @ L.T, or with constraints.covariance."
        )
    sound = (lowest >= -slack * size)[..., None]  # in its own units, which spare small variances
    C, units = np.where(sound, own, C), np.where(sound, own_units, units)
    roots, vectors = np.linalg.eigh((C + np.swapaxes(C, -1, -2)) / 2)
    roots = np.where(roots > precision * size, roots, 0.0)
    mended = (vectors * roots[..., None, :]) @ np.swapaxes(vectors, -1, -2) * units
    return as_float64(name, np.where(broken[..., None] & (S != 0), mended, S))


def _precision(values: np.ndarray, given: Any) -> np.ndarray:
    """That of each matrix, or of the type that it came in if it is coarser."""
    dtype = getattr(given, "dtype", None)
    floating = isinstance(dtype, np.dtype) and jnp.issubdtype(dtype, jnp.floating)
    return np.maximum(
        precision_of(values, (-2, -1)), float(jnp.finfo(dtype).eps) if floating else 0.0
    )


def unstable_root(transition: np.ndarray) -> float | None:
    """The size of the largest root, unless it is below one by more than rounding explains."""
    radius = np.abs(np.linalg.eigvals(transition)).max(initial=0.0)
    precision = precision_of(transition, 1).max(initial=0.0)
    return radius if radius > 1 - max(UNIT_ROOT, ROUNDINGS * precision) else None


def check_stationary(transition: np.ndarray) -> None:
    """Refuse a transition matrix that has no stationary distribution."""
    if radius := unstable_root(transition):
        raise InputError(
            f"transition has a root of size {radius:.6g}, so there is no stationary distribution "
            "to start from. Mark the non-stationary states with diffuse=, or give initial_mean "
            "and initial_cov."
        )
