"""Each method, from each kind of start, estimates from the data that it is given."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj
from ssmjax.models.state.settings import METHODS

from ..simulated import simulate

pytestmark = pytest.mark.xdist_group("simulated")
MODEL = sj.DynamicFactor(factors=1)
OLD = simulate(1)[0].as_of("2019-11-25")
NEW = OLD.replace(monthly=simulate(2)[0].as_of("2019-11-25").monthly)  # GDP now loads on nothing


@pytest.fixture(scope="module")
def earlier():
    return {method: MODEL.fit(OLD, method=method) for method in ("auto", "pca")}


@pytest.mark.parametrize("method", METHODS)
def test_a_start_leads_to_the_estimates_of_the_new_data(earlier, method):
    cold = MODEL.fit(NEW, method=method)
    assert np.abs(cold.loadings - earlier["auto"].loadings).max(axis=None) > 0.05
    warm = [MODEL.fit(NEW, method=method, start=start) for start in earlier.values()]
    for options in {"warm_start": True}, {"start": earlier["auto"]}:
        warm.append(sj.fit_many(MODEL, [OLD, NEW], method=method, workers=1, **options).fits[1])
    for fit in warm:
        iterated = method not in ("few-step", "two-step", "pca")
        assert fit.converged
        assert_allclose(fit.loadings, cold.loadings, atol=0.01 if iterated else 1e-12)
        assert fit.loglikelihood == pytest.approx(cold.loglikelihood, abs=0.2 if iterated else 1e-9)


def test_two_step_loadings_are_least_squares_on_the_first_component(earlier):
    panel = NEW.until("2019-06")
    data = panel.transformed()["M"].dropna()
    _, _, vectors = np.linalg.svd((data - data.mean()) / data.std(), full_matrices=False)
    found = MODEL.fit(panel, method="two-step", start=earlier["auto"]).loadings.iloc[:6, 0]
    assert abs(found @ vectors[0]) == pytest.approx(np.linalg.norm(found), rel=1e-10)


@pytest.mark.parametrize("method", ["auto", "em", "lbfgs"])
def test_the_iterations_begin_at_the_start(earlier, method):
    fit = MODEL.fit(OLD, method=method, start=earlier["auto"], max_iter=1)
    assert fit.history[0] >= earlier["auto"].loglikelihood - 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_a_start_of_another_model_is_refused(earlier, method):
    with pytest.raises(sj.InputError, match="same model on the same series"):
        sj.DynamicFactor(factors=2).fit(NEW, method=method, start=earlier["auto"])


@pytest.mark.parametrize("method", ["auto", "em", "lbfgs"])
def test_a_fit_that_stops_at_max_iter_warns_at_the_callers_line(method):
    with pytest.warns(sj.ConvergenceWarning, match="stopped at max_iter=2. Raise") as seen:
        assert not MODEL.fit(NEW, method=method, max_iter=2).converged
    assert [warning.filename for warning in seen] == [__file__]


@pytest.mark.filterwarnings("error::ssmjax.ConvergenceWarning")
@pytest.mark.parametrize(("method", "most"), [("auto", 500), ("two-step", 2), ("pca", 0)])
def test_a_fit_that_needs_no_more_iterations_is_silent(method, most):
    assert MODEL.fit(NEW, method=method, max_iter=most).converged
