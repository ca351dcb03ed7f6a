import numpy as np
from numpy.testing import assert_allclose

from ssmjax.factor.model import Params


def test_the_stationary_covariance_follows_the_factors_scales():
    A = np.array([[0.5, 0.2], [-0.3, 0.6]])

    def covariance(scale):
        transition = scale[:, None] * A / scale
        params = Params(np.ones((1, 3)), np.zeros(1), np.ones(1), transition, np.diag(scale))
        return params.stationary_cov() / np.outer(scale, scale)

    powers = [np.linalg.matrix_power(A, k) for k in range(200)]
    expected = sum(power @ power.T for power in powers)
    for scale in 1.0, 1e9:
        assert_allclose(covariance(np.array([1.0, scale])), expected, rtol=1e-12)
