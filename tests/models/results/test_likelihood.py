"""The differentiable likelihood, against finite differences and the fit's own verbs."""

import os
import subprocess
import sys

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import ssmjax as sj

from .. import test_robust
from ..simulated import LOADINGS, changed, simulate

pytestmark = pytest.mark.xdist_group("likelihood")
MODEL = sj.DynamicFactor(factors=1)


@pytest.fixture(scope="module")
def panel():
    return simulate()[0].as_of("2019-11-25")


@pytest.fixture(scope="module")
def fit(panel):
    return MODEL.fit(panel)


@pytest.fixture(scope="module")
def like(fit):
    return fit.likelihood()


@pytest.fixture(scope="module", params=["factor", "robust factor", "accounts", "robust accounts"])
def case(request):
    """A fit of each kind, and what to nowcast."""
    if request.param == "factor":
        return request.getfixturevalue("fit"), "GDP"
    if request.param == "robust factor":
        return test_robust.MODEL.fit(test_robust.simulate()), "GDP"
    if request.param == "accounts":
        fit = request.getfixturevalue("demo_fit")
    else:
        fit = sj.EuroMInd().fit(sj.demo_panel("small", pandemic=True).panel)
    return fit, fit.panel.gdp.columns[0]


def slope(function, x, direction, step=1e-3):
    """By central differences of fourth order."""
    near, far = (
        np.subtract(function(x + h * direction), function(x - h * direction))
        for h in (step, 2 * step)
    )
    return (8 * near - far) / (12 * step)


def nearby(like, seed=0):
    """Flat parameters away from the maximum, their unpacking, and directions of unit length."""
    x, unravel = ravel_pytree(like.params)
    steps = np.random.default_rng(seed).normal(size=(4, len(x)))
    directions = steps[1:] / np.linalg.norm(steps[1:], axis=1, keepdims=True)
    return np.clip(x, -4, 4) + 0.05 * steps[0], unravel, directions


def test_value_gradient_and_hessian_products(case):
    fit, like = case[0], case[0].likelihood()
    x, unravel, directions = nearby(like)

    @jax.jit
    def derivatives(x, direction):
        return jax.jvp(jax.value_and_grad(lambda x: like(unravel(x))), (x,), (direction,))

    def value_and_grad(x):
        return np.append(*derivatives(x, x)[0])

    assert_allclose(like(like.params), fit.loglikelihood, rtol=1e-11)
    for direction in directions:
        (_, gradient), (forward, product) = derivatives(x, direction)
        expected = slope(lambda x: like(unravel(x)), x, direction)
        assert_allclose([gradient @ direction, forward], expected, rtol=1e-6)
        assert_allclose(product, slope(value_and_grad, x, direction)[1:], rtol=1e-5, atol=1e-7)


def test_nowcast_and_its_gradient(case):
    (fit, series), like = case, case[0].likelihood()
    x, unravel, directions = nearby(like)
    mix = jax.jit(jax.value_and_grad(lambda x, w: w @ jnp.stack(like.nowcast(unravel(x), series))))
    expected = fit.nowcast(series)
    for weights, value in zip(np.eye(2), (expected.mean, expected.std), strict=True):
        assert_allclose(mix(ravel_pytree(like.params)[0], weights)[0], value, rtol=1e-8)
        slopes = [slope(lambda x, w=weights: mix(x, w)[0], x, d) for d in directions]
        assert_allclose(directions @ mix(x, weights)[1], slopes, rtol=1e-6, atol=1e-10)


def test_refresh_and_to_fit_agree_away_from_the_estimates(case):
    fit, like = case[0], case[0].likelihood()
    x, unravel, _ = nearby(like)
    fresh, moved = like.refresh(unravel(x)), like.to_fit(unravel(x))
    assert_allclose(ravel_pytree(fresh.params)[0], x)
    assert_allclose(fresh(fresh.params), moved.loglikelihood, rtol=1e-10)
    assert moved.loglikelihood < fit.loglikelihood
    holds = (fit.panel.series["aggregation"] != "").any()
    assert (abs(like(fresh.params) - moved.loglikelihood) > 1e-7) == holds
    for name, values in vars(like.to_fit(like.params).parameters).items():
        assert_allclose(values, getattr(fit.parameters, name), atol=1e-9)


def test_constrain_gives_the_fits_parameters(like, fit):
    found, expected = like.constrain(like.params), fit.parameters
    assert like.series.equals(fit.loadings.index) and like.factors.equals(fit.factors.columns)
    assert_allclose(np.column_stack(found[1:4]), expected.idiosyncratic, atol=1e-11)
    for name in "loadings", "transition", "shock_cov":
        assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-11)
    assert like.penalty(like.params) == 0 and "loadings 7" in repr(like)


