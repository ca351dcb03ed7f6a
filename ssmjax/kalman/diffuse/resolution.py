"""What the data say of the diffuse starting values δ, and how far rounding lets them say it.

A yearly cycle is almost a straight line over its first days, so the innovations' loadings on δ can
be dependent to within a few digits of rounding error and still identify it. No tolerance here is
fixed: each follows the rounding error that the loadings carry.
"""

import warnings
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ssmjax.errors import DataWarning
from ssmjax.kalman.model.checks import known
from ssmjax.kalman.model.system import System
from ssmjax.kalman.numerics.least_squares import Elimination, eliminate
from ssmjax.kalman.numerics.linalg import log_abs, matmul, reciprocal
from ssmjax.kalman.numerics.precision import DOUBLE, precision_of

MARGIN = 4  # by which the bounds on rounding error exceed its usual size
CLEAR_OF_DOUBLE = 1e5  # a loading this far above float64's bound leaves about six digits
CLEAR_OF_GIVEN = 100  # and this far above the inputs' bound, it is surely not their rounding
FAINT = 1e-12  # information, in units of the cushion, whose square is below rounding error


class Rounding(NamedTuple):
    """Squared bounds on the errors in the design and in the loadings ``A = da/dδ``."""

    Z: Float[Array, "time series states"]
    A: Float[Array, "time states diffuse"]

    def in_signal(self, Z: Array, A: Array) -> Float[Array, "time series diffuse"]:
        """The same for ``Z A``."""
        return Z**2 @ self.A + self.Z @ A**2

    def in_data(self, Z: Array, A: Array, weights: Array) -> Float[Array, "time diffuse"]:
        """Their sum over each period's cells, with these weights."""
        own, design = ((weights[..., None] * x).sum(axis=1)[..., None] for x in (Z**2, self.Z))
        return (own * self.A + design * A**2).sum(axis=1)


def rounding_in(
    system: System, A: Array, diffuse: tuple[bool, ...], cushion: Array, *, as_given: bool = True
) -> Rounding:
    """The errors that arithmetic and the inputs leave; without ``as_given``, were all float64.

    They may add up in one direction, period after period. Those of the transition may also
    turn a zero into a small number, as in ``cos(π / 2)``, and so may those of a varying design.
    """
    Z, T, A = lax.stop_gradient((system.Z, system.T, A))
    age, unit = np.arange(1.0, len(A) + 1)[:, None, None], jnp.sqrt(cushion)
    Z, T = Z.reshape(-1, *Z.shape[-2:]), T.reshape(-1, *T.shape[-2:])
    of_Z = of_T = DOUBLE
    if as_given:
        of_Z = jnp.where(np.array(diffuse), precision_of(Z, (0, 1)), DOUBLE)
        of_T = jnp.where(np.array(diffuse), precision_of(T, (0, 2)), DOUBLE)
    drift = jnp.where(jnp.any(jnp.round(T) != T, axis=(0, 2)), of_T, 0.0)[:, None] * age
    in_A = (DOUBLE * age * A) ** 2 + drift**2 * ((A * unit) ** 2).sum(-1, keepdims=True) / cushion
    in_Z = (of_Z * Z) ** 2
    if len(Z) > 1:
        in_Z += jnp.where(jnp.round(Z) != Z, DOUBLE * age * jnp.abs(Z).max(axis=0), 0.0) ** 2
    return Rounding(MARGIN**2 * in_Z, MARGIN**2 * in_A)


