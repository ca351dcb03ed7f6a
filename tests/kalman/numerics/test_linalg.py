import jax
import numpy as np
import pytest
import scipy.linalg

from ssmjax.kalman.numerics import linalg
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


@pytest.mark.parametrize("size", [5, 14])
def test_inverse_and_determinant_of_matrices_that_need_pivoting(size):
    run = jax.jit(lambda A, change: jax.jvp(linalg.invert, (A,), (change,)))
    for seed in range(6):
        A, change = np.random.default_rng(seed).normal(size=(2, size, size))
        A[0, 0] = 0.0
        (X, *det), slopes = run(A, change)
        close(X, np.linalg.inv(A))
        close(det, np.linalg.slogdet(A))
        close(slopes[0], directional_difference(np.linalg.inv, A, change), 1e-6)
        close(slopes[2], directional_difference(lambda A: np.linalg.slogdet(A)[1], A, change), 1e-6)


def test_elimination_by_rows_steps_over_repeated_and_missing_cells():
    S = random_cov(np.random.default_rng(0), 7, 4)
    floor = np.where(np.arange(7) == 1, np.inf, 1e-12)
    J, d = map(np.asarray, jax.jit(linalg.decorrelate, static_argnums=2)(S, floor, "by rows"))
    kept = np.ix_([0, 2, 3, 4], [0, 2, 3, 4])
    L = np.linalg.cholesky(S[kept])
    close(d, np.insert(np.diag(L) ** 2, [1, 4, 4], 0.0))
    close(J[kept], np.linalg.inv(L / np.diag(L)))
    assert np.count_nonzero(d) == 4 and not J[2:, 1].any()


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
