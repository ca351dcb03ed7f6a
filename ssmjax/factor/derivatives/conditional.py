"""Each series given the factors: a regression whose errors have a known covariance.

With ``r = x − δ − θ′f`` over all months, its observations have the log density
``constant − ½ |R r|²``, where ``R`` whitens whatever is observed of ``u``. So the factors given all
series are one Gaussian vector, whose covariance is held whole. All is on the host.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy  # loads scipy.sparse only when it is used
from scipy.linalg.blas import daxpy

from ssmjax.factor.model import STEP, Params, Sample
from ssmjax.factor.robust.crisis import ar_covariance, total_weights

NUDGE = 2e-4  # of ψ, times 1 − ψ²: the differences then have errors near 1e-8
NARROW = 8  # entries per month of ``R′R``, up to which a series is held as sparse


class Regression(NamedTuple):
    """``matrices`` and ``constants`` are at ψ − ``step``, ψ and ψ + ``step``.

    The matrices are the roots ``R`` of a *wide* series, and a *narrow* one's sparse ``R′R``. ``x``
    is any path that agrees with the observations, less δ. ``columns`` are the stacked factors that
    the series loads on, or may, and ``theta`` its loadings on them.
    """

    series: int
    x: np.ndarray
    columns: np.ndarray
    theta: np.ndarray
    matrices: list[Any]
    constants: np.ndarray
    step: float

    @property
    def narrow(self) -> bool:
        return scipy.sparse.issparse(self.matrices[0])

    def precisions(self) -> np.ndarray:
        """``W = R′R``, and its first and second derivative in ψ."""
        below, W, above = (M.toarray() if self.narrow else M.T @ M for M in self.matrices)
        slope, bend = (above - below) / (2 * self.step), (above - 2 * W + below) / self.step**2
        return np.stack([W, slope, bend])

    def roots(self) -> tuple[np.ndarray, np.ndarray]:
        """A wide series' ``R``, and its derivative in ψ."""
        below, R, above = self.matrices
        return R, (above - below) / (2 * self.step)


def regressions(
    params: Params, sample: Sample, free: Params, totals: np.ndarray, month_weights: tuple
) -> Iterator[Regression]:
    """Of the series that have data. ``totals`` are the linearised ones."""
    inflation = sample.inflation()
    inflation = np.ones(sample.active.shape) if inflation is None else inflation
    owners, effects = _holes(sample)
    for i in np.flatnonzero(np.asarray(sample.active).any(axis=0)).tolist():
        psi, shocks = float(params.ar[i]), params.variance[i] * inflation[:, i]
        if (slow := i - sample.fast) < 0:
            x = np.asarray(sample.values)[:, i]
            whiten = _fast(params, sample, i, shocks, effects[owners == i])
        else:
            A = total_weights(sample, slow, month_weights, np.ones(len(shocks), bool))
            x = A.T @ np.linalg.solve(A @ A.T, totals[sample.totals.observed[:, slow], slow])
            whiten = _slow(A, np.append(params.variance[i], shocks))
        step = NUDGE * (1 - psi**2)
        roots, constants = map(list, zip(*map(whiten, psi + step * np.arange(-1, 2)), strict=True))
        products = [R.T @ R for R in roots if slow < 0]
        if products and np.count_nonzero(products[0]) <= NARROW * len(x):
            roots = list(map(scipy.sparse.csr_array, products))
        delta, theta = np.split(np.asarray(params.loadings[i]), [1])
        columns = np.flatnonzero(free.loadings[i, 1:] | (theta != 0))
        yield Regression(i, x - delta, columns, theta[columns], roots, np.array(constants), step)


def _fast(params: Params, sample: Sample, i: int, shocks: Any, holes: np.ndarray) -> Callable:
    """Quasi-differences, less what the ``holes``, under their flat prior, can explain of them."""
    active, linked = sample.active[:, i], sample.linked[:, i]

    def whiten(psi: float) -> tuple[np.ndarray, float]:
        spread = np.sqrt(shocks + ~linked * params.variance[i] * psi**2 / (1 - psi**2))
        R = np.diag(active / spread) - np.diag((linked * psi / spread)[1:], -1)
        constant = -np.log(spread[active]).sum()
        if len(holes):
            G = holes @ R.T
            R -= G.T @ np.linalg.solve(G @ G.T, G @ R)
            constant -= 0.5 * np.linalg.slogdet(G @ G.T)[1]
        return R[active], constant

    return whiten


def _slow(A: np.ndarray, shocks: np.ndarray) -> Callable:
    """``A`` makes the totals of the months. The first of the ``shocks`` is that before them."""

    def whiten(psi: float) -> tuple[np.ndarray, float]:
        root = np.linalg.cholesky(A @ ar_covariance(psi, shocks, np.arange(1, len(shocks))) @ A.T)
        return scipy.linalg.solve_triangular(root, A, lower=True), -np.log(np.diag(root)).sum()

    return whiten


