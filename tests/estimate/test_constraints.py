import jax
import numpy as np
import pytest

import ssmjax as sj
from ssmjax import constraints

VAR = 0.25 * np.random.default_rng(0).normal(size=(2, 2, 2))


def test_any_coordinates_give_valid_parameters_and_the_first_give_the_start():
    values = {
        "p": [1e-8, 3.0],
        "i": 0.2,
        "c": [[4.0, 1e-3], [1e-3, 1e-6]],
        "s": VAR,
        "f": [1.0, 2.0],
    }
    x, constrain = constraints.unconstrain(
        {
            "p": constraints.positive(values["p"]),
            "i": constraints.interval(values["i"], -1, 0.5),
            "c": constraints.covariance(values["c"]),
            "s": constraints.stationary(values["s"]),
            "f": constraints.fixed(constraints.positive(values["f"]), where=[True, False]),
        }
    )
    assert x.shape == (2 + 1 + 3 + 8 + 1,)
    constrain = jax.jit(constrain)
    for name, found in constrain(x).items():
        np.testing.assert_allclose(found, values[name], rtol=1e-10)
    for x in 3 * np.random.default_rng(1).normal(size=(50, 15)):
        found = jax.device_get(constrain(x))
        assert (found["p"] > 0).all() and -1 < found["i"] < 0.5
        assert np.linalg.eigvalsh(found["c"]).min() > 0
        assert found["f"][0] == 1 and found["f"][1] > 0
        companion = np.vstack([np.hstack(found["s"]), np.eye(2, 4)])
        assert np.abs(np.linalg.eigvals(companion)).max() < 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: constraints.positive(0), "above zero"),
        (lambda: constraints.interval(1, 0, 1), "strictly between"),
        (lambda: constraints.covariance(np.ones((2, 2))), "positive definite"),
        (lambda: constraints.stationary(10 * VAR), "stationary autoregression"),
        (lambda: constraints.fixed([1, 2], where=[0, 1]), "where must be booleans"),
        (
            lambda: constraints.fixed(constraints.covariance(np.eye(2)), where=np.eye(2) == 0),
            "Single entries",
        ),
    ],
)
def test_a_start_that_breaks_its_constraint_is_refused(make, message):
    with pytest.raises(sj.InputError, match=message):
        make()
