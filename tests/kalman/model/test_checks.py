"""The checks of matrices follow their units, and the precision that they came in."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import multivariate_normal

import ssmjax as sj
from tests.kalman.oracles import close, dense_posterior

Y = np.random.default_rng(0).normal(size=(8, 3))
GOOD = {
    "design": np.eye(3),
    "obs_cov": np.eye(3),
    "transition": 0.5 * np.eye(3),
    "state_cov": np.eye(3),
    "initial_cov": np.eye(3),
}


def square(L, dtype=np.float32):
    L = np.asarray(L, dtype=dtype)
    return L @ L.T


@pytest.mark.parametrize("name", ["state_cov", "obs_cov", "initial_cov"])
@pytest.mark.parametrize("convert", [np.asarray, jnp.asarray, np.float64, np.ndarray.tolist])
def test_a_singular_covariance_made_in_float32_is_accepted(name, convert):
    L = [[0.1], [0.3], [0.7]]
    model = sj.StateSpace(**GOOD | {name: convert(square(L))})
    expected = dense_posterior(sj.StateSpace(**GOOD | {name: square(L, np.float64)}), Y)[0]
    close(sj.loglikelihood(model, Y), expected, 1e-6)
    model.replace(design=2 * np.eye(3)).check()


@pytest.mark.parametrize(("dtype", "tol"), [(np.float16, 1e-2), (np.float32, 1e-5)])
def test_products_of_any_rank_and_units_are_accepted_and_kept(dtype, tol):
    rng = np.random.default_rng(0)
    for _ in range(100):
        size, reach = rng.integers(2, 12), 1 if dtype == np.float16 else 6
        L = rng.normal(size=(size, rng.integers(1, size)))
        L *= 10 ** rng.uniform(-reach, reach, (size, 1))
        kept = sj.components.multivariate_local_level(
            level_cov=square(L, dtype), obs_cov=np.eye(size)
        ).state_cov
        units = np.outer(*[np.linalg.norm(L, axis=1)] * 2)
        np.testing.assert_allclose(kept / units, L @ L.T / units, atol=tol)
        assert np.linalg.eigvalsh(kept / units).min() > -1e-12


def test_asymmetry_from_float32_is_accepted():
    A, S = np.random.default_rng(0).normal(size=(2, 3, 3)).astype(np.float32)
    product = A @ square(S) @ A.T
    assert (product != product.T).any()
    model = sj.StateSpace(**GOOD | {"obs_cov": product, "design": np.zeros((3, 3))})
    close(sj.loglikelihood(model, Y), multivariate_normal(cov=product).logpdf(Y).sum(), 1e-3)
    sj.constraints.covariance(product)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize(("dtype", "excess"), [(np.float32, 1e-4), (np.float64, 1e-6)])
def test_more_than_rounding_is_still_refused(unit, dtype, excess):
    S = unit * np.array([[1, 1 + excess, 0], [1 + excess, 1, 0], [0, 0, 1]])
    with pytest.raises(sj.InputError, match="not positive semi-definite"):
        sj.StateSpace(**GOOD | {"state_cov": S.astype(dtype)})


@pytest.mark.parametrize(
    "S",
    [
        np.array([[1e16, 0, 0], [0, 1, 2], [0, 2, 1]]),
        np.array([[1e16, 0, 0], [0, 1, 0.5], [0, 0, 1]]),
        np.diag(np.float32([1.1e6, -0.01, 1])),
    ],
)
def test_a_large_variance_does_not_excuse_a_fault_that_it_has_no_part_in(S):
    with pytest.raises(sj.InputError, match=r"state_cov (is not|holds a negative)"):
        sj.StateSpace(**GOOD | {"state_cov": S})


def test_a_unit_root_that_float32_rounds_down_has_no_stationary_start():
    ar = np.float32([1.3, -0.3])
    assert ar.astype(float).sum() < 1 - 1e-8
    with pytest.raises(sj.InputError, match="ar is not stationary"):
        sj.components.arima(var=1, ar=ar)
    with pytest.raises(sj.InputError, match="no stationary distribution"):
        sj.StateSpace(design=[[1, 0]], obs_var=1, transition=[ar, [1, 0]], state_cov=np.eye(2))


def test_a_contradiction_in_a_small_series_is_not_hidden_by_a_large_one():
    design, obs_var = [[1, 0, 0], [0, 1, 0], [0, 1, 0]], np.zeros((3, 3))
    model = sj.StateSpace(**GOOD | {"design": design, "obs_cov": obs_var})
    y = Y[:, [0, 1, 1]] * [1e9, 1, 1]
    assert np.isfinite(sj.loglikelihood(model, y))
    y[4, 2] += 0.1
    assert sj.loglikelihood(model, y) == -np.inf