def _holes(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The series of each unknown, and what it adds to that series' months."""
    owner, pattern, handover = map(np.asarray, sample.holes)
    handed = handover.shape[1]
    new = pattern.any(axis=-1) & (np.arange(owner.shape[1]) >= handed)
    number = np.zeros(owner.shape, int)  # of each slot's unknown, from 1; spare slots have 0
    number[new] = np.arange(new.sum()) + 1
    for quarter in range(1, len(number)):
        number[quarter, :handed] = handover[quarter - 1] @ number[quarter - 1]
    effects = np.zeros((new.sum() + 1, len(number), STEP))
    effects[number, np.arange(len(number))[:, None]] = pattern[..., 1:]
    return owner[new], effects[1:].reshape(-1, len(sample.span))


class Factors:
    """Their law given the data, from the ``memory`` before the first month on.

    ``mean`` is ``(months, factors)``. ``cov[k, s, l, t]`` is the covariance of factor ``l`` in
    month ``s`` with factor ``k`` in month ``t``, so that a whole path of each factor is one slab.
    """

    def __init__(self, params: Params, sample: Sample, series: list[Regression]) -> None:
        self.count, self.before = params.factors, params.memory // params.factors
        self.months = len(sample.span)
        r, length = self.count, self.before + self.months
        J, h = np.zeros((r * length, r * length)), np.zeros((r, length))
        by_factor = J.reshape(r, length, r, length)
        for own in series:
            W = own.precisions()[0]
            for (k, rows), theta in zip(self.places(own.columns), own.theta, strict=True):
                h[k, rows] += theta * (W @ own.x)
                for (l, columns), other in zip(self.places(own.columns), own.theta, strict=True):
                    by_factor[k, rows, l, columns] += theta * other * W
        D = np.hstack([np.eye(r), -params.transition])
        innovations = D.T @ np.linalg.solve(params.shock_root @ params.shock_root.T, D)
        for month, weight in enumerate(month_precisions(sample), start=self.before):
            place = self._flat(month, len(innovations))
            J[place] += weight * innovations
        J[self._flat(self.before - 1, params.memory)] += np.linalg.inv(params.stationary_cov())
        inverse = _inverse(J)
        self.mean = (inverse @ h.ravel()).reshape(r, length).T
        self.cov = inverse.reshape(r, length, r, length)
        for slab in self.cov:  # one at a time, so that there is never a second copy
            slab[:] = slab.T.copy()

    def places(self, columns: np.ndarray) -> list[tuple[int, slice]]:
        """For each of these stacked factors: which factor it is, and its months."""
        lags, factors = np.divmod(columns, self.count)
        starts = (self.before - lags).tolist()
        return [(k, slice(s, s + self.months)) for k, s in zip(factors, starts, strict=True)]

    def with_paths(self, columns: np.ndarray) -> list[np.ndarray]:
        """The covariances of all factors with each of these, ``(all, months)``: in place."""
        slabs = self.cov.reshape(self.count, -1, self.cov.shape[-1])
        return [slabs[k, :, months] for k, months in self.places(columns)]

    def with_sum(self, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The same with their weighted sum."""
        slabs, total = self.cov.reshape(self.count, -1), np.zeros(self.cov[0].size)
        for (k, months), weight in zip(self.places(columns), weights, strict=True):
            if weight:  # a lag shifts the whole slab, which stays one run of memory
                daxpy(slabs[k], total, len(total) - self.before, weight, offx=months.start)
        return total.reshape(self.mean.size, -1)[:, : self.months]

    def with_start(self) -> np.ndarray:
        """The same with the stacked factors before the first month, ``(all, memory)``."""
        start = self.cov[..., self.before - 1 :: -1].transpose(1, 2, 3, 0)
        return start.reshape(self.mean.size, -1)

    def _flat(self, month: int, width: int) -> tuple[np.ndarray, ...]:
        lags, factors = np.divmod(np.arange(width), self.count)
        places = factors * (self.before + self.months) + month - lags
        return np.ix_(places, places)


def month_precisions(sample: Sample) -> np.ndarray:
    """What multiplies the precision of each month's factor shocks."""
    scales = sample.scales
    return np.ones(len(sample.span)) if scales is None else np.asarray(scales.volatility) ** -2.0


def _inverse(precision: np.ndarray) -> np.ndarray:
    """In the same memory."""
    root = scipy.linalg.cholesky(precision.T, overwrite_a=True, check_finite=False)
    inverse = scipy.linalg.lapack.dpotri(root, overwrite_c=True)[0].T
    for row in range(len(inverse)):
        inverse[row, row:] = inverse[row:, row]
    return inverse
