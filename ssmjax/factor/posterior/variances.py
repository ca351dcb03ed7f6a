"""The posterior variance of weighted sums of the paths, from what the filter has left behind.

Each sum ``τ`` is carried through the quarters as one more state would be, by its variance ``v`` and
its covariance ``c`` with the state. The filter's gains are already known, so thousands of sums cost
a few matrix products a quarter. That runs on the host, and nothing is compiled for it.
It is the fixed-point smoother, with a point that gains a term in each quarter.

The letters are those of ``kernel.collapse`` and ``kernel.quarterly``:

    τ      a sum, ``Σ a·x`` over months and series, with weights ``a``
    Z      a quarter's factors and slots: given the fast series, ``mean + design·z + root·ξ``
    ξ      standard normal, and new in the quarter
    u, ε   the slow series' own parts, and their shocks: ``u_t = ψ u_{t−1} + ε_t``
    s      the state before a quarter: ``z``, the last ``u``, and the running sums
    y      the quarter's totals
    w      the next state and then ``y``: ``T s`` and terms in ``ξ`` and ``ε``. ``back`` is ``T′``
    C_ab   the covariance of ``a`` and ``b``, given the fast series and the earlier totals
    on_a   the weights of ``τ`` on ``a``, and ``with_a`` a covariance with ``a``. Vectors are rows
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ssmjax.factor.kernel.block_matrix import assembled
from ssmjax.factor.kernel.quarterly import Partition, output_weights
from ssmjax.factor.kernel.smoother import Smoothed
from ssmjax.factor.model import STEP, Params, Sample, by_quarter, month_slice

NEGLIGIBLE = 1e-14  # of a sum's largest weight
MOST_ROWS = 20_000  # pairs of a sum and a quarter that are carried together


class Sums(NamedTuple):
    """Sums of the paths of a few series: ``weights`` is ``(sums, months, columns)``."""

    columns: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray) -> "Sums":
        """From weights on every series, ``(sums, months, series)``."""
        columns = np.flatnonzero(weights.any(axis=(0, 1)))
        return cls(columns, weights[:, :, columns])


class Filter(NamedTuple):
    """By quarter, in the terms of ``kernel``. ``totals`` holds the slow series' part, in blocks."""

    design: Any
    root: Any
    handover: Any
    C_zz: Any
    output_weights: Any
    totals: tuple | None


class _Rows(NamedTuple):
    """What some sums take from some quarters: from ``Z``, and from the slow series' ``u``."""

    owner: np.ndarray
    quarter: np.ndarray
    on_Z: np.ndarray
    on_u: np.ndarray  # (rows, 3, slow)


def filter_of(sample: Sample, smoothed: Smoothed) -> Filter:
    kept, totals = smoothed.filtered, None
    if kept is not None:
        totals = kept.back.rows, kept.C_wz.rows, kept.C_su.rows, kept.pull.rows, kept.precision
    return Filter(*smoothed.chain[1:], smoothed.start, output_weights(sample), totals)


def variances(params: Params, sample: Sample, found: Filter, sums: Iterable[Sums]) -> np.ndarray:
    """Of each of the ``sums`` in turn. All the arrays are NumPy's."""
    inflation = sample.inflation()
    shocks = np.asarray(params.variance) * (1.0 if inflation is None else inflation)
    shocks = np.broadcast_to(shocks, sample.active.shape)
    parts = [np.zeros(0)]
    for rows, own in _batches(params, sample, shocks, sums):
        parts.append(own + _carry(params, sample, shocks, found, rows, len(own)))
    return np.maximum(np.concatenate(parts), 0.0)


def _batches(
    params: Params, sample: Sample, shocks: np.ndarray, sums: Iterable[Sums]
) -> Iterator[tuple[_Rows, np.ndarray]]:
    """Rows, and the variance that each of their sums has from shocks that no data reveal."""
    rows: list[_Rows] = []
    own: list[np.ndarray] = []

    def joined() -> tuple[_Rows, np.ndarray]:
        return _Rows(*map(np.concatenate, zip(*rows, strict=True))), np.concatenate(own)

    count = size = 0
    for group in sums:
        more, unseen = _rows(params, sample, shocks, group)
        rows.append(more._replace(owner=more.owner + count))
        own.append(unseen)
        count, size = count + len(unseen), size + len(more.owner)
        if size > MOST_ROWS:
            yield joined()
            rows, own, count, size = [], [], 0, 0
    if rows:
        yield joined()


