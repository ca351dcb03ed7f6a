import jax
import numpy as np
import pytest
import statsmodels.api as sm

import ssmjax as sj
from tests.kalman.oracles import close, dense_posterior, random_case

KINDS = [{"noise": "full", "shocks": 2}, {"noise": "diagonal", "start": "stationary"}]


@pytest.mark.parametrize("kind", KINDS)
def test_em_never_lowers_the_likelihood(kind):
    for seed in range(20):
        model, y = random_case(seed, n=40, **kind)
        with pytest.warns(UserWarning, match="stopped at max_iter=15"):
            fit = sj.fit_em(model, y, max_iter=15)
        assert len(fit.history) == 16 and not fit.converged
        assert np.diff(fit.history).min() > 0
    close(fit.history[0], dense_posterior(model, y)[0])
    close(fit.loglikelihood, dense_posterior(fit.model, y)[0])


def ragged_case():
    """Fourteen series, so collapsed, with four patterns of missing cells."""
    model, y = random_case(0, m=2, p=14, missing=0)
    y[:4, 9:] = y[[6, 9], 2] = y[7] = np.nan
    return model, y


@pytest.mark.filterwarnings("ignore:The fit has not converged")
@pytest.mark.parametrize("noise", ["full", "diagonal", "grouped"])
def test_a_step_is_the_gradient_scaled_by_the_complete_data_information(noise):
    model, y = ragged_case() if noise == "grouped" else random_case(0, noise=noise)
    new, gradient = sj.fit_em(model, y, max_iter=1).model, jax.grad(sj.loglikelihood)(model, y)
    mean, cov = dense_posterior(model, y)[1]("states")

    def coefficients(x, names):
        return np.column_stack([getattr(x, name) for name in names[:2]])

    def covariance(x, names):
        return (
            np.diag(x.obs_var) if getattr(x, names[2]) is None else np.array(getattr(x, names[2]))
        )

    for names, n in (
        (("design", "obs_intercept", "obs_cov"), 14),
        (("transition", "state_intercept", "state_cov"), 13),
    ):
        z = np.column_stack([mean[:n], np.ones(n)])
        moments = z.T @ z + np.pad(np.einsum("titj->ij", cov[:n, :, :n]), (0, 1))
        step, S = coefficients(new, names) - coefficients(model, names), covariance(model, names)
        close(step @ moments, S @ coefficients(gradient, names))
        expected = S + (2 * S @ covariance(gradient, names) @ S - step @ moments @ step.T) / n
        kept = np.eye(len(S)) if getattr(model, names[2]) is None else 1
        close(covariance(new, names), expected * kept)
    close(new.initial_mean, mean[0])


def test_a_full_obs_cov_is_factorised_by_pattern_and_not_by_period():
    model, y = ragged_case()
    program = jax.jit(lambda model: sj.fit_em(model, y)).lower(model).as_text()
    assert "tensor<4x14x14xf64>" in program
    assert "potrf" in program
    assert not [x for x in program.splitlines() if "potrf" in x and "<14x14x14xf64>" in x]


@pytest.mark.filterwarnings("ignore:The fit has not converged")
def test_a_singular_obs_cov_with_a_design_and_a_selection_that_vary():
    varying, y = random_case(0, m=2, p=3, shocks=1, varying=True)
    model = random_case(0, m=2, p=3, shocks=1, noise="singular")[0]
    model = model.replace(design=varying.design, selection=varying.selection)
    y = np.where(np.isnan(y), np.nan, sj.simulate(jax.random.key(0), model, 14).observations)
    fixed = ["obs_intercept", "transition", "state_intercept"]
    new, moments = sj.fit_em(model, y, fixed=fixed, max_iter=1).model, dense_posterior(model, y)[1]
    for found, name, n in ((new.obs_cov, "errors", 14), (new.state_cov, "shocks", 13)):
        mean, cov = moments(name)
        close(found, (mean[:n].T @ mean[:n] + np.einsum("titj->ij", cov[:n, :, :n])) / n, 1e-7)


def test_em_reaches_the_maximum_with_a_diffuse_start_and_restrictions():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(100, 2)).cumsum(axis=0) + rng.normal(size=(100, 2))
    y[rng.random(y.shape) < 0.1] = np.nan
    model = sj.components.multivariate_local_level(level_cov=np.eye(2), obs_cov=np.eye(2))
    both = ["obs_cov", "state_cov"]
    fit = sj.fit_em(model, y, fixed=["design", "transition"], diagonal=both, tol=1e-12)
    assert fit.converged
    np.testing.assert_array_equal(fit.model.transition, np.eye(2))
    peers = [sm.tsa.UnobservedComponents(x, "llevel", use_exact_diffuse=True) for x in y.T]
    variances = np.array([peer.fit(disp=False).params for peer in peers])
    close(fit.model.obs_cov, np.diag(variances[:, 0]), 1e-3)
    close(fit.model.state_cov, np.diag(variances[:, 1]), 1e-3)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ({}, {"fixed": ["Z"]}, r"fixed names \['Z'\]"),
        ({}, {"diagonal": ["obs_cov"]}, "must start diagonal"),
        ({"start": "diffuse"}, {}, r"fixed=\['design'\]"),
        ({"shocks": 4}, {}, "cannot tell the shocks apart"),
    ],
)
def test_what_em_cannot_do_is_refused(kind, options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.fit_em(*random_case(0, **kind), **options)


def test_coefficients_are_not_estimated_under_varying_noise():
    model, y = random_case(0)
    with pytest.raises(sj.InputError, match="while obs_var varies over time"):
        sj.fit_em(model.replace(obs_var=np.ones(y.shape)), y)