class Resolution(NamedTuple):
    """What some observations say of δ, as operations on a matrix of means ``X = [a | A]``.

    In ``X @ basis`` the first column is the mean with δ integrated out, and the others are
    uncorrelated sources of error with variances ``weights[1:]``. These can be huge and cancel in
    the signal, so ``X`` is multiplied by the design first and squared last. The columns of
    ``X @ unknown`` span what is still diffuse.
    """

    basis: Float[Array, "columns columns"]
    weights: Float[Array, " columns"]
    unknown: Float[Array, "columns diffuse"]
    changes: Float[Array, "diffuse diffuse"]  # in δ, as rows; the data see those that have a weight
    orthonormal: Float[Array, "diffuse diffuse"]  # makes the others so, from the left
    floors: Float[Array, " diffuse"]  # the information in each that would pass for rounding error
    identified: Bool[Array, ""]
    log_det: Float[Array, ""]  # of the information about δ, over the directions that have any

    def finite_cov(self, X: Array, Y: Array, cushion: Array) -> Array:
        """What δ adds to the covariance of two quantities, given before the change of basis."""
        both = jnp.hstack([self.basis[:, 1:], self.unknown])
        return matmul(matmul(X, both) * jnp.append(self.weights[1:], -cushion), matmul(Y, both).T)

    def infinite_cov(self, X: Array, rounding: Array, variance: Array) -> Array:
        """The coefficient of the infinite prior variance in the covariance of a quantity.

        ``rounding`` bounds the squared errors in its loadings. Errors in the data's loadings reach
        it in proportion to its ``variance`` given δ, and to that which δ adds.
        """
        loading, weights = matmul(X[:, 1:], self.changes.T), jnp.abs(self.weights[1:])
        variance += matmul(loading**2, weights)
        floor = matmul(rounding, self.changes.T**2) + jnp.outer(variance, self.floors)
        loading = jnp.where((weights == 0) & (loading**2 > floor), loading, 0.0)
        loading = matmul(loading, self.orthonormal.T)
        return matmul(loading, loading.T)


def nothing_diffuse() -> Resolution:
    """The resolution of a model that has no δ."""
    none, empty = jnp.zeros((0, 0)), jnp.zeros((1, 0))
    return Resolution(
        jnp.eye(1), jnp.ones(1), empty, none, none, jnp.zeros(0), jnp.array(True), jnp.zeros(())
    )


def resolve(found: Elimination, noise: Array) -> Resolution:
    """Integrate δ out, given the regression of the innovations ``[v | dv/dδ]`` and their noise."""
    size, taken = len(noise), found.taken[1:]
    J, d = found.J[:, 1:], jnp.where(taken, found.lengths[1:], 0.0)
    null, ones = jnp.where(taken[:, None], 0.0, J[1:]), jnp.ones(size)
    apart = eliminate(jnp.pad(null, ((1, 0), (0, 0))), ones, 0 * ones, ones)
    lengths = jnp.where(taken, 1.0, apart.lengths[1:])
    orthonormal = apart.J[1:, 1:] / jnp.sqrt(lengths)[:, None]
    directions = matmul(orthonormal, null)
    projector = matmul(directions.T, directions)
    return Resolution(
        basis=jnp.vstack([jnp.eye(1, size + 1), J.T - matmul(projector, J.T)]),
        weights=jnp.append(1.0, reciprocal(d)),
        unknown=jnp.vstack([jnp.zeros(size), projector]),
        changes=J[1:],
        orthonormal=orthonormal,
        floors=matmul(null**2, noise),
        identified=taken.all(),
        log_det=jnp.sum(log_abs(d) + jnp.log(lengths)),
    )


def is_inexact(
    found: Elimination, noise: Array, double_noise: Array, cushion: Array, cells: Array
) -> Array:
    """Whether some information about δ, from this many cells, may be blurred or lost by rounding.

    It is blurred if it is above rounding error but not clear of it. It may be lost if the cells
    could have told of a further direction, and what they tell of another is already faint.
    """
    squares, lengths, taken = found.J[1:, 1:] ** 2, jnp.abs(found.lengths[1:]), found.taken[1:]
    given, double = matmul(squares, noise), matmul(squares, double_noise)
    clear = jnp.maximum(CLEAR_OF_GIVEN**2 * given, CLEAR_OF_DOUBLE**2 * double)
    further = (cells > taken.sum()) & jnp.any(~taken & (double > 0))
    faint = jnp.any(taken & (lengths * cushion < FAINT))
    return jnp.any((lengths > double) & (lengths < clear)) | (further & faint)


def warn_if_inexact(inexact: Array | None) -> None:
    """Pass on to the caller of a public function what ``is_inexact`` found, in all or by period."""
    if inexact is None or (flags := known(inexact)) is None or not flags.any():
        return
    rows = np.flatnonzero(flags)
    where = f" up to row {rows[-1]} of y" if flags.ndim else ""
    warnings.warn(
        f"The diffuse start cannot be exact: the data{where} barely tell some diffuse states "
        "apart, so results that rest on those data alone may have few correct digits. Drop or "
        "centre nearly collinear regressors, drop cycles far longer than the sample, build design "
        "and transition in float64, or give those states an initial_cov.",
        DataWarning,
        stacklevel=3,
    )
