"""One-step forecast errors, and tests of whether they are Gaussian white noise.

The tests are those of Durbin and Koopman, section 2.12, done for each series by itself. They skip
missing residuals and are written in JAX, so they run under ``jit`` and ``vmap``.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import betainc, gammaincc
from jaxtyping import Array, Float

from ssmjax.errors import InputError
from ssmjax.kalman.diffuse.resolution import warn_if_inexact
from ssmjax.kalman.forecasting import one_step_ahead
from ssmjax.kalman.model.checks import as_count
from ssmjax.kalman.model.state_space import StateSpace, as_observations
from ssmjax.kalman.numerics.linalg import decorrelate_cov, diagonal, matmul, reciprocal


class Diagnostic(NamedTuple):
    """A test of each series. A small ``pvalue`` speaks against the model."""

    statistic: Float[Array, " series"]
    pvalue: Float[Array, " series"]


class Residuals(NamedTuple):
    """One-step forecast errors ``innovations``, with their covariance ``cov``.

    ``standardised`` is each error, less what the series before it predict of it, over its standard
    deviation. It is NaN where a cell is missing, known in advance, or of infinite variance because
    of a diffuse state. All other cells count, however early.
    """

    innovations: Float[Array, "time series"]
    cov: Float[Array, "time series series"]
    standardised: Float[Array, "time series"]

    def ljung_box(self, lags: int = 10, *, fitted: int = 0) -> Diagnostic:
        """Test for autocorrelation up to ``lags``, with ``fitted`` fewer degrees of freedom."""
        lags, fitted = as_count("lags", lags), as_count("fitted", fitted, least=0)
        if not fitted < lags < len(self.standardised):
            raise InputError(
                f"lags must be above fitted ({fitted}) and below the number of periods "
                f"({len(self.standardised)}); got {lags}."
            )
        return _ljung_box(self.standardised, lags, fitted)

    def normality(self) -> Diagnostic:
        """The Jarque–Bera test of skewness and kurtosis."""
        return _normality(self.standardised)

    def heteroskedasticity(self) -> Diagnostic:
        """The two-sided F test of the last third's sum of squares over the first third's."""
        return _heteroskedasticity(self.standardised)


def _centred(x: Array) -> tuple[Array, Array]:
    """Each column less its mean, with zero for NaN, and where it is not NaN."""
    seen = ~jnp.isnan(x)
    return jnp.where(seen, x - jnp.nanmean(x, axis=0), 0.0), seen


@partial(jax.jit, static_argnums=1)
def _ljung_box(x: Array, lags: int, fitted: int) -> Diagnostic:
    e, seen = _centred(x)

    def lagged_products(x: Array) -> Array:
        padded = jnp.pad(x, ((0, lags), (0, 0)))
        return jax.lax.map(
            lambda k: (x * jax.lax.dynamic_slice_in_dim(padded, k, len(x))).sum(axis=0),
            jnp.arange(1, lags + 1),
        )

    n, pairs = seen.sum(axis=0), lagged_products(seen.astype(float))
    r = lagged_products(e) / (e * e).sum(axis=0)
    statistic = n * (n + 2) * (r * r * reciprocal(pairs)).sum(axis=0)
    freedom = (pairs > 0).sum(axis=0) - fitted
    return Diagnostic(statistic, gammaincc(freedom / 2, statistic / 2))


@jax.jit
def _normality(x: Array) -> Diagnostic:
    e, seen = _centred(x)
    n = seen.sum(axis=0)
    m2, m3, m4 = ((e**k).sum(axis=0) / n for k in (2, 3, 4))
    statistic = n * (m3**2 / m2**3 / 6 + (m4 / m2**2 - 3) ** 2 / 24)
    return Diagnostic(statistic, jnp.exp(-statistic / 2))


@jax.jit
def _heteroskedasticity(x: Array) -> Diagnostic:
    seen = ~jnp.isnan(x)
    squares, rank = jnp.where(seen, x, 0.0) ** 2, jnp.cumsum(seen, axis=0)
    third = jnp.round(rank[-1] / 3)
    ratio = (squares * (rank > rank[-1] - third)).sum(0) / (squares * (rank <= third)).sum(0)
    tail = betainc(third / 2, third / 2, jnp.minimum(ratio, 1) / (1 + ratio))
    return Diagnostic(ratio, 2 * tail)


def residuals(model: StateSpace, y: Any) -> Residuals:
    """The one-step forecast errors of ``y``, raw and standardised, with tests of them."""
    result, inexact = _residuals(model, as_observations(model, y))
    warn_if_inexact(inexact)
    return result


@jax.jit
def _residuals(model: StateSpace, y: Array) -> tuple[Residuals, Any]:
    ahead, inexact = one_step_ahead(model, y)

    def standardise(v: Array, F: Array) -> Array:
        usable = ~jnp.isnan(v) & jnp.isfinite(diagonal(F))
        F = jnp.where(usable[:, None] & usable, F, jnp.eye(len(v)))
        J, d = decorrelate_cov(F)
        e = matmul(J, jnp.where(usable, v, 0.0)) / jnp.sqrt(jnp.where(d > 0, d, 1.0))
        return jnp.where(usable & (d > 0), e, jnp.nan)

    v = y - ahead.mean
    return Residuals(v, ahead.cov, jax.vmap(standardise)(v, ahead.cov)), inexact
