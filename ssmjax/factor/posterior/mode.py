"""The posterior mode: smooth, re-linearise and reweigh until nothing moves.

One pass is compiled. The loop around it runs on the host, which keeps that program small, and lets
it also serve ``variances``.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssmjax.factor.kernel.score import score
from ssmjax.factor.kernel.smoother import smooth
from ssmjax.factor.model import STEP, Params, Sample, Scales, by_month, month_slice
from ssmjax.factor.posterior.paths import Paths, mean_paths
from ssmjax.factor.posterior.variances import Filter, filter_of
from ssmjax.factor.robust.crisis import loading_shift
from ssmjax.factor.robust.weights import reweighted
from ssmjax.factor.sample.aggregation import month_weights, shares_of
from ssmjax.kalman.numerics.linalg import diagonal

SETTLED = 1e-10  # the largest move in a month's share at which the linearisation is final
MOST_PASSES = 200
NEAR = 1e-2  # such a move, below which the passes are nearly linear and can be extrapolated
REMEMBERED = 4  # earlier passes, to that end
STEADY = 1e-2  # the largest move in a log weight at which the weights are final
MOST_REWEIGHTINGS = 30
FIRST_REWEIGHTINGS = 6  # before the loadings in a crisis are found


class Pass(NamedTuple):
    """What one run of the smoother finds. ``shares`` and ``weights`` are those for the next."""

    paths: Paths
    factor_variances: Float[Array, "months factors"]
    loglikelihood: Float[Array, ""]
    shares: Float[Array, "months slow"]
    weights: Float[Array, "months series"] | None
    month_weights: tuple[Array, Array]
    filter: Filter


class Mode(NamedTuple):
    """The paths, the linearisation and scales that gave them, and how far that would yet move."""

    paths: Paths
    factor_variances: Float[Array, "months factors"]
    loglikelihood: Float[Array, ""]
    shares: Float[Array, "months slow"]
    scales: Scales | None
    movement: float


def smoothing_pass(params: Params, sample: Sample) -> Pass:
    if sample.scales is None:
        smoothed, weights = smooth(params, sample), None
    else:
        found = score(params, sample)
        smoothed, weights = found.smoothed, reweighted(sample.weights, found.on_weights)
    paths, variances = mean_paths(params, sample, smoothed), diagonal(smoothed.cov)
    months = [variances[:, month_slice(params, j + 1, params.factors)] for j in range(STEP)]
    return Pass(
        paths,
        by_month(jnp.stack(months, axis=1)),
        smoothed.loglikelihood,
        shares_of(sample, paths.series[:, sample.fast :]),
        weights,
        month_weights(sample),
        filter_of(sample, smoothed),
    )


def posterior_mode(
    params: Params,
    sample: Sample,
    run: Callable[[Params, Sample], Pass] = jax.jit(smoothing_pass),  # noqa: B008
    *,
    held: bool = False,
    crisis: bool = True,
) -> Mode:
    """A linear model without ``Scales`` takes one pass. ``held`` takes the scales as they are.

    Without ``crisis`` the loadings do not shift, as in estimation.
    """
    params = jax.device_get(params)
    if (scales := sample.scales) is None or held:
        return _settle(params, sample, run, 0)[0]
    sample = unshifted(params, sample)
    if not crisis:
        mode = _settle(params, sample, run, MOST_REWEIGHTINGS)[0]
        return mode._replace(scales=mode.scales and mode.scales._replace(shift=None))
    mode, weights = _settle(params, sample, run, FIRST_REWEIGHTINGS, roughly=True)
    assert mode.scales is not None
    sample = sample._replace(shares=mode.shares, scales=mode.scales)
    factors, series = np.asarray(mode.paths.factors), np.asarray(mode.paths.series)
    shift: Any = loading_shift(params, sample, factors, series, weights)
    # What looked like a slow series' outlier may have been its loadings.
    kept: Any = np.where(np.arange(len(params.ar)) < sample.fast, mode.scales.weights, 1.0)
    sample = sample._replace(scales=Scales(scales.volatility, kept, shift))
    return _settle(params, sample, run, MOST_REWEIGHTINGS)[0]


def unshifted(params: Params, sample: Sample) -> Sample:
    """A robust sample with a shift of zero, and so in the shapes that the mode's passes take."""
    zero: Any = np.zeros((*sample.shares.shape, params.stacked))
    return sample._replace(scales=sample.scales and sample.scales._replace(shift=zero))


def _settle(
    params: Params, sample: Sample, run: Callable, reweightings: int, roughly: bool = False
) -> tuple[Mode, tuple]:
    """The mode, and the months' weights in the totals. ``roughly`` waits only for the weights."""
    tried: list[tuple[np.ndarray, np.ndarray]] = []
    for done in range(MOST_PASSES):
        found = jax.device_get(run(params, sample)._replace(filter=None))
        movement = float(np.max(np.abs(found.shares - sample.shares), initial=0.0))
        shares = found.shares if roughly else sample.shares
        mode = Mode(*found[:3], shares, sample.scales, movement)  # type: ignore[call-arg]
        if done < reweightings and np.abs(np.log(found.weights / sample.weights)).max() > STEADY:
            sample = sample._replace(shares=found.shares).weighted(found.weights)
        elif roughly or not movement > SETTLED:
            break
        else:
            reweightings, tried = 0, [*tried[-REMEMBERED:], (found.shares, found.shares - shares)]
            sample = sample._replace(
                shares=_extrapolated(tried) if movement < NEAR else found.shares
            )
    return mode, found.month_weights


def _extrapolated(tried: list[tuple[np.ndarray, np.ndarray]]) -> Any:
    """Anderson's mixing: of the shares that were found, the mean whose moves would be least."""
    found, moves = map(np.array, zip(*tried, strict=True))
    changes = (moves[:-1] - moves[-1]).reshape(len(tried) - 1, moves[-1].size)
    mix = np.linalg.lstsq(changes.T, -moves[-1].ravel(), 1e-10)[0]
    return found[-1] + np.tensordot(mix, found[:-1] - found[-1], 1)
