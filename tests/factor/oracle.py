"""Small random panels with every kind of gap, and their joint Gaussian law written out in full."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.stats

from ssmjax.factor.model import Params, Scales
from ssmjax.factor.sample.layout import FastSeries, SlowSeries, lay_out

MONTHS = 48


def random_params(rng, series, factors=2, lags=1, loading_lags=0, shocks=None, white=False):
    return Params(
        loadings=rng.normal(size=(series, 1 + factors * (loading_lags + 1))) * 0.6,
        ar=rng.uniform(-0.7, 0.9, series) * (not white),
        variance=rng.uniform(0.2, 1.0, series),
        transition=rng.uniform(-0.8, 0.8, (factors, factors * lags)) / (factors * lags),
        shock_root=np.eye(factors, shocks) + 0.3 * rng.normal(size=(factors, shocks or factors)),
    )


class Case(NamedTuple):
    sample: object
    rows: np.ndarray  # each observation's weights on the (months, series) paths
    y: np.ndarray
    read: np.ndarray | None = None  # over (months, fast): whose noise each observation has


def random_case(rng, fast=4, slow=(), holes=0.2, white=False, padding=0, noisy=False):
    """``slow`` lists (months per period, kind, last). Odd fast series are given as levels.

    If ``noisy``, each fast series ends in a reading, and the even ones have others before it.
    """
    count, rows, y, read = fast + len(slow), [], [], []
    fast_series, slow_series = [], []

    def add(series, weights, value, month=-1):
        read.append(np.outer(time == month, np.arange(fast) == series).ravel())
        rows.append(np.outer(weights, np.eye(count)[series]).ravel())
        y.append(value)

    time = np.arange(MONTHS)
    for i in range(fast):
        values = rng.normal(size=MONTHS)
        values[rng.random(MONTHS) < holes] = np.nan
        values[: rng.integers(0, 8)] = values[MONTHS - rng.integers(1, 8) :] = np.nan
        seen = np.flatnonzero(~np.isnan(values))
        noise = None
        if noisy:
            noise = np.zeros(MONTHS)
            noise[seen[-1:] if i % 2 else seen[::-7]] = rng.uniform(0.05, 2)
        fast_series.append(FastSeries(values, cumulated=bool(i % 2), noise=noise))
        for k, t in enumerate(seen):
            if not i % 2:
                add(i, time == t, values[t], t)
            elif k:
                add(i, (time > seen[k - 1]) & (time <= t), values[t] - values[seen[k - 1]], t)
    for i, (length, kind, last) in enumerate(slow, start=fast):
        ends = time[length - 1 :: length]
        ends = np.delete(ends, [2] if length == 12 else [0, 4, 5, 9, 15])
        values, published = np.full(MONTHS, np.nan), np.isin(time, ends)
        mean = [(time == t) if last else ((time > t - length) & (time <= t)) / length for t in ends]
        cumulated = [np.cumsum(weights[::-1])[::-1] for weights in mean]
        for k, t in enumerate(ends):
            if kind == "level":
                weights = mean[k]
            elif kind == "change" and k:
                weights = length * (cumulated[k] - cumulated[k - 1])
            elif kind == "triangular" and t >= length:
                weights = np.maximum(length - np.abs(time - (t - length + 1)), 0)
            else:
                continue
            values[t] = rng.normal() * 2
            add(i, weights, values[t])
        slow_series.append(SlowSeries(values, length, kind, published, last))
    blank = np.full(padding, np.nan)
    fast_series = [one._replace(values=np.r_[one.values, blank]) for one in fast_series]
    slow_series = [
        one._replace(values=np.r_[one.values, blank], published=np.r_[one.published, blank == 0])
        for one in slow_series
    ]
    sample = lay_out(fast_series, slow_series, white=white)
    return Case(sample, np.array(rows), np.array(y), np.array(read))


def observed_cov(case, cov):
    """Of ``y``, from that of the paths."""
    noise, scales = case.sample.noise, case.sample.scales
    if noise is None:
        return case.rows @ cov @ case.rows.T
    noise = noise * (1 if scales is None else scales.volatility[:, None] ** 2)
    return case.rows @ cov @ case.rows.T + np.diag(case.read @ noise.ravel())


def with_scales(rng, case, params):
    """The case with a turbulent spell, outliers and shifted loadings, all over the place."""
    months, series = case.sample.active.shape
    volatility = np.where(rng.random(months) < 0.3, rng.uniform(1, 8, months), 1.0)
    weights = np.where(
        rng.random((months, series)) < 0.2, rng.uniform(0.02, 1, (months, series)), 1
    )
    shift = rng.normal(size=(*case.sample.shares.shape, params.stacked)) * 0.3
    scales = Scales(volatility, weights, shift * (volatility > 2)[:, None, None])
    return case._replace(sample=case.sample._replace(scales=scales))


def prior(params, months=MONTHS, sample=None):
    """The mean and covariance of all paths, month after month, their covariance with f, and f's
    variances. Everything is written as a sum of independent shocks."""
    params = Params(*map(np.asarray, params))
    r, width, count = params.factors, params.memory, len(params.ar)
    theta = np.zeros((months, count, width))
    theta[..., : params.stacked] = params.loadings[:, 1:]
    volatility, sizes = np.ones(months), np.ones((months, count))
    if sample is not None and sample.scales is not None:
        volatility, weights, shift = sample.scales
        sizes = volatility[:, None] / np.sqrt(weights)
        for i in range(sample.fast):
            sizes[: sample.active[:, i].argmax(), i] = 1.0
        if shift is not None:
            theta[:, sample.fast :, : params.stacked] += shift
    A = np.eye(width, k=-r)
    A[:r, : params.transition.shape[1]] = params.transition
    Q = np.zeros_like(A)
    Q[:r, :r] = params.shock_root @ params.shock_root.T
    powers = [np.linalg.matrix_power(A, k) for k in range(months + 1)]
    time = range(months)
    on_shocks = np.block([[powers[t - s] * (s <= t) for s in range(-1, months)] for t in time])
    shocks = [scipy.linalg.solve_discrete_lyapunov(A, Q), *(Q * s**2 for s in volatility)]
    stacked = on_shocks @ scipy.linalg.block_diag(*shocks) @ on_shocks.T
    design = scipy.linalg.block_diag(*theta)
    cov = design @ stacked @ design.T
    for i, (ar, variance) in enumerate(zip(params.ar, params.variance, strict=True)):
        own = np.tril(scipy.linalg.toeplitz(ar ** np.arange(months + 1)))[1:]
        own = own * np.append(1 / np.sqrt(1 - ar**2), sizes[:, i])
        cov[i::count, i::count] += variance * own @ own.T
    pick = np.kron(np.eye(months), np.eye(r, width))
    with_factors, variances = pick @ stacked @ design.T, np.diag(pick @ stacked @ pick.T)
    return np.tile(params.loadings[:, 0], months), cov, with_factors, variances.reshape(months, r)


def loglikelihood(params, case):
    mean, cov, *_ = prior(params, sample=case.sample)
    root = np.linalg.cholesky(observed_cov(case, cov))
    law = scipy.stats.multivariate_normal(
        case.rows @ mean, scipy.stats.Covariance.from_cholesky(root)
    )
    return law.logpdf(case.y)


def posterior(params, case):
    """The mean and covariance of the paths, and the factors' mean and variance, given y."""
    mean, cov, with_factors, variances = prior(params, sample=case.sample)
    inverse = np.linalg.inv(observed_cov(case, cov))
    surprise = case.rows.T @ inverse @ (case.y - case.rows @ mean)
    explained = case.rows.T @ inverse @ case.rows
    factor_variance = variances - np.diag(with_factors @ explained @ with_factors.T).reshape(
        MONTHS, -1
    )
    return (
        (mean + cov @ surprise).reshape(MONTHS, -1),
        cov - cov @ explained @ cov,
        (with_factors @ surprise).reshape(MONTHS, -1),
        factor_variance,
    )
