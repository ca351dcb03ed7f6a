"""The factor model as a plain ``StateSpace``: for export, and as a check on the kernel.

The states are the stacked factors, every series' ``u``, and two running sums for each series whose
observations span several months: one for the total due next and one for the total after it. Where
a hole is in changes over a year, the first sum waits out the year in states of its own.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ssmjax.factor.model import STEP, Params, Sample
from ssmjax.factor.sample.aggregation import linearised_totals, month_weights
from ssmjax.factor.sample.layout import FastSeries
from ssmjax.kalman import StateSpace


def dense_form(
    params: Params, sample: Sample, fast: Sequence[FastSeries], months: slice, series: np.ndarray
) -> tuple[StateSpace, np.ndarray]:
    """The model and its observations, for these ``months`` and these ``series`` in this order.

    No earlier month may hold an observation. A later one that has a noisy reading is added.
    """
    noise = np.zeros(len(series))
    if sample.noise is not None:
        last = np.flatnonzero(np.any(sample.noise, axis=1))[-1]
        months = slice(months.start, max(months.stop, last + 1))
        noise = np.pad(sample.scaled_noise(), ((0, 0), (0, sample.shares.shape[1])))[months, series]
    y, now, later, closes = (a[:, series] for a in _monthly_schedule(sample, fast))
    loadings, ar, variance = (np.asarray(a)[series] for a in params[:3])
    A, L = map(np.asarray, params.companion())
    m, count = len(A), len(series)
    path = np.hstack([loadings[:, 1:], np.zeros((count, m - params.stacked)), np.eye(count)])
    paths = path[None]
    if sample.shift is not None:
        shift = np.pad(sample.shift, ((0, 0), (sample.fast, 0), (0, m + count - params.stacked)))
        paths = path + shift[:, series]
    summed = np.flatnonzero((later != 0).any(axis=0) | ~closes.all(axis=0))
    free, due = m + count, m + count + np.arange(len(summed))
    following = due + len(summed)
    waits = [fast[i].lag - 1 if i < len(fast) else 0 for i in series[summed]]
    edges = free + 2 * len(summed) + np.cumsum([0, *waits])
    size = edges[-1]
    varying = len(summed) or sample.scales is not None
    periods = len(y) if varying else 1

    design, transition = np.zeros((periods, count, size)), np.zeros((periods, size, size))
    now, later, closes = now[:periods], later[:periods], closes[:periods]
    design[:, :, :free], design[:, summed, due] = now[:, :, None] * paths, 1.0
    transition[:, :free, :free] = scipy.linalg.block_diag(A, np.diag(ar))
    stays, intercept = ~closes[:, summed], np.zeros((periods, size))
    transition[:, due, due] = transition[:, following, following] = stays
    transition[:, due, following] = ~stays
    for states, weights in (due, np.where(closes, later, now)), (following, later * ~closes):
        transition[:, states, :free] = weights[:, summed, None] * paths[:, summed]
        intercept[:, states] = (weights * loadings[:, 0])[:, summed]
    for state, start, stop in zip(due, edges, edges[1:], strict=False):
        line = [state, *range(start, stop)]
        for array in transition, intercept:
            array[:, line] = np.roll(array[:, line], -1, axis=1)
        transition[:, line[:-1], line[1:]] = 1.0
    selection = scipy.linalg.block_diag(L, np.diag(np.sqrt(variance)))
    selection = np.pad(selection, ((0, size - free), (0, 0)))

    stationary = np.asarray(params.stationary_cov()), np.diag(variance / (1 - ar**2))
    mean, cov = np.zeros(size), np.pad(scipy.linalg.block_diag(*stationary), (0, size - free))
    state_cov = np.eye(selection.shape[1])
    if sample.scales is not None:
        # Each row's shocks lead to the next month, and those of the first come before it.
        common = np.asarray(sample.scales.volatility)[:, None].repeat(L.shape[1], axis=1) ** 2
        sizes = np.hstack([common, np.asarray(sample.inflation())[:, series]])
        cov += (selection * (sizes[0] - 1)) @ selection.T
        state_cov = np.roll(sizes, -1, axis=0)[:, None] * state_cov
    for month in range(months.start if varying else 0):
        T, shocks = transition[month], state_cov if sample.scales is None else state_cov[month]
        mean = intercept[month] + T @ mean
        cov = T @ cov @ T.T + selection @ shocks @ selection.T
    pick = months if varying else 0
    model = StateSpace(
        design=design[pick],
        obs_intercept=(now * loadings[:, 0])[pick],
        obs_var=noise,
        transition=transition[pick],
        state_intercept=intercept[pick],
        selection=selection,
        state_cov=state_cov if state_cov.ndim == 2 else state_cov[months],
        initial_mean=mean,
        initial_cov=(cov + cov.T) / 2,
    )
    return model, y[months]


def _monthly_schedule(sample: Sample, fast: Sequence[FastSeries]) -> list[np.ndarray]:
    """For all series by month: the observations, the two weights, and where a total closes."""
    shape, ends = sample.active.shape, slice(STEP - 1, None, STEP)
    y, now, later, closes = (
        np.full(shape, np.nan),
        np.ones(shape),
        np.zeros(shape),
        np.zeros(shape, bool),
    )
    for i, series in enumerate(fast):
        y[:, i] = series.observations()
        now[:, i], later[:, i], closes[:, i] = series.schedule()
    slow = slice(len(fast), None)
    y[ends, slow] = np.where(sample.totals.observed, linearised_totals(sample), np.nan)
    now[:, slow], later[:, slow] = month_weights(sample)
    closes[ends, slow] = sample.totals.closes
    return [y, now, later, closes]
