"""Standard errors by Louis's identity against those by autodiff, and the directions they take."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj
from ssmjax.factor.derivatives import louis
from ssmjax.factor.model import flatten, unflatten
from ssmjax.models.results import uncertainty
from ssmjax.models.results.fit import queries_of
from ssmjax.models.results.parameters import reported
from ssmjax.models.spec.identification import identify

from .. import test_robust
from ..simulated import changed, simulate

pytestmark = pytest.mark.xdist_group("likelihood")


def test_both_hessians_agree_on_a_robust_fit_with_a_hole_and_log_totals(monkeypatch):
    panel = changed(test_robust.simulate(), "m1", "2010-05", value=np.nan)
    fit = test_robust.MODEL.fit(panel, exclude=("2005-01", "2005-06"))
    expected = fit.standard_errors(autodiff=True)
    monkeypatch.delattr(uncertainty, "hessian_products")
    assert fit.volatility.max() > 5 and (expected.loadings > 0).all(axis=None)
    for name, errors in vars(fit.standard_errors()).items():
        assert_allclose(errors, getattr(expected, name), rtol=1e-5)


def test_autodiff_serves_where_the_factors_have_no_density():
    record = queries_of(
        sj.DynamicFactor(factors=2, shocks=1).fit(simulate()[0], method="pca")
    ).record
    sample = uncertainty.estimation_sample(record)
    full = record.params._replace(shock_root=np.eye(2))
    assert louis.suits(full, sample) and not louis.suits(record.params, sample)
    assert not louis.suits(full._replace(variance=1e-7 * full.variance), sample)


@pytest.mark.parametrize(
    ("model", "redundant"),
    [
        (sj.EuroMInd(), 6),
        (sj.DynamicFactor(factors=2, lags=2, loading_lags=1), 5),
        (sj.DynamicFactor(factors=2, idiosyncratic="spherical", identification="triangular"), 5),
    ],
    ids=repr,
)
def test_directions_span_all_that_the_identification_leaves(demo, model, redundant):
    """Each factor's scale is redundant; of two in a block, four entries and the shocks' angle."""
    record = queries_of(model.fit(demo.panel, method="two-step")).record
    centre = flatten(record.params._replace(variance=np.log(record.params.variance)))

    def numbers(change):
        moved = unflatten(centre + change, record.params)
        moved = moved._replace(variance=np.exp(moved.variance))
        return reported(identify(moved, record.structure, record.encoding, demo.panel.series.index))

    directions, jacobian = uncertainty._identified_directions(record, numbers)
    assert len(directions) == len(uncertainty._free_directions(record)) - redundant
    step = 1e-6 * np.random.default_rng(0).normal(size=len(directions))
    change = (numbers(step @ directions) - numbers(-step @ directions)) / 2
    assert_allclose(step @ jacobian, change, rtol=1e-5, atol=1e-12)
