"""The open periods of several series as one Gaussian model, under identities. Arrays only.

Each series has a prediction of its own for period ``t``: its ``base``, plus what its earlier
surprises carry over. The predictions miss the identities ``C y = b``, and are brought onto them by
generalised least squares (Stone, Champernowne and Meade, 1942). The errors then obey them too, up
to a discrepancy ``d``:

    p_t = base_t + Σ_s carry[t, s] (y_s − p_s)
    y_t = P_t (p_t + e_t) + K_t (b_t + d_t),    K = W C′ (C W C′)⁺,    P = I − K C

What is published or assumed then informs the rest by ordinary conditioning. No period rests on a
later one's identities, so an estimate does not depend on how far ahead the grid runs.
Values are ``(…, periods, series)``.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssmjax.accounts.balancing import gain

ROUNDS = 50  # of the updates that give each series its own variance back
SINGULAR = 1e-11  # an eigenvalue of a correlation matrix below this is rounding error


class Balance(NamedTuple):
    """By period: ``K``, ``P``, and a root of the covariance of the standardised errors."""

    gain: np.ndarray
    projection: np.ndarray
    root: np.ndarray


def balanced(sizes: np.ndarray, correlation: np.ndarray, C: np.ndarray) -> Balance:
    """From each period's standard errors and identities.

    A shrunk correlation treats estimates of one thing as more independent than they are, and would
    claim too much for their average. So independent errors are added, such that each series has
    its own regression's variance again after the projection, as nearly as least squares allows.
    """
    count = sizes.shape[-1]
    K = gain(sizes[:, :, None] * correlation * sizes[:, None], C)
    P = np.eye(count) - K @ C
    scaled = P * sizes[:, None] / sizes[:, :, None]
    lost = np.maximum(1 - np.sum(scaled @ correlation * scaled, axis=-1), 0.0)[..., None]
    squares, added = scaled**2, np.ones_like(lost)
    wanted = squares.mT @ lost
    for _ in range(ROUNDS if C.size else 0):  # least squares that stay positive
        added *= wanted / np.maximum(squares.mT @ (squares @ added), np.finfo(float).tiny)
    return Balance(K, P, np.linalg.cholesky(correlation + bool(C.size) * added * np.eye(count)))


def inverse(cov: np.ndarray) -> np.ndarray:
    """Of a covariance that may be singular, whatever its units."""
    scale = 1 / np.sqrt(np.maximum(np.diag(cov), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(cov * scale * scale[:, None])
    kept = vectors[:, values > SINGULAR] * scale[:, None]
    return kept / values[values > SINGULAR] @ kept.T


class Joint:
    """``carry`` and ``errors`` are lower triangular, ``(series, periods, periods)``.

    ``errors`` is the root of the covariance of one series' ``e`` over time. It is diagonal but for
    the error of the coefficients, which widens the bands and is not learnt from twice.
    ``discrepancies`` are the standard deviations of ``d``, and ``seen`` the weights of each known
    value, ``(values, periods, series)``. No two of those share a period of a series.
    """

    def __init__(
        self,
        carry: np.ndarray,
        errors: np.ndarray,
        correlation: np.ndarray,
        C: np.ndarray,
        discrepancies: np.ndarray,
        seen: np.ndarray,
    ) -> None:
        self.carry, self.errors, self.C, self.seen = carry, errors, C, seen
        sizes = np.linalg.norm(errors, axis=-1).T
        self.balance = K, P, root = balanced(sizes, correlation, C)
        self._loose = K * discrepancies[:, None]
        noise = np.concatenate([P @ (sizes[..., None] * root), self._loose], axis=-1)
        self.on_base, on_pushes = self.backward(seen)
        pushes = _each(noise, _each(noise.mT, on_pushes))
        self.with_seen = self.forward(np.zeros_like(pushes), pushes)  # covariances

    def look(self, y: np.ndarray) -> np.ndarray:
        """The known values, as ``y`` has them."""
        return _inner(y, self.seen)

    def forward(self, base: np.ndarray, pushes: np.ndarray) -> np.ndarray:
        """``y``, where ``pushes`` are ``P e + K (b + d)``."""
        y = np.empty(np.broadcast_shapes(base.shape, pushes.shape))
        surprises = np.empty_like(y)
        for t, P in enumerate(self.balance.projection):
            carried = np.einsum("is,...si->...i", self.carry[:, t, :t], surprises[..., :t, :])
            predicted = base[..., t, :] + carried
            y[..., t, :] = predicted @ P.T + pushes[..., t, :]
            surprises[..., t, :] = y[..., t, :] - predicted
        return y

    def backward(self, mix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The transpose of ``forward``: the weights of ``mix·y`` on its two arguments."""
        on_base, on_pushes = np.empty_like(mix), np.empty_like(mix)
        for t in reversed(range(mix.shape[-2])):
            later = slice(t + 1, None)
            carried = np.einsum("iu,...ui->...i", self.carry[:, later, t], on_base[..., later, :])
            on_pushes[..., t, :] = mix[..., t, :] + carried
            on_base[..., t, :] = on_pushes[..., t, :] @ self.balance.projection[t] - carried
        return on_base, on_pushes

    def offsets(self, b: np.ndarray) -> np.ndarray:
        """``K b``."""
        return _each(self.balance.gain, b)

    def missed(self, y: np.ndarray) -> np.ndarray:
        """``C y``."""
        return _each(self.C, y)

    def given(self, y: np.ndarray, values: np.ndarray) -> np.ndarray:
        """``y`` conditioned on the known ``values``. They stand, even if they break an identity."""
        y = y + np.tensordot((values - self.look(y)) @ self._inverse, self.with_seen, 1)
        return y + np.tensordot(values - self.look(y), self._evenly, 1)

    def on_given(self, mix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The transpose of ``given``: the weights of ``mix·y`` on its two arguments."""
        direct = _inner(mix, self._evenly)
        mix = mix - np.tensordot(direct, self.seen, 1)
        learnt = _inner(mix, self.with_seen) @ self._inverse
        return mix - np.tensordot(learnt, self.seen, 1), direct + learnt

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Of ``P e + K d``."""
        _, P, root = self.balance
        e, d = (rng.standard_normal((count, len(P), one.shape[-1])) for one in (P, self._loose))
        e = np.einsum("its,dsi->dti", self.errors, _each(root, e))
        return _each(P, e) + _each(self._loose, d)

    def covariance(self, mixes: np.ndarray) -> np.ndarray:
        """Of each ``mix·y``, given the known values."""
        _, P, root = self.balance
        on_pushes = self.backward(self.on_given(mixes)[0])[1]
        on_errors = np.einsum("its,dti->dsi", self.errors, _each(P.mT, on_pushes))
        shocks = _each(root.mT, on_errors), _each(self._loose.mT, on_pushes)
        on_shocks = np.concatenate(shocks, axis=-1)
        return _inner(on_shocks, on_shocks)

    @cached_property
    def _inverse(self) -> np.ndarray:
        return inverse(self.look(self.with_seen))

    @cached_property
    def _evenly(self) -> np.ndarray:
        return self.seen / self.seen.sum(axis=(1, 2), keepdims=True)


def _inner(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Over periods and series."""
    return np.tensordot(values, others, ((-2, -1), (1, 2)))


def _each(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each period's matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]
