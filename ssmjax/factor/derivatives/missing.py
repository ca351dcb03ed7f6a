"""The information that is lost by not seeing the factors: the covariance of their squares' scores.

With ``ε`` the factors less their mean given the data, each parameter's complete-data score has a
quadratic part ``−u′v``, where the vectors ``u`` and ``v`` are linear in ``ε``:

    parameter       u                       v
    loading θ_k     W Eθ                    E_k
    ψ               ½ Ẇ Eθ                  Eθ
    VAR's entry     (w_t α′g_t)_t, g₀       (β′g_t)_t, ½ ∂(P⁻¹) g₀

``E`` has the columns of ``ε`` that the series loads on, by month, so ``Eθ`` is the error in its
``common`` part. ``g`` is here made of ``ε``, and the other letters are those of ``louis``. The
quadratic part for log σ² is −½ Σ_k θ_k times that for θ_k, and δ has none.

Let ``C(a, b)`` be a covariance matrix, ``⟨A, B⟩ = Σ_ij A_ij B_ij``, and ``u_b′v_b = ½ ε′Q_b ε``
with ``Q_b`` symmetric. By Isserlis's theorem, the covariance for parameters ``a`` and ``b`` is

    (1)   ⟨C(u_a, u_b), C(v_a, v_b)⟩ + ⟨C(u_a, v_b), C(v_a, u_b)⟩
    (2)   = ⟨Q_b, U V′⟩,   with U = C(ε, u_a) and V = C(ε, v_a).

The ``Q`` of a *narrow* series, such as a monthly one, joins only neighbouring months, and so does
the VAR's, so (2) needs a few blocks of ``U V′``. A *wide* series, such as a quarterly one, has few
observations, and ``W = R′R`` with a row of ``R`` for each. It takes the short vectors ``u = R Eθ``,
``v = R E_k`` for θ_k and ``v = Ṙ Eθ`` for ψ, and two such series take (1).

In the code, ``u`` and ``v`` hold ``U`` and ``V``. A series has a score for each of its ``columns``,
and then one for ψ.
"""

from collections.abc import Callable, Iterator
from functools import partial
from operator import call
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.blas import daxpy

from ssmjax.factor.derivatives.conditional import Factors, Regression

TILE = 16  # months that are multiplied at once, and then stay in the processor's cache


class Dynamics(NamedTuple):
    """The scores of the VAR's parameters.

    Each month adds ``−weight (α′g)(β′g)``, with ``g = (f_t, …, f_{t−p})``, and the start adds
    ``−½ g₀′ start g₀``.
    """

    alpha: np.ndarray  # (parameters, g)
    beta: np.ndarray
    start: np.ndarray  # (parameters, memory, memory)
    weights: np.ndarray


