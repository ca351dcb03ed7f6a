"""Starting values by principal components, block by block, and least squares.

They are also the two-step estimates of Doz, Giannone and Reichlin (2011). Like the layout, they
are computed once, in NumPy, so that nothing has to compile.
"""

from typing import Any

import jax
import numpy as np
import scipy.linalg

from ssmjax.factor.fitting.m_step import Restrictions
from ssmjax.factor.model import STEP, YEAR, Params, Sample
from ssmjax.factor.sample.layout import usual_weights

LARGEST_ROOT = 0.98  # of the starting VAR
LARGEST_AR = 0.9
LARGEST_VALUE = 4.0  # standard deviations, under Scales
OWN_SHARE = 0.25  # of a series' variance, which ``uncopied`` leaves to its own shocks


def starting_values(
    sample: Sample, restrictions: Restrictions, template: Params, blocks: np.ndarray
) -> Params:
    """``blocks`` numbers each factor's block. Entries that are not free come from ``template``."""
    free = jax.device_get(restrictions.free)
    y, seen, spans = _observations(sample)
    r, span = len(blocks), np.asarray(sample.span)
    mean = (y * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    loads = (free.loadings | (np.asarray(template.loadings) != 0))[:, 1 : r + 1] & (
        seen.sum(0) > 0
    )[:, None]
    f = _components(_spread((y - mean) * seen, spans)[span], loads, blocks, sample.fast)
    f = np.pad(f, ((0, len(span) - len(f)), (0, 0)))
    held = np.asarray(template.loadings)[:, 1 : r + 1]
    for k in np.flatnonzero((held * loads).any(axis=0)):  # a fixed loading sets its factor's scale
        i = np.flatnonzero(held[:, k] * loads[:, k])[0]
        path = _weighted(f[:, [k]], usual_weights(*spans[i]))[seen[:, i], 0]
        f[:, k] *= path @ (y[seen[:, i], i] - mean[i]) / (path @ path) / held[i, k]

    z = np.hstack([np.ones((len(f), 1)), _lags(f, template.stacked // r)])
    loadings, ar = np.array(template.loadings), np.zeros(y.shape[1])
    variance = np.ones(y.shape[1])
    summed = {key: _weighted(z, usual_weights(*key)) for key in set(spans)}
    for i in np.flatnonzero(seen.any(axis=0)):
        X, own, rows = summed[spans[i]], free.loadings[i], seen[:, i]
        X, target = X[rows], y[rows, i] - X[rows] @ (loadings[i] * ~own)
        loadings[i, own] = np.linalg.lstsq(X[:, own], target)[0]
        u = np.zeros(len(y))
        u[rows] = target - X[:, own] @ loadings[i, own]
        if free.ar[i] and i < sample.fast and u.any():
            ar[i] = np.clip(u[1:] @ u[:-1] / (u @ u), -LARGEST_AR, LARGEST_AR)
        variance[i] = (
            (1 - ar[i] ** 2) * (u @ u) / rows.sum() / np.sum(usual_weights(*spans[i]) ** 2)
        )
    floor = np.asarray(restrictions.lowest_variance)
    if restrictions.tied:
        variance = floor * np.mean((variance / floor)[seen.any(axis=0)])
    dynamics = _autoregression(f[span], free, blocks)
    ar = np.clip(ar, restrictions.lowest_ar, restrictions.highest_ar)
    arrays: list[Any] = [loadings, ar, np.maximum(variance, floor), *dynamics]
    return Params(*arrays)


def uncopied(sample: Sample, restrictions: Restrictions) -> Restrictions:
    """With floors on the variances so high that no factor gains by copying a few series.

    A series keeps ``OWN_SHARE`` of its variance or, if that is less, the error of its own AR(1).
    """
    y, _, spans = _observations(sample)
    fast, pairs = sample.fast, np.asarray(sample.linked)[1:, : sample.fast]
    now, before = y[1:, :fast] * pairs, y[:-1, :fast] * pairs
    sizes = (now**2).sum(axis=0) * (before**2).sum(axis=0)
    explained = (now * before).sum(axis=0) ** 2 / np.where(sizes > 0, sizes, 1.0)
    floor = np.array([OWN_SHARE / np.sum(usual_weights(*span) ** 2) for span in spans])
    floor[:fast] = np.minimum(floor[:fast], 1 - explained)
    raised: Any = np.maximum(restrictions.lowest_variance, floor)
    return restrictions if restrictions.tied else restrictions._replace(lowest_variance=raised)


def _observations(sample: Sample) -> tuple[np.ndarray, np.ndarray, list[tuple[int, bool]]]:
    """All values by month, where they are seen, and each series' (period, whether a level)."""
    totals, fast = sample.totals, sample.fast
    y, seen = np.zeros(sample.active.shape), np.array(sample.active)
    y[:, :fast], seen[:, fast:] = sample.values, False
    y[STEP - 1 :: STEP, fast:], seen[STEP - 1 :: STEP, fast:] = totals.values, totals.observed
    lengths = np.where(totals.annual, YEAR, STEP).tolist()
    spans = [(1, True)] * fast + list(zip(lengths, (totals.direct > 0).tolist(), strict=True))
    if sample.scales is not None:  # or the components would be those of a few months
        variance = np.asarray(sample.scales.volatility)[:, None] ** 2
        squared = {key: usual_weights(*key) ** 2 for key in set(spans)}
        excess = {key: _weighted(variance - 1, w / w.sum()) for key, w in squared.items()}
        y = y / np.sqrt(1 + np.hstack([excess[key] for key in spans]))
        y = y.clip(-LARGEST_VALUE, LARGEST_VALUE)
    return y, seen, spans


def _weighted(z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.column_stack([np.convolve(column, weights)[: len(z)] for column in z.T])


def _spread(y: np.ndarray, spans: list[tuple[int, bool]]) -> np.ndarray:
    """Share each slow value out over the months that make it, keeping its size."""
    spread = y.copy()
    for i, (length, level) in enumerate(spans):
        if length > 1:
            weights = usual_weights(length, level)
            spread[:, i] = _weighted(y[::-1, [i]], weights * length / weights.sum())[::-1, 0]
    return spread


def _components(x: np.ndarray, loads: np.ndarray, blocks: np.ndarray, fast: int) -> np.ndarray:
    """Each block's leading components of what the blocks before it have left, widest first."""
    f = np.zeros((len(x), len(blocks)))
    x = x.copy()
    members = {block: loads[:, blocks == block].any(axis=1) for block in np.unique(blocks)}
    for block in sorted(members, key=lambda block: -members[block].sum()):
        own, columns = np.flatnonzero(blocks == block), np.flatnonzero(members[block])
        monthly = columns[columns < fast]
        part = x[:, monthly if len(monthly) >= len(own) else columns]
        if part.shape[1] < len(own) or not part.any():
            # Nothing to go on: any distinct, non-degenerate paths will do.
            vectors = np.cos(np.outer(np.arange(len(x)), own + 1.0)) * np.sqrt(2 / len(x))
        else:
            vectors = scipy.linalg.svd(part, full_matrices=False)[0][:, : len(own)]
        f[:, own] = vectors * np.sqrt(len(x))
        x[:, columns] -= vectors @ (vectors.T @ x[:, columns]) * (x[:, columns] != 0)
    return f


def _lags(f: np.ndarray, count: int, first: int = 0) -> np.ndarray:
    return np.hstack([np.pad(f, ((k, 0), (0, 0)))[: len(f)] for k in range(first, first + count)])


def _autoregression(f: np.ndarray, free: Params, blocks: np.ndarray) -> tuple[np.ndarray, ...]:
    """A stable least-squares VAR, and the leading shocks of each block."""
    r, width = free.transition.shape
    X, A = _lags(f, width // r, first=1), np.zeros((r, width))
    for k, own in enumerate(np.asarray(free.transition)):
        A[k, own] = np.linalg.lstsq(X[:, own], f[:, k])[0]
    radius = np.abs(np.linalg.eigvals(np.vstack([A, np.eye(width - r, width)]))).max()
    if radius > LARGEST_ROOT:
        A *= np.repeat((LARGEST_ROOT / radius) ** np.arange(1, width // r + 1), r)
    shocks, root = f - X @ A.T, np.zeros(free.shock_root.shape)
    for block in np.unique(blocks):
        own = blocks == block
        columns = np.asarray(free.shock_root)[own].any(axis=0)
        _, sizes, vectors = scipy.linalg.svd(shocks[:, own] / np.sqrt(len(f)), full_matrices=False)
        root[np.ix_(own, columns)] = (vectors.T * sizes)[:, : columns.sum()]
    return A, root
