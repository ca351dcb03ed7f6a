"""Mixed precision ends where double does, and gives way to it when single precision fails."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ssmjax as sj
from ssmjax.factor.fitting import mixed
from ssmjax.models.results.fit import queries_of

from .tiny import MODEL, simulate

pytestmark = pytest.mark.xdist_group("realtime")


@pytest.fixture(scope="module")
def panels():
    return [simulate(seed).as_of("2019-06-20") for seed in range(3)]


def fitted(panels, model=MODEL, **options):
    return sj.fit_many(model, panels, workers=1, **options).fits


@pytest.fixture(scope="module")
def double(panels):
    return fitted(panels, precision="double")


@pytest.mark.parametrize("chunk", [1, 2])
def test_it_reaches_the_same_maximum(panels, double, chunk):
    for fit, exact in zip(fitted(panels, precision="mixed", chunk=chunk), double, strict=True):
        assert fit.converged
        assert_array_equal(fit.history[:5], fit.history[:5].astype(np.float32))
        assert fit.history[-1] == pytest.approx(fit.loglikelihood, rel=1e-12)
        assert fit.loglikelihood == pytest.approx(exact.loglikelihood, abs=1e-3)
        assert_allclose(fit.loadings, exact.loadings, atol=1e-3)
        assert all(array.dtype == np.float64 for array in queries_of(fit).record.params)


def test_a_small_model_is_left_in_double(panels, double):
    assert_array_equal(fitted(panels)[0].history, double[0].history)


def test_the_last_steps_are_double_at_any_limit(panels):
    (fit,) = fitted(panels[:1], precision="mixed", max_iter=7)
    rounded = fit.history == fit.history.astype(np.float32)
    assert rounded.tolist() == [True] * 4 + [False] * 3


def test_a_fixed_loading_keeps_its_digits(panels):
    model = sj.DynamicFactor(factors=1, fixed_loadings={("a", "factor"): 0.7})
    (fit,) = fitted(panels[:1], model, precision="mixed")
    assert fit.loadings.at["a", "factor"] == 0.7


@pytest.mark.parametrize("fault", [np.nan, 1.1], ids=["not finite", "another likelihood"])
def test_it_falls_back_to_double(panels, double, monkeypatch, fault):
    def spoilt(state, problem):
        state, problem = rounded(state, problem)
        sample = problem.sample._replace(values=problem.sample.values * np.float32(fault))
        return state, problem._replace(sample=sample)

    rounded = mixed.in_single
    monkeypatch.setattr(mixed, "in_single", spoilt)
    assert_array_equal(fitted(panels, precision="mixed")[0].history, double[0].history)


def test_an_unknown_precision_is_refused(panels):
    with pytest.raises(sj.InputError, match="precision"):
        fitted(panels, precision="half")