class Squares:
    """``covariance`` has the scores of the ``narrow`` series, of the VAR, and of the ``wide``."""

    def __init__(
        self,
        factors: Factors,
        narrow: list[Regression],
        dynamics: Dynamics,
        wide: list[Regression],
        stacked: int,
    ) -> None:
        self.factors, self.narrow, self.dynamics, self.wide = factors, narrow, dynamics, wide
        self.theta = np.zeros((len(narrow), stacked))
        self.scored = np.tile(np.arange(stacked + 1) == stacked, (len(narrow), 1))
        joined = np.eye(factors.months, dtype=bool)
        for row, own in enumerate(narrow):
            self.theta[row, own.columns], self.scored[row, own.columns] = own.theta, True
            joined[own.matrices[0].nonzero()] = True
        self.runs = sorted(_runs(joined), key=lambda run: run[0].start)
        later, earlier = (np.r_[tuple(months)] for months in zip(*self.runs, strict=True))
        once = np.where(later == earlier, 0.5, 1.0)
        entries = [own.precisions()[:2, later, earlier] * once for own in narrow]
        self.entries = np.reshape(entries, (-1, len(later)))

    def covariance(self, map_: Callable = map) -> np.ndarray:
        """``map_`` may run its calls side by side. Each gives its rows up to the diagonal."""
        tasks = [partial(self._of_narrow, own) for own in self.narrow]
        tasks += [partial(self._of_dynamics, place) for place in range(len(self.dynamics.alpha))]
        tasks += [partial(self._of_wide, place) for place in range(len(self.wide))]
        parts = list(map_(call, tasks))
        size = sum(map(len, parts))
        rows = np.vstack([np.pad(part, ((0, 0), (0, size - part.shape[1]))) for part in parts])
        return np.tril(rows) + np.tril(rows, -1).T

    def _of_narrow(self, own: Regression) -> np.ndarray:
        """A narrow series' rows, against every narrow series."""
        common, (W, slope, _) = self.factors.with_sum(own.columns, own.theta), own.precisions()
        u = _times_sparse(common, W)
        rows = [self._with_narrow(u, v) for v in self.factors.with_paths(own.columns)]
        return np.array([*rows, self._with_narrow(_times_sparse(common, slope / 2, u), common)])

    def _of_dynamics(self, place: int) -> np.ndarray:
        """The row of one entry of the VAR, against the narrow series and the VAR."""
        factors, (alpha, beta, start, weights) = self.factors, self.dynamics
        g, first = np.arange(alpha.shape[1]), factors.with_start()
        u = np.hstack([factors.with_sum(g, alpha[place]) * weights, first])
        v = np.hstack([factors.with_sum(g, beta[place]), first @ start[place] / 2])
        return np.append(self._with_narrow(u, v), self._with_dynamics(u, v))[None]

    def _of_wide(self, place: int) -> np.ndarray:
        """A wide series' rows, against those, itself and the wide series before it."""
        factors, own = self.factors, self.wide[place]
        paths, (R, slope) = factors.with_paths(own.columns), own.roots()
        v = np.empty((len(paths) + 1, factors.mean.size, len(R)))
        for path, room in zip(paths, v, strict=False):
            np.matmul(path, R.T, out=room)
        np.matmul(factors.with_sum(own.columns, own.theta), slope.T, out=v[-1])
        u = np.tensordot(own.theta, v[:-1], 1)
        banded = [np.append(self._with_narrow(u, one), self._with_dynamics(u, one)) for one in v]
        by_factor = v.reshape(len(v), *factors.mean.shape, -1).transpose(2, 1, 0, 3).copy()
        others = [self._with_wide(own, by_factor, other) for other in self.wide[: place + 1]]
        return np.hstack([banded, *others])

    def _with_narrow(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Equation (2), of one score with those of every narrow series.

        With ``B_st`` the block of ``U V′ + V U′`` for the stacked factors of months s and t,
        it is ``Σ_st W_st B_st θ`` for the loadings, and ``½ θ′ Σ_st Ẇ_st B_st θ`` for ψ.
        """
        if not self.narrow:
            return np.zeros(0)
        width = self.theta.shape[1]
        summed = self.entries @ self._blocks(u, v, width, self.runs).reshape(-1, width**2)
        summed = summed.reshape(-1, 2, width, width)
        pulled = np.einsum("ndij,nj->dni", summed + summed.swapaxes(2, 3), self.theta)
        on_ar = np.sum(pulled[1] * self.theta, axis=1) / 2
        return np.column_stack([pulled[0], on_ar])[self.scored]

    def _with_dynamics(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The same with the VAR's: ``α′ (Σ_t w_t B_tt) β + ½ ⟨∂(P⁻¹), B₀⟩``, ``B₀`` being of g₀."""
        alpha, beta, start, weights = self.dynamics
        months, before = slice(0, len(weights)), slice(-1, 0)
        summed = np.tensordot(weights, self._blocks(u, v, alpha.shape[1], [(months, months)]), 1)
        first = self._blocks(u, v, start.shape[1], [(before, before)])
        return np.sum(alpha @ summed * beta, axis=1) + np.sum(start * first, axis=(1, 2)) / 2

    def _with_wide(self, own: Regression, v: np.ndarray, other: Regression) -> np.ndarray:
        """Equation (1), between two wide series.

        ``v`` has the first's ``V`` as ``(factors, months, scores, values)``. ``C`` is every
        ``C(v_b, v_a)``, and the terms in ``u`` follow from it, because ``u = Σ_k θ_k v_k``.
        """
        (R, slope), places = other.roots(), self.factors.places(other.columns)
        paths = [v[k, months].reshape(R.shape[1], -1) for k, months in places]
        common, C = (
            np.zeros(v[0, 0].size * R.shape[1]),
            np.empty((len(paths) + 1, len(R), v[0, 0].size)),
        )
        for path, theta, room in zip(paths, other.theta, C, strict=False):
            np.matmul(R, path, out=room)
            daxpy(path.ravel(), common, a=theta)
        np.matmul(slope, common.reshape(R.shape[1], -1), out=C[-1])
        C = C.reshape(len(C), len(R), *v.shape[2:])
        with_theirs, with_own = np.tensordot(other.theta, C[:-1], 1), own.theta @ C[:, :, :-1]
        both = own.theta @ with_theirs[:, :-1]
        direct = (C @ both[..., None]).sum(axis=(1, 3)).T
        return direct + np.tensordot(with_theirs, with_own, ([0, 2], [1, 2]))

    def _blocks(self, u: np.ndarray, v: np.ndarray, width: int, runs: list) -> np.ndarray:
        """Of ``u v′ + v u′``: those of the ``width`` stacked factors of pairs of months."""
        r, found = self.factors.count, []
        U, V = (sliding_window_view(a, width, axis=0)[::r].mT for a in (u, v))
        offset = self.factors.before + 1 - width // r
        for run in runs:
            later, earlier = (slice(months.start + offset, months.stop + offset) for months in run)
            block = U[later] @ V[earlier].mT
            found.append(block + (block.mT if later == earlier else V[later] @ U[earlier].mT))
        blocks, newest_first = np.concatenate(found), np.arange(width).reshape(-1, r)[::-1].ravel()
        return blocks if width == r else blocks[:, newest_first[:, None], newest_first]


def _runs(joined: np.ndarray) -> Iterator[tuple[slice, slice]]:
    """The pairs of months that are joined, as short stretches of the lower diagonals."""
    for lag in range(len(joined)):
        edges = np.flatnonzero(np.diff(np.diag(joined, -lag), prepend=False, append=False))
        for first, last in edges.reshape(-1, 2).tolist():
            for start in range(first, last, TILE):
                stop = min(start + TILE, last)
                yield slice(start + lag, stop + lag), slice(start, stop)


def _times_sparse(left: np.ndarray, W: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """``left @ W``, for a ``W`` whose entries lie near its diagonal."""
    out = np.empty(left.shape) if out is None else out
    for start in range(0, len(W), TILE):
        tile = slice(start, start + TILE)
        used = np.flatnonzero(W[:, tile].any(axis=1))
        rows = slice(used[0], used[-1] + 1) if len(used) else slice(0)
        np.matmul(left[:, rows], W[rows, tile], out=out[:, tile])
    return out
