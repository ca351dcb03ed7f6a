import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssmjax.factor.kernel import smoother
from ssmjax.factor.kernel.score import score
from ssmjax.factor.kernel.sweep import spanned
from ssmjax.factor.model import flatten, unflatten
from ssmjax.factor.posterior import paths
from ssmjax.factor.posterior.variances import Sums, filter_of, variances
from ssmjax.factor.sample.layout import slot_counts, with_slots

from .. import oracle

QUARTERLY = [(3, "triangular", False), (3, "change", False), (3, "level", False)]
STOCKS = [(3, "change", True), (3, "level", True)]
ANNUAL = [(12, "triangular", False), (12, "change", False), (12, "level", True)]
CASES = {
    "everything": ({"slow": QUARTERLY + STOCKS + ANNUAL}, {"lags": 2, "loading_lags": 1}),
    "many quarterly": ({"fast": 2, "slow": QUARTERLY * 7}, {}),
    "many annual": ({"fast": 1, "slow": (QUARTERLY + ANNUAL) * 3, "holes": 0.0}, {}),
    "quarterly": ({"slow": QUARTERLY, "holes": 0.0}, {}),
    "monthly, white": ({"white": True}, {"white": True, "factors": 1, "lags": 3}),
    "no monthly, one shock": ({"fast": 0, "slow": QUARTERLY}, {"shocks": 1}),
    "everything, scaled": ({"slow": QUARTERLY + STOCKS + ANNUAL}, {"lags": 2, "loading_lags": 1}),
    "many quarterly, scaled": ({"fast": 2, "slow": QUARTERLY * 7}, {}),
    "monthly, white, scaled": ({"white": True}, {"white": True, "factors": 1, "lags": 3}),
    "noisy, scaled": ({"slow": QUARTERLY, "noisy": True}, {}),
}


def make(name, seed=0, padding=0):
    rng = np.random.default_rng(seed)
    data, model = CASES[name]
    case = oracle.random_case(rng, **data, padding=padding)
    params = oracle.random_params(rng, case.sample.active.shape[1], **model)
    if "scaled" in name:
        case = oracle.with_scales(rng, case, params)
    slots = SLOTS.get(name.removesuffix(", scaled"), (0, 0))
    return params, case._replace(sample=with_slots(case.sample, *slots))


SLOTS = {
    "many quarterly": (4, 5),
    "everything": (6, 8),
    "monthly, white": (4, 5),
    "noisy": (6, 8),
}  # one shape for all seeds


@jax.jit
def evaluate(params, sample):
    found = score(params, sample)
    paths_, kept = (
        paths.mean_paths(params, sample, found.smoothed),
        filter_of(sample, found.smoothed),
    )
    return found.smoothed, paths_, found.gradient, kept, found.on_weights


def slope(function, step=1e-3):
    """At zero, by central differences of the sixth order."""
    ups = [function(k * step) - function(-k * step) for k in (1, 2, 3)]
    return np.dot(ups, [45, -9, 1]) / (60 * step)


@pytest.mark.parametrize("name", CASES)
def test_likelihood_moments_and_gradient_equal_the_joint_gaussian(name):
    for seed in range(1 if "many" in name else 3):
        params, case = make(name, seed)
        smoothed, mean, gradient, *_ = evaluate(params, case.sample)
        series, _, factors, factor_variance = oracle.posterior(params, case)
        assert_allclose(smoothed.loglikelihood, oracle.loglikelihood(params, case), rtol=1e-10)
        assert case.sample.observations() == len(case.y)
        assert_allclose(mean.series, series, atol=1e-9)
        assert_allclose(mean.factors[:, : params.factors], factors, atol=1e-9)
        newest = np.diagonal(smoothed.cov, axis1=1, axis2=2)[:, : params.factors]
        assert_allclose(newest, factor_variance[2::3], atol=1e-9)

        rng = np.random.default_rng(seed)
        for field in params._fields:
            if field == "ar" and "white" in name:
                continue
            move = rng.normal(size=getattr(params, field).shape)
            up, down = (
                oracle.loglikelihood(params._replace(**{field: getattr(params, field) + h}), case)
                for h in (1e-5 * move, -1e-5 * move)
            )
            assert_allclose(np.sum(getattr(gradient, field) * move), (up - down) / 2e-5, rtol=1e-5)


