"""Random systems, and two calculations that share no code with the package."""

import warnings

import jax
import numpy as np
from scipy.linalg import block_diag
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import ssmjax as sj


def random_cov(rng, size, rank=None, lead=()):
    root = rng.normal(size=(*lead, size, rank or size + 2))
    return root @ np.swapaxes(root, -1, -2) / root.shape[-1]


def random_case(
    seed, *, n=14, m=3, p=2, varying=False, noise="full", start="known", shocks=None, missing=0.2
):
    """A model and data. The seed changes no shape, so one compiled program serves every seed."""
    rng = np.random.default_rng(seed)
    lead = (n,) if varying else ()
    T = np.linalg.qr(rng.normal(size=(*lead, m, m)))[0] * rng.uniform(0.6, 0.9, (*lead, 1, m))
    errors = {
        "full": {"obs_cov": random_cov(rng, p, lead=lead)},
        "singular": {"obs_cov": random_cov(rng, p, max(p - 1, 1), lead)},
        "diagonal": {"obs_var": rng.uniform(0.3, 2, (*lead, p))},
        "exact": {"obs_var": rng.uniform(0.3, 2, (*lead, p)) * (np.arange(p) > 0)},
    }[noise]
    first = {
        "known": {"initial_mean": rng.normal(size=m), "initial_cov": random_cov(rng, m)},
        "stationary": {},
        "diffuse": {"diffuse": True},
        "mixed": {"diffuse": np.arange(m) < (m + 1) // 2},
    }[start]
    model = sj.StateSpace(
        design=rng.normal(size=(*lead, p, m)),
        transition=T,
        state_cov=random_cov(rng, shocks or m, lead=lead),
        selection=rng.normal(size=(*lead, m, shocks)) if shocks else None,
        obs_intercept=rng.normal(size=(*lead, p)),
        state_intercept=rng.normal(size=(*lead, m)),
        **errors,
        **first,
    )
    y = 2 * rng.normal(size=(n, p))
    y[rng.random((n, p)) < missing] = np.nan
    return model, y


def arrays_over_time(model, n):
    """Z, d, H, T, c, R, Q, each with a leading time axis."""
    p, m = model.design.shape[-2:]

    def fill(x, default, ndim):
        x = np.asarray(default if x is None else x)
        return np.broadcast_to(x, (n, *x.shape[-ndim:]))

    H = model.obs_cov if model.obs_var is None else np.asarray(model.obs_var)[..., None] * np.eye(p)
    return (
        fill(model.design, None, 2),
        fill(model.obs_intercept, np.zeros(p), 1),
        fill(H, None, 2),
        fill(model.transition, None, 2),
        fill(model.state_intercept, np.zeros(m), 1),
        fill(model.selection, np.eye(m), 2),
        fill(model.state_cov, None, 2),
    )


def first_state(model):
    """The mean and finite covariance of the first state, by a Kronecker solve."""
    *_, T, c, R, Q = (x[0] for x in arrays_over_time(model, model.n_periods or 1))
    proper = ~np.array(model.diffuse)
    a, P, block = np.zeros(len(T)), np.zeros_like(T), np.ix_(proper, proper)
    if model.initial_cov is not None:
        P[block] = np.asarray(model.initial_cov)[block]
    elif k := proper.sum():
        a[proper] = np.linalg.solve(np.eye(k) - T[block], c[proper])
        lyapunov = np.eye(k * k) - np.kron(T[block], T[block])
        P[block] = np.linalg.solve(lyapunov, (R @ Q @ R.T)[block].ravel()).reshape(k, k)
    return a if model.initial_mean is None else np.asarray(model.initial_mean), P


def statsmodels_smooth(model, y):
    n, p = y.shape
    m = model.n_states
    peer = KalmanSmoother(p, m, model.state_cov.shape[-1], tolerance=0)
    peer.bind(np.array(y, order="C"))
    names = ["design", "obs_intercept", "obs_cov", "transition", "state_intercept"]
    names += ["selection", "state_cov"]
    for name, x in zip(names, arrays_over_time(model, n), strict=True):
        peer[name] = np.moveaxis(x, 0, -1).copy(order="F")
    a, P = first_state(model)
    k = sum(model.diffuse)
    assert all(model.diffuse[:k]), "this oracle wants the diffuse states first"
    start = Initialization(m)
    if k:
        start.set((0, k), "diffuse")
    if k < m:
        start.set((k, m), "known", constant=a[k:], stationary_cov=P[k:, k:])
    peer.initialize(start)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The univariate filtering approach diagonalized")
        return peer.smooth()


def dense_posterior(model, y):
    """Condition the joint Gaussian of all states, shocks and errors on the observed cells.

    Returns the log-likelihood, and a function from "states", "shocks" or "errors" to their mean
    (time, size) and covariance (time, size, time, size). There is one state past the data.
    """
    n, p = y.shape
    Z, d, H, T, c, R, Q = arrays_over_time(model, n)
    a, P = first_state(model)
    m, r = R.shape[1:]
    # Everything is linear in x = (first state, shocks, errors).
    S = block_diag(P, *Q, *H)
    unit = np.eye(len(S))
    shocks = unit[m : m + n * r].reshape(n, r, -1)
    errors = unit[m + n * r :].reshape(n, p, -1)
    states, offsets = [unit[:m]], [a]
    for t in range(n):
        states.append(T[t] @ states[-1] + R[t] @ shocks[t])
        offsets.append(T[t] @ offsets[-1] + c[t])
    states, offsets = np.array(states), np.array(offsets)
    seen = ~np.isnan(y)
    G = (Z @ states[:-1] + errors)[seen]
    v = (y - d - np.einsum("tij,tj->ti", Z, offsets[:-1]))[seen]
    # A flat prior on the diffuse states borders the covariance, as in universal kriging.
    A = unit[:, np.flatnonzero(model.diffuse)]
    k = A.shape[1]
    bordered = np.block([[G @ S @ G.T, G @ A], [(G @ A).T, np.zeros((k, k))]])
    cross, v = np.hstack([S @ G.T, A]), np.append(v, np.zeros(k))
    solved = np.linalg.solve(bordered, v)
    value = -0.5 * (seen.sum() * np.log(2 * np.pi) + np.linalg.slogdet(bordered)[1] + v @ solved)
    mean, cov = cross @ solved, S - cross @ np.linalg.solve(bordered, cross.T)

    def moments(name):
        L = {"states": states, "shocks": shocks, "errors": errors}[name]
        return L @ mean + (offsets if name == "states" else 0), np.tensordot(L @ cov, L, (2, 2))

    return value, moments


def close(found, expected, tol=1e-8):
    """Equal to ``tol``, relative to the largest expected value."""
    size = np.abs(np.nan_to_num(expected, posinf=0, neginf=0)).max()
    np.testing.assert_allclose(found, expected, rtol=0, atol=tol * size)


def time_first(x):
    """Move statsmodels' last axis to the front."""
    return np.moveaxis(x, -1, 0)


def check_smoothed(smoothed, model, y):
    value, moments = dense_posterior(model, y)
    (mean, cov), t = moments("states"), np.arange(len(y))
    close(smoothed.loglikelihood, value, 1e-10)
    close(smoothed.mean, mean[:-1])
    close(smoothed.cov, cov[t, :, t])
    close(smoothed.lag_cov, cov[t + 1, :, t])


def directional_difference(function, tree, direction, step=1e-5):
    """A fourth-order central difference of a function of a pytree."""

    def at(s):
        return function(jax.tree.map(lambda x, d: np.asarray(x) + s * step * d, tree, direction))

    return (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * step)
