"""The reconciliation's arrays, against Gaussian calculations that are written out in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from ssmjax.accounts.joint import Joint, balanced
from ssmjax.models.nowcaster.links import shrunk_correlation

pytestmark = pytest.mark.xdist_group("nowcaster")
PERIODS, SERIES = 4, 6


def correlation(rng):
    return np.corrcoef(rng.normal(size=(SERIES, 12)) + rng.normal(size=12))


def identities(rng):
    """The first series is a sum of the next two, and of the last three."""
    C = np.zeros((PERIODS, 2, SERIES))
    C[:, :, 0], C[:, 0, 1:3], C[:, 1, 3:] = (
        -1,
        *(rng.uniform(0.2, 0.7, (PERIODS, k)) for k in (2, 3)),
    )
    return C


def across_time(matrices):
    """Each series' own matrix of periods, on values that are stacked period by period."""
    return np.einsum("its,ij->tisj", matrices, np.eye(SERIES)).reshape(PERIODS * SERIES, -1)


@pytest.mark.parametrize("seed", range(5))
def test_it_equals_a_dense_calculation(seed):
    rng, size = np.random.default_rng(seed), PERIODS * SERIES
    R, C, loose = correlation(rng), identities(rng), rng.uniform(0, 0.3, (PERIODS, 2))
    carry, errors = np.tril(rng.normal(0, 0.3, (2, SERIES, PERIODS, PERIODS)), -1)
    errors += np.eye(PERIODS) * rng.uniform(0.5, 2, (SERIES, 1, 1))
    seen = np.eye(size)[rng.choice(2 * SERIES, 5, replace=False)]
    seen = np.vstack([seen, np.eye(size)[[-1, -1 - SERIES]].sum(axis=0)])  # across a hole
    base, b, values = (rng.normal(size=n) for n in ((PERIODS, SERIES), (PERIODS, 2), len(seen)))
    joint = Joint(carry + np.eye(PERIODS), errors, R, C, loose, seen.reshape(-1, PERIODS, SERIES))

    sizes = np.linalg.norm(errors, axis=-1).T.ravel()
    W, Q = np.kron(np.eye(PERIODS), R) * np.outer(sizes, sizes), block_diag(*C)
    K = W @ Q.T @ np.linalg.inv(Q @ W @ Q.T)
    P, G, one = np.eye(size) - K @ Q, across_time(carry), np.eye(size)
    own = np.linalg.inv(one + G)  # the predictions are own @ (base + G y)
    total = np.linalg.inv(one - P @ own @ G)
    mean = total @ (P @ own @ base.ravel() + K @ b.ravel())
    root = block_diag(*joint.balance.root)
    U, wider = (
        total @ (P @ M @ root @ root.T @ M.T @ P.T + K * loose.ravel() ** 2 @ K.T) @ total.T
        for M in (np.diag(sizes), across_time(errors))
    )
    gain = U @ seen.T @ np.linalg.inv(seen @ U @ seen.T)
    left = one - gain @ seen

    found = joint.forward(base, joint.offsets(b))
    assert_allclose(joint.missed(found), b, atol=1e-10)
    assert_allclose(joint.given(found, values).ravel(), left @ mean + gain @ values, atol=1e-10)
    mixes = one.reshape(-1, PERIODS, SERIES)
    assert_allclose(joint.covariance(mixes), left @ wider @ left.T, atol=1e-10)
    on_y, on_values = joint.on_given(mixes)
    assert_allclose(on_values, gain, atol=1e-10)
    assert_allclose(joint.backward(on_y)[0].reshape(size, -1), left @ total @ P @ own, atol=1e-10)
    draws = joint.forward(0 * base, joint.draw(20_000, rng)).reshape(-1, size)
    assert_allclose(draws.std(axis=0), np.sqrt(np.diag(wider)), rtol=0.03)


def test_averaging_claims_no_gain_over_a_series_own_variance():
    C, sizes = np.array([[[-1, 0.5, 0.5, 0, 0], [-1, 0, 0, 0.5, 0.5]]]), np.r_[0.8, 1, 1, 1, 1]
    _, P, root = balanced(sizes[None], np.eye(5), C)
    assert np.linalg.norm(P[0] * sizes, axis=1)[0] < 0.5  # were the three estimates independent
    assert_allclose(np.linalg.norm(P[0] * sizes @ root[0], axis=1), sizes, rtol=0.1)


def test_chance_correlations_are_shrunk_and_a_close_one_is_kept():
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(60, 20))
    errors[:, 1] = errors[:, 0] + 0.05 * rng.normal(size=60)
    errors[:30, 1] = errors[55:, 5] = errors[5:, 6] = np.nan
    found = shrunk_correlation(errors)
    assert found[0, 1] > 0.85 and np.abs(found[6, :6]).max() < 1e-12
    assert np.abs(found[7:, 7:] - np.eye(13)).max() < 0.2
    assert np.linalg.eigvalsh(found)[0] > 0
    assert_allclose(np.diag(found), 1.0)
    assert_allclose(shrunk_correlation(errors * np.logspace(-6, 6, 20)), found, atol=1e-12)
