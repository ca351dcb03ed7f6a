"""EM with masks holds the marked entries, and takes the others to the restricted maximum."""

import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import ssmjax as sj
from tests.kalman.oracles import close, dense_posterior, random_case, statsmodels_smooth

BASE = {
    "design": [[1.0, 0.0], [0.5, 1.0], [-0.8, 0.6]],
    "transition": [[0.8, 0.2], [0.0, 0.5]],
    "state_cov": [[1.0, 0.3], [0.3, 0.8]],
    "obs_intercept": [1.0, -2.0, 0.5],
    "initial_mean": [0.0, 0.0],
    "initial_cov": [[1.0, 0.6], [0.6, 1.0]],
}
CORRELATED = [[1.0, 0.4, 0.0], [0.4, 1.2, -0.3], [0.0, -0.3, 0.9]]
KINDS = {
    "independent errors": (
        {"obs_var": [0.5, 0.7, 1.0], "state_cov": np.diag([1.0, 0.8])},
        {"obs_var": [0, 1, 0], "state_cov": [[0, 1], [1, 1]], "obs_intercept": [0, 1, 0]},
    ),
    "correlated errors": (
        {"obs_cov": CORRELATED},
        {
            "obs_cov": [[0, 0, 1], [0, 1, 0], [1, 0, 0]],
            "state_cov": [[1, 0], [0, 0]],
            "initial_mean": [1, 0],
        },
    ),
}


def simulated(model, periods=150):
    y = np.array(sj.simulate(jax.random.key(0), model, periods).observations)
    return np.where(np.random.default_rng(0).random(y.shape) < 0.1, np.nan, y)


def check_restricted_maximum(model, y, masks):
    """SciPy, on statsmodels' likelihood, can improve on the start but not on EM."""
    fit = sj.fit_em(model, y, fixed=masks, tol=1e-13, max_iter=5000)
    assert fit.converged and np.diff(fit.history).min() > -1e-9
    places = []
    for name, mask in masks.items():
        before, after = (np.asarray(getattr(x, name)) for x in (model, fit.model))
        held = np.broadcast_to(mask, before.shape)
        np.testing.assert_array_equal(after[held], before[held])
        assert (after != before)[~held].all()
        free = np.triu(~held) if name.endswith("_cov") else ~held
        places += [(name, tuple(index)) for index in np.argwhere(free)]

    def loss(step):
        arrays = {name: np.array(getattr(fit.model, name)) for name in masks}
        for (name, index), change in zip(places, step, strict=True):
            arrays[name][index] += 0.01 * change
            if name.endswith("_cov"):
                arrays[name][index[::-1]] = arrays[name][index]
        return -statsmodels_smooth(fit.model.replace(**arrays), y).llf

    best = minimize(loss, np.zeros(len(places)), options={"maxiter": 2})
    np.testing.assert_allclose(fit.loglikelihood, -best.fun, atol=1e-6, rtol=0)
    assert fit.loglikelihood > fit.history[0] + 0.1


@pytest.mark.parametrize("kind", KINDS)
def test_only_the_marked_entries_are_held(kind):
    arrays, marks = KINDS[kind]
    marks = {"obs_intercept": 0, "initial_mean": 0} | marks
    marks |= {"design": [[1, 1], [0, 1], [0, 0]], "transition": [[0, 0], [1, 0]]}
    model = sj.StateSpace(**BASE | arrays)
    check_restricted_maximum(model, simulated(model), {k: np.bool(v) for k, v in marks.items()})


def test_a_mask_keeps_to_the_one_shock_that_two_states_share():
    arrays = {"obs_var": [0.3, 0.3, 0.3], "selection": [[1.0], [0.5]], "state_cov": 1.0}
    model = sj.StateSpace(**BASE | arrays)
    y, whole = simulated(model), ["design", "obs_intercept", "initial_mean", "obs_var"]
    fixed = dict.fromkeys(whole, True) | {"transition": np.bool([[0, 0], [0, 1]])}
    fit = sj.fit_em(model, y, fixed=fixed, tol=1e-10)
    change = np.asarray(fit.model.transition - model.transition)
    assert np.diff(fit.history).min() > -1e-9 and abs(change[0, 0]) > 1e-3
    close(change, np.outer([1, 0.5], [change[0, 0], 0]))
    direction = np.outer([1e-5, 0.5e-5], [1, 0])
    for sign in (1, -1):
        moved = fit.model.replace(transition=fit.model.transition + 100 * sign * direction)
        assert statsmodels_smooth(moved, y).llf < fit.loglikelihood


def test_a_held_loading_anchors_a_diffuse_level():
    model = sj.StateSpace(
        design=[[1.0], [0.5]], obs_var=[1, 1], transition=1, state_cov=1, diffuse=True
    )
    fixed = {"design": np.bool([[1], [0]]), "transition": True, "obs_var": False}
    check_restricted_maximum(model, simulated(model, 60), fixed | {"state_cov": False})


def test_whole_masks_mean_what_names_do():
    model, y = random_case(0, n=40, shocks=2)
    masks = {"design": np.ones((2, 3), bool), "transition": np.zeros((3, 3), bool), "obs_var": True}
    with pytest.warns(UserWarning, match="max_iter"):
        fits = [sj.fit_em(model, y, fixed=x, max_iter=3) for x in (masks, ["design", "obs_cov"])]
    close(fits[0].loglikelihood, dense_posterior(fits[1].model, y)[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": np.eye(3, dtype=bool)}, "map names to masks"),
        ({"fixed": {"transition": np.eye(3)}}, "must be True, False or a mask"),
        ({"fixed": {"design": [True, False, True]}}, r"has shape \(3,\), but design has"),
        ({"fixed": {"state_cov": np.tri(3, dtype=bool)}}, "must be symmetric"),
        ({"fixed": {"initial_cov": np.eye(3, dtype=bool)}}, "leaves part of initial_cov free"),
        ({"fixed": {"obs_var": [True, False]}}, "only arrays that the model has"),
        ({"diagonal": {"state_cov": np.eye(3, dtype=bool)}}, "takes names only"),
    ],
)
def test_a_mask_that_cannot_be_honoured_is_refused(options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.fit_em(*random_case(0), **options)
