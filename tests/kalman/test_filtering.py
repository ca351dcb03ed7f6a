"""The filter and the smoothers against statsmodels and a dense Gaussian calculation."""

import jax
import numpy as np
import pytest

import ssmjax as sj
from tests.kalman.oracles import (
    check_smoothed,
    close,
    dense_posterior,
    random_case,
    statsmodels_smooth,
    time_first,
)

KINDS = {
    "known start": {},
    "stationary start, one shock": {"start": "stationary", "shocks": 1, "noise": "diagonal"},
    "mixed start, varying, exact": {
        "start": "mixed",
        "varying": True,
        "noise": "exact",
        "shocks": 2,
    },
    "diffuse, singular noise": {"start": "diffuse", "noise": "singular", "m": 4, "p": 3},
}


@pytest.mark.parametrize("kind", KINDS)
def test_random_systems_equal_statsmodels_and_the_dense_calculation(kind):
    for seed in range(8):
        model, y = random_case(seed, **KINDS[kind])
        filtered, smoothed = sj.kalman_filter(model, y), sj.kalman_smoother(model, y)
        peer = statsmodels_smooth(model, y)
        close(filtered.loglikelihood, peer.llf)
        close(filtered.mean, time_first(peer.filtered_state))
        close(filtered.cov, time_first(peer.filtered_state_cov))
        close(filtered.predicted_mean, time_first(peer.predicted_state)[:-1])
        close(filtered.predicted_cov, time_first(peer.predicted_state_cov)[:-1])
        # In diffuse periods statsmodels' lag covariances, and with a varying transition all its
        # smoothed moments, differ from the dense calculation, which has the last word below.
        late = slice(peer.nobs_diffuse, None)
        sound = late if KINDS[kind].get("varying") else slice(None)
        close(smoothed.mean[sound], time_first(peer.smoothed_state)[sound])
        close(smoothed.cov[sound], time_first(peer.smoothed_state_cov)[sound])
        close(smoothed.lag_cov[late], time_first(peer.smoothed_state_autocov)[late])
        if any(model.diffuse):
            close(filtered.predicted_diffuse_cov, time_first(peer.predicted_diffuse_state_cov)[:-1])
        check_smoothed(smoothed, model, y)


@pytest.mark.parametrize("kind", ["mixed start, varying, exact", "diffuse, singular noise"])
def test_disturbances_equal_the_dense_calculation(kind):
    for seed in range(4):
        model, y = random_case(seed, **KINDS[kind])
        found, moments, t = (
            sj.disturbance_smoother(model, y),
            dense_posterior(model, y)[1],
            range(14),
        )
        for name, pair in (("errors", found[:2]), ("shocks", found[2:])):
            mean, cov = moments(name)
            close(pair[0], mean)
            close(pair[1], cov[t, :, t])


def test_textbook_example():
    model = sj.StateSpace(
        design=1, obs_cov=0.1, transition=1, state_cov=1e-4, initial_mean=0, initial_cov=1000.0001
    )
    filtered = sj.kalman_filter(model, [0.9, 0.8])
    np.testing.assert_allclose(filtered.mean[:, 0], [0.8999, 0.8499], atol=5e-5)
    np.testing.assert_allclose(filtered.cov[:, 0, 0], [0.1, 0.05], atol=5e-5)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_diffuse_results_follow_a_change_of_units(scale):
    model, y = random_case(0, **KINDS["diffuse, singular noise"])
    scaled = model.replace(
        design=scale * model.design,
        obs_intercept=scale * model.obs_intercept,
        obs_cov=scale**2 * model.obs_cov,
    )
    for run in (sj.kalman_filter, sj.kalman_smoother):
        before, after = run(model, y), run(scaled, scale * y)
        close(after.mean, before.mean, 1e-10)
        close(after.cov, before.cov, 1e-10)
        jacobian = np.isfinite(y).sum() * np.log(scale)
        close(after.loglikelihood + jacobian, before.loglikelihood, 1e-10)


