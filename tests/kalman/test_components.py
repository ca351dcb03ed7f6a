"""The ready models are right if the dense calculation gives them the likelihood expected."""

import jax
import numpy as np
import pytest
import statsmodels.api as sm

import ssmjax as sj
from ssmjax import components
from tests.kalman.oracles import close, dense_posterior, random_case, random_cov

RNG = np.random.default_rng(0)
Y, X, PANEL = RNG.normal(size=(40, 1)).cumsum(0), RNG.normal(size=(40, 2)), RNG.normal(size=(12, 3))


def test_structural_model_equals_statsmodels():
    model = (
        components.local_linear_trend(level_var=0.3, slope_var=0.02, obs_var=0.5)
        + components.seasonal(4, var=0.1)
        + components.seasonal(7.5, var=0.05, harmonics=2)
        + components.arima(ar=0.6, var=0.4)
        + components.regression(X)
    )
    peer = sm.tsa.UnobservedComponents(
        Y,
        "lltrend",
        seasonal=4,
        freq_seasonal=[{"period": 7.5, "harmonics": 2}],
        autoregressive=1,
        exog=X,
        mle_regression=False,
        use_exact_diffuse=True,
    )
    close(dense_posterior(model, Y)[0], peer.loglike([0.5, 0.3, 0.02, 0.1, 0.05, 0.4, 0.6]))


def test_a_fixed_pattern_is_the_same_in_both_seasonal_forms():
    models = [components.seasonal(4, obs_var=1, harmonics=x) for x in (None, 2)]
    close(*(dense_posterior(model, Y)[1]("errors")[0] for model in models))


def test_arima_has_the_likelihood_of_the_differenced_series():
    model = components.arima(
        ar=[0.5, -0.2],
        differences=1,
        ma=[0.4],
        mean=0.1,
        period=4,
        seasonal_ar=[0.3],
        seasonal_differences=1,
        seasonal_ma=[-0.6],
        var=1.5,
    )
    x = np.diff(Y[4:, 0] - Y[:-4, 0]) - 0.1
    peer = sm.tsa.SARIMAX(x, order=(2, 0, 1), seasonal_order=(1, 0, 1, 4))
    expected = peer.loglike([0.5, -0.2, 0.4, 0.3, -0.6, 1.5]) - 5 / 2 * np.log(2 * np.pi)
    close(sj.loglikelihood(model, Y), expected)


def test_the_restricted_multivariate_levels_are_cases_of_the_free_one():
    H, A = random_cov(np.random.default_rng(1), 3), np.array([[1, 0], [0.5, 1], [-1, 2]])
    pairs = [
        (components.homogeneous_local_level(signal_to_noise=0.2, obs_cov=H), 0.2 * H),
        (components.common_levels(loadings=A, level_var=[2, 3], obs_cov=H), A * [2, 3] @ A.T),
    ]
    for model, Q in pairs:
        free = components.multivariate_local_level(level_cov=Q, obs_cov=H)
        np.testing.assert_allclose(free.state_cov, Q)
        close(dense_posterior(model, PANEL)[0], dense_posterior(free, PANEL)[0])


def test_a_sum_has_the_summed_means_and_covariances():
    first, y = random_case(0, varying=True, shocks=1)
    second, _ = random_case(1, m=2, noise="diagonal", start="stationary")
    total = first + second
    (a, P), (b, Q), (c, S) = (
        dense_posterior(model, np.nan * y)[1]("states") for model in (first, second, total)
    )
    close(c, np.hstack([a, b]))
    close(S[:, :3, :, :3], P)
    close(S[:, 3:, :, 3:], Q)
    assert not S[:, :3, :, 3:].any()
    close(total.obs_cov, first.obs_cov + np.diag(second.obs_var))
    close(total.obs_intercept, first.obs_intercept + second.obs_intercept)


FACTOR = {
    "loadings": [[1.0], [0.5], [-0.7]],
    "factor_ar": 0.6,
    "idiosyncratic_ar": [[0.5, 0.2], [-0.3, 0.4], [1.1, -0.5]],
    "idiosyncratic_var": [0.5, 1.0, 0.3],
}


def test_factors_with_ar2_idiosyncratic_terms_equal_statsmodels():
    rng = np.random.default_rng(1)
    loadings, lags = rng.normal(size=(3, 2)), 0.3 * rng.normal(size=(2, 2, 2))
    y = np.where(rng.random(PANEL.shape) < 0.2, np.nan, PANEL)
    model = components.dynamic_factor(**FACTOR | {"loadings": loadings, "factor_ar": lags})
    peer = sm.tsa.DynamicFactor(y, k_factors=2, factor_order=2, error_order=2)
    parts = loadings, FACTOR["idiosyncratic_var"], np.hstack(lags), FACTOR["idiosyncratic_ar"]
    expected = peer.smooth(np.concatenate([np.ravel(x) for x in parts]), cov_type="none")
    smoothed = sj.kalman_smoother(model, y)
    close(smoothed.loglikelihood, expected.llf)
    close(smoothed.mean, expected.smoothed_state.T)


def test_components_can_be_traced():
    def build(x):
        return components.local_level(level_var=x) + components.arima(ar=[x], ma=[x], var=1)

    close(jax.jit(build)(0.5).transition, [[1, 0, 0], [0, 0.5, 1], [0, 0, 0]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: components.local_level(level_var=-1), "level_var holds a negative"),
        (lambda: components.arima(ar=[0.6, 0.5], var=1), "ar is not stationary"),
        (lambda: components.arima(seasonal_differences=1, var=1), "need a period"),
        (lambda: components.dynamic_factor(**FACTOR | {"factor_ar": 1}), "factor_ar is not stat"),
        (
            lambda: components.dynamic_factor(**FACTOR | {"idiosyncratic_ar": np.tri(3, 2) * 0.6}),
            r"idiosyncratic_ar\[1\] is not stationary",
        ),
        (
            lambda: components.dynamic_factor(**FACTOR | {"idiosyncratic_ar": np.zeros((2, 3))}),
            r"idiosyncratic_ar has shape \(2, 3\), but loadings has 3 series",
        ),
        (lambda: components.seasonal(12, harmonics=7), "at most period / 2"),
        (lambda: components.seasonal(52.18), "Without harmonics, period must be a whole"),
        (lambda: components.regression([1, np.nan]), "X holds nan"),
        (lambda: components.regression(X) + components.regression(X[1:]), "40 and 39 periods"),
        (lambda: components.seasonal(4) + random_case(0)[0], "1 and 2 series"),
        (
            lambda: components.common_levels(loadings=[[2], [1]], level_var=1, obs_cov=np.eye(2)),
            "ones on its diagonal",
        ),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(sj.InputError, match=message):
        make()
