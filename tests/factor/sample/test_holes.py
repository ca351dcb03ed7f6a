"""Levels after holes in second differences and in changes over a year, against the dense law."""

import jax
import numpy as np
import pytest

from ssmjax.factor.kernel.smoother import smooth
from ssmjax.factor.sample.layout import FastSeries, lay_out, with_slots

from .. import oracle
from ..oracle import MONTHS

KINDS = [(2, 1), (1, 12), (1, 4), (1, 1)]  # differences, and the lag of each
loglikelihood = jax.jit(lambda params, sample: smooth(params, sample).loglikelihood)


def observed(levels, differences, lag):
    """Each level less the last one, or the line through two, and its weights on the changes."""
    time, rows, y = np.arange(MONTHS), [], []
    on_changes = np.linalg.matrix_power(
        np.linalg.inv(np.eye(MONTHS) - np.eye(MONTHS, k=-lag)), differences
    )
    for start in range(lag):
        seen = time[start::lag][~np.isnan(levels[start::lag])]
        for k in range(differences, len(seen)):
            used, weights = seen[k - differences : k + 1], np.array([-1.0, 1.0])
            if differences == 2:
                ratio = (used[2] - used[1]) / (used[1] - used[0])
                weights = np.array([ratio, -1 - ratio, 1.0])
            rows.append(weights @ on_changes[used])
            y.append(weights @ levels[used])
    return np.array(rows), np.array(y)


@pytest.mark.parametrize("white", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_likelihood_uses_every_level(seed, white):
    rng, fast, rows, y = np.random.default_rng(seed), [], [], []
    for i, (differences, lag) in enumerate(KINDS):
        levels = np.where(rng.random(MONTHS) < 0.25, np.nan, rng.normal(size=MONTHS))
        levels[:seed], levels[seed : seed + 2] = np.nan, [0.3, -0.2]
        fast.append(FastSeries(levels, differences, lag=lag))
        weights, values = observed(levels, differences, lag)
        np.testing.assert_allclose(np.sort(fast[-1].observations())[: len(values)], np.sort(values))
        rows.append(np.kron(weights, np.eye(len(KINDS))[i]))
        y.append(values)
    sample = with_slots(lay_out(fast, [], white=white), 16, 10)
    case = oracle.Case(sample, np.vstack(rows), np.concatenate(y))
    params = oracle.random_params(rng, len(KINDS), factors=1, white=white)
    assert sample.observations() == len(case.y)
    assert loglikelihood(params, sample) == pytest.approx(oracle.loglikelihood(params, case), 1e-9)


@pytest.mark.parametrize(("differences", "lag"), KINDS)
def test_no_dropped_change_is_bridged(differences, lag):
    levels, dropped = np.random.default_rng(0).normal(size=MONTHS), np.arange(MONTHS) == 20
    levels[20] = np.nan
    sample = lay_out([FastSeries(levels, differences, dropped, lag)], [])
    assert not sample.active[20, 0]
    assert sample.observations() == MONTHS - differences * lag - differences - 1