def _rows(
    params: Params, sample: Sample, shocks: np.ndarray, sums: Sums
) -> tuple[_Rows, np.ndarray]:
    """``τ`` as a constant, plus ``Σ (on_Z·Z + on_u·u)`` over quarters, plus an independent rest.

    A slow series has ``x = δ + θ′f + u``. A fast one has ``x = value + pattern·slots`` in its
    active months, and otherwise ``δ + θ′f + u``, where ``u`` leans on ``x − δ − θ′f`` in the
    nearest active month. Also returns the variance of the rest.
    """
    (columns, a), fast = sums, sample.fast
    a = a * (np.abs(a) > NEGLIGIBLE * np.abs(a).max(axis=(1, 2), keepdims=True, initial=0.0))
    on_values, unseen = np.zeros_like(a), np.zeros(len(a))
    if len(own := columns[columns < fast]):
        on_fast, active = a[..., columns < fast], np.asarray(sample.active)[:, own]
        on_edges, unseen = _beyond_the_data(
            on_fast * ~active, active, params.ar[own], params.variance[own], shocks[:, own]
        )
        on_values[..., columns < fast] = on_fast * active + on_edges
    on_common = a - on_values
    shape = len(a), -1, STEP, len(columns)
    on_common, on_values = on_common.reshape(shape), on_values.reshape(shape)
    holed = np.asarray(sample.holes.pattern).any(axis=(1, 2))  # elsewhere the values are known
    owner, quarter = np.nonzero(on_common.any(axis=(2, 3)) | on_values.any(axis=(2, 3)) & holed)
    on_common, on_values = on_common[owner, quarter], on_values[owner, quarter]

    slow = columns >= fast
    on_u = np.zeros((len(owner), STEP, len(params.ar) - fast))
    on_u[..., columns[slow] - fast] = on_common[..., slow]
    on_factors = on_common @ params.loadings[columns, 1:]
    if sample.shift is not None and slow.any():
        shift = by_quarter(sample.shift[:, columns[slow] - fast])[quarter]
        on_factors += np.einsum("rjc,rjcf->rjf", on_common[..., slow], shift)
    on_Z = np.zeros((len(owner), STEP * params.factors + params.memory))
    for j in range(STEP):
        on_Z[:, month_slice(params, j + 1)] += on_factors[:, j]
    owners, pattern = (np.asarray(part)[quarter] for part in sample.holes[:2])
    on_slots = ((owners[..., None] == columns) * (pattern[..., 1:] @ on_values)).sum(axis=-1)
    return _Rows(owner, quarter, np.hstack([on_Z, on_slots]), on_u), unseen


