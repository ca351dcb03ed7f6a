import numpy as np
from numpy.testing import assert_allclose

from ssmjax.models.gdp.shared_errors import widened


def test_a_third_of_the_gain_is_kept_and_the_quarters_still_add_up():
    errors = np.random.default_rng(0).normal(size=(20_000, 2, 3, 2))
    errors = (errors - errors.mean(axis=2, keepdims=True)).reshape(-1, 6, 2)
    sides = 100 + np.vstack([0 * errors[:1], errors])
    found = widened(sides.mean(axis=-1), sides)
    assert (found[0] == 100).all()
    assert_allclose(found.reshape(-1, 2, 3).sum(axis=-1), 300)
    assert_allclose(found.var(axis=0), errors.var() * (1 - 0.5 / 3), rtol=0.04)


def test_sides_that_are_the_same_or_certain_are_left_alone():
    for size in 0.0, 1.0:
        one = 100 + size * np.random.default_rng(0).normal(size=(50, 6))
        assert_allclose(widened(one, np.stack([one, one], axis=-1)), one)
