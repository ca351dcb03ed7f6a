"""The general linear Gaussian model: filter, smoother, draws, forecasts and standard models."""

from ssmjax.kalman.filtering import kalman_filter, loglikelihood
from ssmjax.kalman.model import StateSpace
from ssmjax.kalman.simulation import simulate, simulation_smoother
from ssmjax.kalman.smoothing import kalman_smoother

__all__ = [
    "StateSpace",
    "kalman_filter",
    "kalman_smoother",
    "loglikelihood",
    "simulate",
    "simulation_smoother",
]
