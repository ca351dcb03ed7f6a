"""Every way of running a problem gives the same answers."""

import jax
import numpy as np
import pytest

import ssmjax as sj
from ssmjax.kalman.recursions.plan import prepare
from tests.kalman.oracles import (
    check_smoothed,
    close,
    dense_posterior,
    random_case,
    statsmodels_smooth,
    time_first,
)


def ragged_case(seed, **kind):
    """Five series and two states, with rows of none, one and two observed cells."""
    model, y = random_case(seed, m=2, p=5, **kind)
    for t in range(3):
        y[t] = np.where(np.arange(5) < t, 1.0 + t, np.nan)
    return model, y


@pytest.mark.parametrize(
    "kind",
    [{"noise": "diagonal", "start": "diffuse"}, {"noise": "full", "varying": True}],
    ids=["diagonal", "full"],
)
def test_collapsed_smoother_is_exact(kind):
    for seed in range(4):
        model, y = ragged_case(seed, **kind)
        check_smoothed(sj.kalman_smoother(model, y, collapse=True), model, y)


def test_collapsed_filter_equals_statsmodels_in_diffuse_periods():
    model, y = ragged_case(0, noise="diagonal", start="diffuse")
    filtered, peer = sj.kalman_filter(model, y, collapse=True), statsmodels_smooth(model, y)
    close(filtered.mean, time_first(peer.filtered_state))
    close(filtered.cov, time_first(peer.filtered_state_cov))


@pytest.mark.parametrize("variance", [0.0, 1e-13])
def test_collapse_gives_way_to_a_series_without_noise(variance):
    model, y = ragged_case(0, noise="diagonal", start="diffuse")
    model = model.replace(obs_var=np.append(variance, model.obs_var[1:]))
    check_smoothed(sj.kalman_smoother(model, y, collapse=True), model, y)


def test_collapse_is_chosen_when_it_pays():
    def chosen(model, y):
        return prepare(model, y, collapse=None, parallel=False)[2].collapse

    model, y = random_case(0, m=2, p=14, noise="diagonal")
    assert chosen(model, y)
    assert chosen(model.replace(obs_cov=np.diag(model.obs_var)), y)
    assert not chosen(*random_case(0, m=10, p=14, noise="diagonal"))
    assert not chosen(*random_case(0, m=2, p=14))
    model, y = random_case(0, m=2, p=14, missing=0)
    y[3] = np.nan
    assert chosen(model, y)
    close(sj.loglikelihood(model, y), dense_posterior(model, y)[0], 1e-10)


def test_parallel_smoother_is_exact_even_where_its_scan_breaks_down():
    for seed in range(3):
        model, y = random_case(seed, n=6, m=2, varying=True, noise="exact", start="mixed")
        check_smoothed(sj.kalman_smoother(model, y, parallel=True), model, y)
    # The first series has no noise, and sees only a state that has no shock of its own.
    model = model.replace(
        design=np.broadcast_to(np.eye(2), (6, 2, 2)), state_cov=model.state_cov * np.diag([0, 1])
    )
    check_smoothed(sj.kalman_smoother(model, y, parallel=True), model, y)


def test_parallel_scan_is_right_without_its_fallback(monkeypatch):
    def poisoned(*arguments):
        return jax.tree.map(lambda x: x * np.nan, in_sequence(*arguments))

    in_sequence = sj.kalman.recursions.passes._in_sequence
    monkeypatch.setattr(sj.kalman.recursions.passes, "_in_sequence", poisoned)
    model, y = random_case(0, n=5, m=2, p=3, noise="diagonal", start="mixed")
    close(sj.loglikelihood(model, y, parallel=True, collapse=True), dense_posterior(model, y)[0])


@pytest.mark.parametrize(("m", "p"), [(10, 6), (26, 14)], ids=["inlined", "lapack"])
def test_larger_systems_settle_and_recover_from_a_gap(m, p):
    model, y = random_case(0, n=160, m=m, p=p, start="mixed", missing=0)
    y[120, 0] = y[121:124] = np.nan
    smoothed, peer = sj.kalman_smoother(model, y), statsmodels_smooth(model, y)
    close(smoothed.loglikelihood, peer.llf, 1e-11)
    close(smoothed.mean, time_first(peer.smoothed_state))
    close(smoothed.cov[5:], time_first(peer.smoothed_state_cov)[5:])


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ({"m": 10, "p": 2, "start": "mixed"}, {}),
        ({"m": 2, "p": 14, "noise": "diagonal"}, {"parallel": True}),
    ],
    ids=["sequential", "collapsed and parallel"],
)
def test_programs_export_for_cuda_and_never_call_the_host(kind, options):
    def everything(model, y):
        value = jax.value_and_grad(sj.loglikelihood)(model, y, **options)
        return value, tuple(sj.kalman_smoother(model, y, **options))

    exported = jax.export.export(jax.jit(everything), platforms=["cuda"])(
        *random_case(0, n=4, **kind)
    )
    assert exported.platforms == ("cuda",)
    assert "callback" not in exported.mlir_module()
    assert "lapack" not in exported.mlir_module()