def _beyond_the_data(
    a: np.ndarray, active: np.ndarray, psi: Any, variance: Any, shocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """``a·u`` in the fast series' inactive months: weights on ``u`` at the ends, and a variance.

    After the last active month ``n``, ``a·u = ψ b_{n+1} u_n + Σ b_t ε_t``, with ``b`` the
    ``discounted`` weights. Before the first, ``m``, ``a·u`` is regressed on ``u_m``: the slope is
    ``cov / var(u_m)``, and ``var(a·u) − slope·cov`` is left. ``shocks`` are the variances of ``ε``.
    Only white noise has such months between two active ones.
    """
    on_edges, time, series = np.zeros_like(a), np.arange(len(active))[:, None], np.arange(len(psi))
    some = active.any(axis=0)
    first = np.where(some, active.argmax(axis=0), len(time))
    last = len(time) - 1 - active[::-1].argmax(axis=0)
    unseen = np.tensordot(a**2, shocks * ((time >= first) & (time < last)), 2)
    if len(months := np.flatnonzero((after := a * (time > last)).any(axis=(0, 2)))):
        span = slice(last.min(), months[-1] + 1)
        on_shocks = discounted(after[:, span], psi)
        unseen += np.tensordot(on_shocks**2, (shocks * (time > last))[span], 2)
        own = series[last < months[-1]]
        on_edges[:, last[own], own] = on_shocks[:, last[own] - span.start, own]
    if len(months := np.flatnonzero((before := a * (time < first)).any(axis=(0, 2)))):
        span, usual = slice(months[-1] + 1), variance / (1 - psi**2)
        on_shocks = discounted(before[:, span], psi)
        unseen += np.tensordot(on_shocks**2, shocks[span], 2) + (psi * on_shocks[:, 0]) ** 2 @ usual
        cov = usual * np.sum(before[:, span] * psi ** (first - time[span]).clip(0), axis=1)
        at = first % len(time)  # a series with no active month has no slope
        slope = some * cov / (psi**2 * usual + shocks[at, series])
        on_edges[:, at, series] += slope
        unseen -= np.vecdot(slope, cov)
    return on_edges, unseen


def discounted(a: np.ndarray, psi: Any) -> np.ndarray:
    """From weights on an AR(1), along the second axis, to weights on its shocks.

    That is ``b_t = Σ ψᵏ a_{t+k}`` over ``k ≥ 0``. Each round doubles the terms that it has.
    """
    a, lag, largest = a.copy(), 1, np.abs(psi).max(initial=0.0)
    while lag < a.shape[1] and largest**lag > NEGLIGIBLE**2:
        a[:, :-lag] += psi**lag * a[:, lag:]
        lag *= 2
    return a


def _carry(
    params: Params, sample: Sample, shocks: np.ndarray, found: Filter, rows: _Rows, count: int
) -> np.ndarray:
    """The variances of ``count`` sums of ``rows``.

    A quarter adds ``Δ = g·s + on_new·ξ + on_shocks·ε`` to ``τ``, where ``g`` is ``on_z`` and
    ``on_u``, the weight on the ``u`` before the quarter. Then its totals are seen:

        v   ← v + 2 g·c + g C_ss g′ + on_new·on_new + Σ on_shocks² var(ε)
        C_w = (c + g C_ss) T′ + new
        v   ← v − C_y C_yy⁻¹ C_y′
        c   ← C_s − C_y C_yy⁻¹ C_ys

    ``C_w = (C_s, C_y)`` is the covariance of ``τ`` with ``w``, and ``new`` its part from ``ξ`` and
    ``ε``. In the last line ``s`` is the next state. ``precision`` is ``C_yy⁻¹``, and ``pull`` is
    ``−C_yy⁻¹ C_ys``.
    """
    quarters, outputs, _, n = found.output_weights.shape
    z, slow = found.C_zz.shape[1], slice(sample.fast, None)
    parts, psi = Partition(params.factors, z, n, outputs), np.asarray(params.ar[slow])
    starts = np.full(count, quarters)
    np.minimum.at(starts, rows.owner, rows.quarter)
    place = np.argsort(np.argsort(starts))  # so that the sums that have begun come first
    v, c = np.zeros(count), np.zeros((count, parts.size))
    for q in range(starts.min(initial=quarters), quarters):
        back, C_wz, C_su, pull, precision = _matrices(found, parts, q)
        live, here = np.sum(starts <= q), np.flatnonzero(rows.quarter == q)
        C_w = c[:live] @ back
        if len(here):
            own, on_Z, on_u = place[rows.owner[here]], rows.on_Z[here], rows.on_u[here]
            on_z, on_new = on_Z @ found.design[q], on_Z @ found.root[q]
            on_shocks = discounted(on_u, psi)
            on_u, with_shocks = psi * on_shocks[:, 0], on_shocks * shocks[STEP * q :][:STEP, slow]
            from_u = on_u @ C_su.T
            v[own] += (
                np.vecdot(on_z, 2 * (c[own, :z] + from_u[:, :z]) + on_z @ found.C_zz[q])
                + np.vecdot(on_u, 2 * c[own, z : z + n] + from_u[:, z : z + n])
                + np.vecdot(on_new, on_new)
                + np.vecdot(on_shocks, with_shocks).sum(axis=1)
            )
            with_Z = on_new @ found.root[q].T
            with_u = discounted(with_shocks[:, ::-1], psi)[:, ::-1]
            with_x = with_u.copy()
            for j in range(STEP):
                shift = 0.0 if sample.shift is None else sample.shift[STEP * q + j]
                loadings = params.loadings[slow, 1:] + shift
                with_x[:, j] += with_Z[:, month_slice(params, j + 1)] @ loadings.T
            with_sums = [(with_x * weights).sum(axis=1) for weights in found.output_weights[q, 1:]]
            new = np.hstack([with_Z @ found.handover[q].T, with_u[:, -1], *with_sums])
            C_w[own] += from_u @ back + on_z @ C_wz.T + new
        C_y = C_w[:, parts.size :]
        v[:live] -= np.vecdot(C_y @ precision, C_y)
        c[:live] = C_w[:, : parts.size] + C_y @ pull
    return v[place]


def _matrices(found: Filter, parts: Partition, q: int) -> tuple[np.ndarray, ...]:
    """A quarter's ``back``, ``C_wz``, ``C_su``, ``pull`` and ``precision``, each held whole."""
    z, n, s = parts.z, parts.n, parts.sizes
    if found.totals is None:
        T = found.handover[q] @ found.design[q]
        return T.T, T @ found.C_zz[q], np.zeros((z, 0)), np.zeros((0, z)), np.zeros((0, 0))
    w = [parts.size + n] if parts.whole else [*s, n]
    shapes = (s, w), (w, [z]), (s, [n]), ([n], s)
    *grids, precision = found.totals
    whole = [assembled(grid, q, *shape) for grid, shape in zip(grids, shapes, strict=True)]
    return *whole, precision[q]