def test_the_gradient_under_scales_equals_the_joint_gaussian_to_eight_digits():
    params, case = make("everything, scaled")
    _, _, gradient, _, on_weights = evaluate(params, case.sample)
    rng, weights = np.random.default_rng(0), case.sample.weights
    move = rng.normal(size=flatten(params).shape) * 0.1
    dense = slope(
        lambda h: oracle.loglikelihood(unflatten(flatten(params) + h * move, params), case)
    )
    assert_allclose(flatten(gradient) @ move, dense, rtol=1e-8)
    move = rng.normal(size=weights.shape) * weights

    def reweighed(h):
        return case._replace(sample=case.sample.weighted(weights + h * move))

    dense = slope(lambda h: oracle.loglikelihood(params, reweighed(h)))
    assert_allclose(np.sum(on_weights * move), dense, rtol=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_variances_of_cells_and_of_any_sums_equal_the_joint_gaussian(name, monkeypatch):
    params, case = make(name)
    series, cov, *_ = oracle.posterior(params, case)
    found = jax.device_get(evaluate(params, case.sample)[3])
    weights = np.random.default_rng(1).normal(size=(3, *series.shape))
    cells = [Sums(np.array([i]), np.eye(len(series))[..., None]) for i in range(series.shape[1])]
    monkeypatch.setattr("ssmjax.factor.posterior.variances.MOST_ROWS", 100)
    ours = variances(params, case.sample, found, [Sums.of(weights), *cells])
    flat = weights.reshape(3, -1)
    assert_allclose(ours[:3], np.diag(flat @ cov @ flat.T), rtol=1e-8)
    assert_allclose(ours[3:], np.diag(cov).reshape(series.shape).T.ravel(), atol=1e-8)


@pytest.mark.parametrize("name", ["everything", "everything, scaled", "noisy, scaled"])
def test_news_weights_equal_the_joint_gaussian(name):
    params, case = make(name)
    series = oracle.posterior(params, case)[0]
    weights = np.random.default_rng(1).normal(size=(3, *series.shape))
    on_data = jax.jit(jax.vmap(paths.data_weights, (None, None, 0)))(params, case.sample, weights)
    flat = weights.reshape(3, -1)
    unconditional = np.broadcast_to(params.loadings[:, 0], series.shape)
    surprises = jax.jit(paths.surprises)(case.sample, unconditional)
    news = sum(np.sum(w * s, axis=(1, 2)) for w, s in zip(on_data, surprises, strict=True))
    assert_allclose(news, flat @ (series - unconditional).ravel(), rtol=1e-8)


@pytest.mark.parametrize("scaled", [False, True])
def test_draws_have_the_posterior_covariance_and_fit_the_data(scaled):
    params, case = make("quarterly")
    if scaled:
        case = oracle.with_scales(np.random.default_rng(2), case, params)
    cov = oracle.posterior(params, case)[1]
    rng, shapes = np.random.default_rng(0), paths.shock_shapes(params, oracle.MONTHS)
    errors = jax.jit(paths.draw_errors)(
        params, case.sample, [rng.normal(size=(4000, *s)) for s in shapes]
    )
    errors = np.asarray(errors.series).reshape(4000, -1)
    assert np.abs(errors @ case.rows.T).max() < 1e-9
    spread = np.sqrt(np.maximum(np.diag(cov), 1e-12 * cov.max()))  # the dense form's rounding
    assert np.abs((errors.T @ errors / 4000 - cov) / np.outer(spread, spread)).max() < 0.1


def test_draws_carry_the_noise_of_readings():
    """The errors are linear in the shocks, so unit shocks give their covariance exactly."""
    params, case = make("noisy, scaled")
    shapes = [*paths.shock_shapes(params, oracle.MONTHS), case.sample.noise.shape]
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    units = np.split(np.eye(ends[-1]), ends[:-1], axis=1)
    shocks = [unit.reshape(-1, *shape) for unit, shape in zip(units, shapes, strict=True)]
    errors = np.reshape(
        jax.jit(paths.draw_errors)(params, case.sample, shocks).series, (ends[-1], -1)
    )
    assert_allclose(errors.T @ errors, oracle.posterior(params, case)[1], atol=1e-8)


def test_autodiff_and_vmap_agree_with_the_smoother():
    made = [make("everything", seed) for seed in (0, 1)]
    assert slot_counts(made[0][1].sample) == slot_counts(made[1][1].sample)
    stacked = jax.tree.map(lambda *a: np.stack(a), *[(p, case.sample) for p, case in made])
    values, scores = jax.jit(jax.vmap(jax.value_and_grad(smoother.loglikelihood)))(*stacked)
    for k, (params, case) in enumerate(made):
        smoothed, _, gradient, *_ = evaluate(params, case.sample)
        assert_allclose(values[k], smoothed.loglikelihood, rtol=1e-12)
        for ours, autodiff in zip(gradient, scores, strict=True):
            assert_allclose(ours, autodiff[k], atol=1e-7)


@pytest.mark.parametrize("name", ["many annual", "monthly, white"])
def test_skipping_the_padding_changes_neither_likelihood_nor_gradient(name):
    params, case = make(name)
    padded = make(name, padding=24)[1].sample
    assert spanned(padded) <= len(case.sample.span) // 3 == len(padded.span) // 3 - 8
    found = jax.jit(lambda params, sample: score(params, sample, spanned(sample)))(params, padded)
    assert_allclose(found.smoothed.loglikelihood, oracle.loglikelihood(params, case), rtol=1e-10)
    assert_allclose(flatten(found.gradient), flatten(evaluate(params, case.sample)[2]), atol=1e-9)
