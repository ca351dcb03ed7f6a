import pickle

import jax
import numpy as np
import pytest

import ssmjax as sj

GOOD = {
    "design": np.eye(2),
    "obs_var": [1, 2],
    "transition": 0.5 * np.eye(2),
    "state_cov": np.eye(2),
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transition": [[np.nan, 0], [0, 0.5]]}, r"transition holds nan at \[0, 0\]"),
        ({"initial_cov": np.diag([np.inf, 1])}, "initial_cov holds inf.*diffuse=True"),
        ({"state_cov": [[1, 0.5], [0, 1]]}, "state_cov is not symmetric"),
        ({"state_cov": [[1, 2], [2, 1]]}, "state_cov is not positive semi-definite"),
        ({"state_cov": [[1e-6, 2], [2, 1e6]]}, "state_cov is not positive semi-definite"),
        ({"state_cov": [[0, 1e-20], [1e-20, 0]]}, "state_cov is not positive semi-definite"),
        ({"obs_var": [1, -1]}, "obs_var holds a negative variance"),
        ({"obs_cov": np.eye(2)}, "exactly one of obs_cov"),
        ({"design": [1, 0]}, r"design has shape \(2,\)"),
        ({"design": "level"}, "design must be an array of real numbers"),
        ({"design": 1j * np.eye(2)}, "design must be an array of real numbers"),
        ({"state_cov": 1}, r"state_cov has shape \(1, 1\).*give selection"),
        ({"design": np.ones((5, 2, 2)), "obs_var": np.ones((4, 2))}, "obs_var has shape.*time=5"),
        ({"transition": np.eye(2)}, "no stationary distribution.*diffuse="),
        ({"diffuse": [0, 1]}, "diffuse must be True, False or 2 booleans"),
    ],
)
def test_a_bad_model_is_refused_by_name(change, message):
    with pytest.raises(sj.InputError, match=message):
        sj.StateSpace(**GOOD | change)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.ones((2, 5)), r"y has shape \(2, 5\)"),
        (np.ones(2), r"y has shape \(2,\)"),
        (np.ones((0, 2)), "at least one period"),
        ([[1, np.inf]], r"y is infinite at \[0, 1\]"),
        (np.ones((4, 2)), "obs_var varies over 5 periods, but y has 4"),
    ],
)
def test_bad_data_are_refused(y, message):
    with pytest.raises(sj.InputError, match=message):
        sj.loglikelihood(sj.StateSpace(**GOOD | {"obs_var": np.ones((5, 2))}), y)


def test_known_arrays_are_checked_under_jit_too():
    with pytest.raises(sj.InputError, match="obs_var holds a negative"):
        jax.jit(lambda Z: sj.StateSpace(**GOOD | {"design": Z, "obs_var": -1}))(np.eye(2))


def test_float32_is_promoted_or_refused():
    assert sj.StateSpace(**GOOD | {"design": np.eye(2, dtype="f4")}).design.dtype == np.float64
    with jax.enable_x64(False), pytest.raises(sj.InputError, match="float32"):
        sj.StateSpace(**GOOD)


def test_a_model_is_an_immutable_pytree():
    design = np.eye(2)
    model = sj.StateSpace(**GOOD | {"design": design}, diffuse=[True, False])
    design[0, 0] = 7
    for copy in (jax.jit(lambda x: x)(model), pickle.loads(pickle.dumps(model))):
        assert copy.diffuse == (True, False)
        np.testing.assert_array_equal(copy.design, np.eye(2))
    assert model.replace(obs_cov=np.eye(2)).obs_var is None
    with pytest.raises(AttributeError):
        model.design = design
