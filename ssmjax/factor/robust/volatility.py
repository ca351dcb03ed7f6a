"""The common scale of each month's shocks, from the cross-section of the series' own surprises.

It needs no factor model, so it is found once for a panel, in NumPy, and estimation takes it as
given. A month is calm, with a scale of 1, or turbulent. The log scale jumps now and then, and
otherwise decays (after Lenza and Primiceri, 2022). That is a hidden Markov chain on a grid, which
lets a month with few observations lean on the one before.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ssmjax.factor.model import YEAR

FEWEST_SHOCKS = 12  # for a series to have a usual size
CLIP = 6.0  # median absolute deviations, beyond which a value has no more say in the AR(1)
EXTREME = 4.5  # times the usual size, in the median series
FEW_SERIES = 12  # below this, that median is noisier and the bar rises
QUORUM = 3, 0.2  # the number and the share of the series that must say so, if the panel has them
DEGREES = 5.0  # of freedom of a surprise
MEDIAN_SIZE = 0.7266868438004226  # of such a Student-t variable
CORRELATION = 0.05  # between two series' evidence, so many series count as twenty at most
PERSISTENCE = 0.8  # of the log scale, from month to month
WOBBLE = 0.25  # the standard deviation around that decay
JUMP = 0.01  # the chance of a jump in any month
TURBULENT = 2.0  # the scale from which a month is no guide to calm times
LEVELS = np.append(0.0, np.arange(0.3, 5.5, 0.1))  # of the log scale


def surprises(values: np.ndarray) -> np.ndarray:
    """Each column's absolute AR(1) shocks over their median. NaN where there is none."""
    sizes, pairs = np.full(values.shape, np.nan), ~np.isnan(values[1:] + values[:-1])
    if not (long := pairs.sum(axis=0) >= FEWEST_SHOCKS).any():
        return sizes
    now, before = (np.where(pairs, own, np.nan)[:, long] for own in (values[1:], values[:-1]))
    now, before = np.array([now, before]) - _median(now)
    spread = _median(np.abs(now))
    y, x = (np.nan_to_num(own.clip(-CLIP * spread, CLIP * spread)) for own in (now, before))
    shocks = (
        now - (y * x).sum(axis=0) / np.where(x.any(axis=0), (x * x).sum(axis=0), np.nan) * before
    )
    shocks = np.abs(shocks - _median(shocks))
    usual = _median(shocks)
    sizes[1:, long] = shocks / np.where(usual > 1e-9 * spread, usual, np.nan)
    return sizes


def _median(values: np.ndarray) -> np.ndarray:
    """Of each column, without its NaNs. It is much quicker than ``np.nanmedian``."""
    count = np.sum(~np.isnan(values), axis=0)
    middle = np.array([count - 1, count]) // 2
    return np.take_along_axis(np.sort(values, axis=0), middle, axis=0).mean(axis=0)


def extreme_months(sizes: np.ndarray) -> np.ndarray:
    """Where the median of the ``surprises`` is far beyond anything in ordinary recessions.

    The bar rises where few series speak, and at a ragged edge: the first to report are alike.
    """
    counts, nearby, quorum = _attendance(sizes)
    seen, extreme = np.sum(sizes > EXTREME, axis=1) >= quorum, np.zeros(len(sizes), bool)
    reporting = counts / np.maximum(nearby, 1)
    bar = EXTREME * np.sqrt(np.maximum(FEW_SERIES / counts[seen], 1.0)) / reporting[seen] ** 0.2
    extreme[seen] = np.nanmedian(sizes[seen], axis=1) > bar
    return extreme


def volatility(sizes: np.ndarray) -> np.ndarray:
    """Each month's scale: 1 if it is more likely calm than not, or else from its mean log.

    Before the first surprise it is 1, and after the last it decays to 1. A month of the ragged
    edge in which few series are out, and too few are extreme, says nothing: they may be outliers.
    """
    counts, nearby, quorum = _attendance(sizes)
    extremes, few = np.sum(sizes > EXTREME, axis=1), counts < np.maximum(nearby / 2, 2 * quorum)
    edge = np.logical_and.accumulate(((counts < nearby) | (counts == 0))[::-1])[::-1]
    alone = (extremes > 0) & (extremes < quorum) & few & edge
    sizes = np.where(alone[:, None], np.nan, sizes)
    counts = np.sum(~np.isnan(sizes), axis=1)
    if not counts.any():
        return np.ones(len(sizes))
    first, last = np.flatnonzero(counts)[[0, -1]]
    seen, counts = sizes[first : last + 1], counts[first : last + 1]
    squares = np.nan_to_num(seen * MEDIAN_SIZE) ** 2 / DEGREES
    tails = np.column_stack([np.log1p(squares * np.exp(-2 * h)).sum(axis=1) for h in LEVELS])
    evidence = -np.outer(counts, LEVELS) - (DEGREES + 1) / 2 * tails
    evidence /= 1 + CORRELATION * (counts[:, None] - 1)
    chances = _smoothed(np.exp(evidence - evidence.max(axis=1, keepdims=True)))
    logs = np.where(chances[:, 0] < 0.5, chances @ LEVELS, 0.0)
    ahead = logs[-1] * PERSISTENCE ** np.arange(1, len(sizes) - last)
    return np.exp(np.concatenate([np.zeros(first), logs, ahead]))


def turbulence(scale: np.ndarray) -> np.ndarray:
    """``κ``, which rises from 0 to 1 with a month's scale."""
    return np.maximum(1 - TURBULENT / scale, 0.0)


def _attendance(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By month: the series that are out, the most within a year, and how many make a crisis."""
    counts = np.sum(~np.isnan(sizes), axis=1)
    nearby = sliding_window_view(np.pad(counts, YEAR), 2 * YEAR + 1).max(axis=1)
    number, share = QUORUM
    return counts, nearby, np.maximum(np.minimum(number, nearby // 2 + 1), share * nearby)


def _smoothed(likelihoods: np.ndarray) -> np.ndarray:
    """The forward and backward passes of the chain, which starts calm."""
    moves = np.exp(-0.5 * ((LEVELS - PERSISTENCE * LEVELS[:, None]) / WOBBLE) ** 2)
    moves[:, 0] *= 5  # the calm level stands for all those below the next
    moves[0, 1:] = 0.0
    moves = (1 - JUMP) * moves / moves.sum(axis=1, keepdims=True) + JUMP / len(LEVELS)
    chances, prior = likelihoods.copy(), moves[0]
    for row in chances:
        row *= prior
        row /= row.sum()
        prior = row @ moves
    for month in range(len(chances) - 2, -1, -1):
        chances[month] *= moves @ (chances[month + 1] / (chances[month] @ moves))
    return chances
