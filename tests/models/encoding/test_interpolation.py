import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssmjax.data.transforms import TRANSFORMS
from ssmjax.models.encoding.interpolation import Interpolation

CHANGES = [name for name, own in TRANSFORMS.items() if own.differences]


def holed(spread):
    levels = 100 * np.exp(spread * np.random.default_rng(0).normal(size=40).cumsum())
    return levels, np.where(np.isin(np.arange(40), [9, 10, 11, 13, 22]), np.nan, levels)


@pytest.mark.parametrize("spread", [0.01, 0.6])
@pytest.mark.parametrize("name", CHANGES)
def test_the_true_changes_give_the_true_levels(name, spread):
    (levels, raw), own = holed(spread), TRANSFORMS[name]
    assert_allclose(
        Interpolation(raw, own, "Q").levels(own.forward(levels, "Q")), levels, rtol=1e-7
    )


@pytest.mark.parametrize("name", CHANGES)
def test_wild_draws_still_give_levels(name):
    (levels, raw), own = holed(0.3), TRANSFORMS[name]
    values = own.forward(levels, "Q")
    drawn = values + 3 * np.nanstd(values) * np.random.default_rng(1).normal(size=(200, 40))
    found = Interpolation(raw, own, "Q").levels(drawn)
    assert np.isfinite(found).all() and ((found > 0).all() or not (own.log or own.percent))