def test_nowcasts_of_any_period(like, fit):
    x, unravel, _ = nearby(like)
    moved = like.to_fit(unravel(x))
    for series, period in ("GDP", "2019Q4"), ("e", "2019-11"), ("GDP", "2019Q1"), ("a", "2023-01"):
        expected = moved.nowcast(series, period)
        found = like.nowcast(unravel(x), series, period)
        assert_allclose(found, [expected.mean, expected.std], atol=1e-9)


def test_as_an_argument_it_serves_other_panels_without_compiling(like, fit, panel):
    value, other = jax.jit(lambda like: like(like.params)), changed(panel, "a", "2010-01", 1.02)
    assert_allclose(value(like), fit.loglikelihood, rtol=1e-11)
    assert_allclose(value(fit.likelihood(other)), fit.apply(other).loglikelihood, rtol=1e-11)
    assert value._cache_size() == 1
    with pytest.raises(sj.InputError, match="use the original"):
        jax.jit(lambda like: like.nowcast(like.params, "GDP"))(like)


def test_hessian_and_vmap(like, fit):
    x, unravel = ravel_pytree(like.params)
    errors = np.sqrt(np.diag(np.linalg.inv(-jax.jit(jax.hessian(lambda x: like(unravel(x))))(x))))
    assert_allclose(unravel(errors)["loadings"], fit.standard_errors().loadings.iloc[:, 0], 1e-2)
    wild = 5 * np.random.default_rng(0).normal(size=(50, len(x)))
    values = jax.vmap(like)(jax.vmap(unravel)(wild))
    assert (values < fit.loglikelihood).all() and np.isfinite(values).all()
    assert_allclose(values[7], like(unravel(wild[7])), rtol=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {"factors": 2, "lags": 2},
        {"factors": 2, "lags": 2, "identification": "triangular"},
        {"factors": 2, "lags": 2, "fixed_loadings": {("a", "factor1"): 0.7, ("a", "factor2"): 0}},
        {"factors": 2, "lags": 2, "shocks": 1},
        {"factors": 1, "lags": 0, "idiosyncratic": "spherical", "variance_floor": 0.9},
        {"factors": 1, "ar_floor": 0.8, "variance_floor": 0.6},
    ],
    ids=str,
)
@pytest.mark.parametrize("method", ["two-step", "pca"])
def test_every_restriction_holds_and_loses_nothing(panel, options, method):
    model = sj.DynamicFactor(**options)
    fit = model.fit(panel, method=method)
    like = fit.likelihood()
    assert_allclose(like(like.params), fit.loglikelihood, rtol=1e-11)
    x, unravel = ravel_pytree(like.params)
    for wild in 3 * np.random.default_rng(0).normal(size=(5, len(x))):
        found = like.constrain(unravel(wild))
        r, lagged = found.transition.shape
        companion = np.vstack([found.transition, np.eye(lagged - r, lagged)])
        assert np.abs(np.linalg.eigvals(companion)).max() < 1 and np.isfinite(like(unravel(wild)))
        assert (found.variance[:6] > model.variance_floor).all() and found.ar[6] > model.ar_floor
        if model.fixed_loadings:
            assert_allclose([*found.loadings[0], found.shock_cov[1, 1]], [0.7, 0, 1])
        elif model.identification == "triangular":
            assert_allclose(np.triu(found.loadings[:2]), np.eye(2))
            assert found.shock_cov[0, 1] == 0
        elif model.shocks is None:
            assert_allclose(found.shock_cov, np.eye(r))
        if model.idiosyncratic == "spherical":
            assert np.ptp(found.variance[:6]) == 0 and not found.ar.any()


def test_the_likelihood_of_estimation_is_level_at_the_estimates(panel):
    fit = sj.DynamicFactor(factors=1, shrinkage=20.0).fit(
        panel, exclude=("2008-01", "2009-12"), tol=1e-11
    )
    like = fit.likelihood(estimation=True)
    assert_allclose(like(like.params), fit.history[-1], rtol=1e-11)
    gradient = jax.jit(jax.grad(lambda params: like(params) - like.penalty(params)))(like.params)
    assert np.abs(ravel_pytree(gradient)[0]).max() < 0.01 < like.penalty(like.params)


