import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssmjax.models.gdp.shared_errors import widened


@pytest.mark.parametrize(("apart", "gained"), [(0.0, 0.0), (0.5, 0.25), (3.0, 1.0)])
def test_the_gain_follows_the_gap_between_the_sides_and_the_quarters_add_up(apart, gained):
    errors = np.random.default_rng(0).normal(size=(20_000, 2, 3, 2))
    errors = (errors - errors.mean(axis=2, keepdims=True)).reshape(-1, 6, 2)
    gap = apart * np.tile([1.0, -1.0, 0.0], 2) * np.sqrt(2)  # the errors' own has a variance of 4/3
    sides = 100 + np.vstack([0 * errors[:1], errors]) + np.outer(gap, [0.5, -0.5])
    found = widened(sides.mean(axis=-1), sides)
    assert_allclose(found[0], 100, rtol=1e-15)
    assert_allclose(found.reshape(-1, 2, 3).sum(axis=-1), 300)
    assert_allclose(found.var(axis=0), errors.var() * (1 - 0.5 * gained), rtol=0.04)


def test_sides_that_are_the_same_or_certain_are_left_alone():
    for size in 0.0, 1.0:
        one = 100 + size * np.random.default_rng(0).normal(size=(50, 6))
        assert_allclose(widened(one, np.stack([one, one], axis=-1)), one)
