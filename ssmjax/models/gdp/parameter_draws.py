"""Draws that allow for uncertainty about the aggregated series' own parameters.

Quarterly totals say little about a monthly AR coefficient, yet it decides how far the months can
stray inside a quarter, so bands that take its estimate for the truth are too narrow. Here each
draw has its own coefficient, variance and loadings, from their posterior given the smoothed
factors, and is smoothed with the estimates. That is the error of the months as they are reported.
A robust fit's volatility, weights and shift of loadings are held.
"""

from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.signal, which takes half a second, only when it is used
from scipy.linalg import solve_triangular
from scipy.special import softmax

from ssmjax.factor.model import common_part
from ssmjax.models.inference.posterior import Posterior

CELLS = 15  # of the flat prior on an AR coefficient, between its bounds
SPARE_VALUES = 5  # beyond one for each loading, or a series' variance has no finite posterior mean


class _OwnPosterior(NamedTuple):
    """The posterior of one series' parameters, by cell of its AR coefficient."""

    ar: np.ndarray
    chance: np.ndarray
    variance: np.ndarray
    degrees: int
    effects: np.ndarray  # (cells, months, loadings): on the path, of standard normal loadings
    sizes: np.ndarray  # of the initial value and each month's shock, relative to a calm month


class ParameterDraws:
    """Reshapes the standard normal noise of ``Posterior.draws`` in the given columns."""

    def __init__(self, posterior: Posterior, columns: list[int]) -> None:
        record = posterior.record
        self.ar, self.variance = np.asarray(record.params.ar), np.asarray(record.params.variance)
        settings = record.settings
        dropped = record.encoding.extremes(posterior.data, settings.exclude, settings.outliers)
        found = {column: _own_posterior(posterior, column, dropped[column]) for column in columns}
        self.posteriors = {column: own for column, own in found.items() if own is not None}

    def __call__(self, rng: np.random.Generator, noise: np.ndarray) -> np.ndarray:
        """Noise, ``(draws, 1 + months, series)``, that gives such paths under the estimates."""
        noise, count = noise.copy(), len(noise)
        for column, own in self.posteriors.items():
            cells = rng.choice(len(own.ar), count, p=own.chance)
            ar = own.ar[cells]
            u = _autoregression(ar, noise[..., column] * own.sizes)
            loadings = rng.standard_normal((count, own.effects.shape[-1]))
            u[:, 1:] += np.einsum("dmk,dk->dm", own.effects[cells], loadings)
            variance = own.variance[cells] * own.degrees / rng.chisquare(own.degrees, count)
            u *= np.sqrt(variance / self.variance[column])[:, None]
            noise[..., column] = scipy.signal.lfilter([1, -self.ar[column]], [1], u) / own.sizes
            noise[:, 0, column] *= np.sqrt(1 - self.ar[column] ** 2)
        return noise


def _own_posterior(posterior: Posterior, column: int, dropped: np.ndarray) -> _OwnPosterior | None:
    """From the regression ``A x = A z θ + A u``, where ``A`` makes the published values."""
    record, x = posterior.record, posterior.x[:, column]
    params, limits, measurement = (
        record.params,
        record.restrictions,
        record.encoding.measurements[column],
    )
    seen = measurement.reported.apply(posterior.data[column]).notna().to_numpy() & ~dropped
    sample, factors = posterior.sample, np.asarray(posterior.mode.paths.factors)
    u = x - params.loadings[column, 0] - common_part(params, sample, factors)[:, column]
    z = np.column_stack([np.ones(len(x)), factors])[:, limits.free.loadings[column]]
    degrees = int(seen.sum()) - z.shape[1]
    if degrees < SPARE_VALUES:
        return None
    A, sizes = measurement.jacobian(x)[seen] / measurement.scale, np.ones(1 + len(x))
    if sample.scales is not None:
        sizes[1:] = np.sqrt(sample.inflation()[:, column])

    def given(ar: float) -> tuple[float, float, np.ndarray]:
        on_shocks = scipy.signal.lfilter([1], [1, -ar], np.pad(A[:, ::-1], ((0, 0), (0, 1))))
        on_shocks *= sizes[::-1]
        on_shocks[:, -1] /= np.sqrt(1 - ar**2)
        root = np.linalg.cholesky(on_shocks @ on_shocks.T)
        white = solve_triangular(root, A @ np.column_stack([u, z]), lower=True)
        e, Z = white[:, 0], white[:, 1:]
        # A standard normal prior on the loadings keeps those of an idle factor finite.
        R = np.linalg.cholesky(Z.T @ Z + params.variance[column] * np.eye(z.shape[1]))
        squares = e @ e - np.sum(solve_triangular(R, Z.T @ e, lower=True) ** 2)
        evidence = -np.log(np.diag(root)).sum() - np.log(np.diag(R)).sum()
        effects = solve_triangular(R, z.T, lower=True).T
        return evidence - degrees / 2 * np.log(squares), squares, effects

    estimate = float(params.ar[column])
    ar = np.array([estimate])
    if limits.free.ar[column]:
        edges = np.linspace(limits.lowest_ar[column], limits.highest_ar[column], CELLS + 1)
        ar = (edges[1:] + edges[:-1]) / 2
    evidence, squares, effects = map(np.array, zip(*map(given, ar), strict=True))
    # Smoothed residuals are too small, so they give the variance only relative to its estimate.
    variance = params.variance[column] * squares / given(estimate)[1] * len(A) / degrees
    return _OwnPosterior(ar, softmax(evidence), np.asarray(variance), degrees, effects, sizes)


def _autoregression(ar: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Stationary, with shocks of unit variance: a row for each coefficient."""
    paths = noise.copy()
    paths[:, 0] /= np.sqrt(1 - ar**2)
    for own in np.unique(ar):
        paths[ar == own] = scipy.signal.lfilter([1], [1, -own], paths[ar == own])
    return paths