def test_a_fit_of_given_parameters_is_saved(panel, tmp_path):
    like = MODEL.likelihood(panel)
    like.to_fit(like.params).save(tmp_path / "given.ssmjax")
    loaded = sj.load(tmp_path / "given.ssmjax")
    assert_allclose([loaded.loglikelihood, loaded.history[-1]], like(like.params), rtol=1e-11)
    assert "given: not iterated" in str(loaded.summary())


def test_vintages_on_a_leading_axis(panel, fit):
    """They differ in length and in holes, and one alone is robust."""
    collapse = panel.monthly
    collapse.loc["2015-04":] *= 0.7
    vintages = [
        changed(panel.as_of("2012-05-10"), "c", "2005-05", value=np.nan),
        panel,
        panel.replace(monthly=collapse),
    ]
    many, periods = fit.likelihood(vintages), ["2012Q2", "2019Q4", "2023Q1"]
    fits = many.to_fit(many.params)
    assert [one.volatility.max() > 1 for one in fits] == [False, False, True]
    assert_allclose(many(fit.likelihood().params), [one.loglikelihood for one in fits], rtol=1e-10)
    expected = [one.nowcast("GDP", period) for one, period in zip(fits, periods, strict=True)]
    found = many.nowcast(many.params, "GDP", periods)
    assert_allclose(np.transpose(found), [(one.mean, one.std) for one in expected], rtol=1e-8)
    assert many.constrain(many.params).loadings.shape == (3, 7, 1)


SHARDED = """
import jax, numpy as np, ssmjax as sj
from tests.models.simulated import simulate
panels = [simulate(seed)[0].until(str(2005 + seed)) for seed in range(3)]
model = sj.DynamicFactor(factors=1)
like, alone = model.likelihood(panels), model.likelihood(panels[2])
assert len(like._sample.values.sharding.device_set) == 2
total = jax.jit(jax.grad(lambda params: like(params).sum()))(like.params)
for name, expected in jax.jit(jax.grad(alone))(alone.params).items():
    np.testing.assert_allclose(total[name][2], expected, rtol=1e-8)
"""


def test_panels_are_shared_among_devices():
    env = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    root = os.path.join(os.path.dirname(__file__), "../../..")
    subprocess.run([sys.executable, "-c", SHARDED], env=env, cwd=root, check=True)


def test_a_short_run_of_nuts_finds_the_true_loadings(like, panel):
    def log_density(params):
        return like(params) - 0.5 * jnp.sum(ravel_pytree(params)[0] ** 2) / 3**2

    spreads = {"loadings": np.r_[[0.04] * 6, 0.01], "ar": 0.2, "variance": 0.15, "transition": 0.15}
    spreads = {name: np.broadcast_to(spreads[name], x.shape) for name, x in like.params.items()}
    nuts = blackjax.nuts(log_density, 0.4, ravel_pytree(spreads)[0] ** 2, max_num_doublings=4)

    def step(state, key):
        state, info = nuts.step(key, state)
        return state, (state.position, info.acceptance_rate)

    keys = jax.random.split(jax.random.key(0), 100)
    draws, accepted = jax.jit(lambda x: jax.lax.scan(step, nuts.init(x), keys))(like.params)[1]
    loadings = draws["loadings"][:, :6] * panel.transformed()["M"].std().to_numpy()
    spread = loadings.std(axis=0)
    assert accepted.mean() > 0.6 and (spread > 0.02).all() and (spread < 0.1).all()
    assert (np.abs(loadings.mean(axis=0) - LOADINGS[:6]) < 3 * spread).all()


def test_bad_arguments_are_explained(like, fit, panel):
    params = like.params
    for call, message in [
        (lambda: like(np.zeros(3)), "dict like"),
        (lambda: like(params | {"ar": np.zeros((2, 7))}), "jax.vmap"),
        (lambda: like.to_fit(params | {"ar": np.full(7, np.nan)}), "NaN"),
        (lambda: jax.jit(like.to_fit)(params), "outside jit"),
        (lambda: like.nowcast(params, "GPD"), "no series"),
        (lambda: like.nowcast(params, "GDP", ["2019Q4", "2020Q1"]), "one period"),
        (lambda: MODEL.likelihood(pd.DataFrame({"a": [1.0]})), "needs a Panel"),
        (lambda: MODEL.likelihood([]), "needs a Panel"),
        (lambda: MODEL.likelihood([panel, panel.select([*"abc"])]), "Panel 1 has other series"),
        (lambda: MODEL.likelihood([panel], devices=["cpu"]), "jax.devices"),
        (lambda: fit.likelihood(devices=jax.devices()), "Give a list"),
        (lambda: fit.likelihood(panel, estimation=True), "own data"),
    ]:
        with pytest.raises(sj.InputError, match=message):
            call()