def test_diffuse_states_may_differ_in_units_by_many_orders():
    model, y = random_case(1, **KINDS["diffuse, singular noise"])
    s = np.array([1e-6, 1.0, 1e6, 1e3])
    scaled = model.replace(
        design=model.design / s,
        transition=s[:, None] * model.transition / s,
        state_cov=np.outer(s, s) * model.state_cov,
        state_intercept=s * model.state_intercept,
    )
    before, after = sj.kalman_smoother(model, y), sj.kalman_smoother(scaled, y)
    close(after.mean / s, before.mean)
    close(after.loglikelihood - np.log(s).sum(), before.loglikelihood)


def test_a_state_that_is_never_identified_is_flagged_and_leaves_the_rest_alone():
    model, y = random_case(2, **KINDS["diffuse, singular noise"])
    y[1:] = np.nan
    smoothed, peer = sj.kalman_smoother(model, y), statsmodels_smooth(model, y)
    assert not smoothed.identified
    close(smoothed.loglikelihood, peer.llf)
    close(smoothed.mean, time_first(peer.smoothed_state))
    assert np.abs(sj.kalman_filter(model, y).diffuse_cov[-1]).max() > 0


def test_no_data_gives_the_prior():
    model, y = random_case(0)
    smoothed = sj.kalman_smoother(model, np.full_like(y, np.nan))
    assert smoothed.loglikelihood == 0
    close(smoothed.cov[0], model.initial_cov)


def test_trend_and_seasonal_with_tiny_noise_have_no_negative_variance():
    def model(noise):
        trend = sj.components.local_linear_trend(level_var=noise, slope_var=noise, obs_var=noise)
        return trend + sj.components.seasonal(7, var=noise)

    t = np.arange(70)
    noise = np.random.default_rng(0).normal(size=70)
    smoothed = sj.kalman_smoother(model(1e-14), 100 + 0.5 * t + (t % 7 - 3) + 1e-7 * noise)
    assert np.linalg.eigvalsh(smoothed.cov).min() > 0
    # The trend and the pattern are diffuse, so only the noise is left to explain.
    unit = sj.kalman_smoother(model(1.0), noise)
    close(smoothed.cov, 1e-14 * unit.cov)
    close(smoothed.loglikelihood, unit.loglikelihood + (70 - 8) * np.log(1e7), 1e-7)


def test_repeated_exact_observations_add_nothing_and_contradictions_are_impossible():
    model = sj.StateSpace(design=[[1], [0.3]], obs_var=0, transition=0.5, state_cov=1)
    x = np.array([0.4, -1.0, 2.0])
    alone = sj.loglikelihood(model, np.column_stack([x, np.nan * x]))
    close(sj.loglikelihood(model, np.column_stack([x, 0.3 * x])), alone, 1e-12)
    assert sj.loglikelihood(model, np.column_stack([x, 0.3 * x + 0.01])) == -np.inf


def test_no_matrix_is_taken_to_vary_because_of_its_length():
    model, y = random_case(0, n=2, m=2, p=2, noise="diagonal", missing=0)
    assert model.n_periods is None
    check_smoothed(sj.kalman_smoother(model, y), model, y)


def test_padded_series_under_vmap_equal_separate_runs():
    model = sj.components.local_linear_trend(level_var=0.5, slope_var=0.1, obs_var=1.0)
    y = np.random.default_rng(0).normal(size=(2, 80, 1)).cumsum(axis=1)
    y[0, 50:] = np.nan
    batch = jax.vmap(sj.kalman_smoother, (None, 0))(model, y)
    for i, n in enumerate([50, 80]):
        peer = statsmodels_smooth(model, y[i, :n])
        close(batch.loglikelihood[i], peer.llf)
        close(batch.mean[i, :n], time_first(peer.smoothed_state))
        close(batch.cov[i, :n], time_first(peer.smoothed_state_cov))
