"""One linear Gaussian model, with simulated data, in each form that the methods take."""

import functools

import numpy as np
from jax.scipy.stats import norm

import ssmjax as sj

rng = np.random.default_rng(0)
PERIODS = 25
Z, h, d = np.array([[1.0, 0.5], [-0.3, 1.0]]), np.array([0.8, 1.5]), np.array([2.0, -1.0])
T, Q = np.array([[0.8, 0.2], [-0.1, 0.6]]), np.array([[0.5, 0.1], [0.1, 0.3]])
C = 0.3 * rng.normal(size=(PERIODS, 2))
Y = d + 1.3 * rng.normal(size=(PERIODS, 2))
Y[0, 1] = Y[7] = Y[12, 0] = np.nan
NOISE = {"state_cov": Q, "initial_mean": [0.5, -0.5], "initial_cov": np.eye(2)}
MATRICES = {"design": Z, "obs_intercept": d, "transition": T, "state_intercept": C}


def state_space(**changes):
    return sj.StateSpace(**MATRICES, **NOISE, obs_var=h).replace(**changes)


@functools.cache
def filtered():
    return sj.kalman_filter(state_space(), Y)


@functools.cache
def smoothed():
    return sj.kalman_smoother(state_space(), Y)


def normal(y, signal, variance):
    return norm.logpdf(y, signal, variance**0.5)


def signal_model():
    density = sj.nonlinear.Density(normal, variance=h)
    return sj.nonlinear.SignalModel(state_space(obs_var=0), density)


def transition(state, params, inputs):
    return inputs + params["T"] @ state


def observation(state, params, inputs):
    return d + Z @ state


def nonlinear_model(**changes):
    functions = {"transition": transition, "observation": observation}
    arguments = {**functions, **NOISE, "obs_var": h, "params": {"T": T}, "inputs": C}
    return sj.nonlinear.NonlinearModel(**{**arguments, **changes})
