import jax
import numpy as np
import pytest
import scipy.linalg

from ssmjax.kalman import linalg
from tests.kalman.oracles import close, directional_difference, random_cov


@pytest.mark.parametrize("size", [3, 14])
def test_factorisations_on_both_sides_of_the_size_limits(size):
    @jax.jit
    def run(S, singular, B):
        L = linalg.cholesky(S)
        solved = [linalg.solve_triangular(L, B, transposed=x) for x in (False, True)]
        return L, *solved, linalg.matmul(S, B), linalg.covariance_root(singular)

    rng = np.random.default_rng(0)
    S, singular, B = random_cov(rng, size), random_cov(rng, size, 2), rng.normal(size=(size, 5))
    L, ahead, behind, product, root = map(np.asarray, run(S, singular, B))
    close(L, np.linalg.cholesky(S))
    close(L @ ahead, B)
    close(L.T @ behind, B)
    close(product, S @ B)
    close(root @ root.T, singular)
    assert np.count_nonzero(np.diag(root)) == 2
    assert np.isnan(run(-S, singular, B)[0]).any()


def test_lyapunov_solution_and_its_gradient():
    @jax.jit
    def run(A, Q):
        return linalg.solve_lyapunov(A, Q), jax.grad(lambda A: linalg.solve_lyapunov(A, Q)[0, 1])(A)

    rng = np.random.default_rng(0)
    A, direction, Q = *rng.normal(size=(2, 9, 9)), random_cov(rng, 9, 1)
    A /= np.abs(np.linalg.eigvals(A)).max()
    P, gradient = run(0.99 * A, Q)
    close(P, scipy.linalg.solve_discrete_lyapunov(0.99 * A, Q))
    expected = directional_difference(lambda A: run(A, Q)[0][0, 1], 0.99 * A, direction, 1e-7)
    close(np.vdot(gradient, direction), expected, 1e-6)
    assert np.isnan(run(1.001 * A, Q)[0]).all()
    assert np.isnan(run(np.eye(9), Q)[0]).all()
