"""The general linear Gaussian model: filter, smoother, draws, forecasts and standard models."""

from ssmjax.kalman import components
from ssmjax.kalman.diagnostics import residuals
from ssmjax.kalman.filtering import kalman_filter
from ssmjax.kalman.forecasting import forecast
from ssmjax.kalman.likelihood import loglikelihood
from ssmjax.kalman.model.state_space import StateSpace
from ssmjax.kalman.simulation import simulate, simulation_smoother
from ssmjax.kalman.smoothing import disturbance_smoother, kalman_smoother

__all__ = [
    "StateSpace",
    "components",
    "disturbance_smoother",
    "forecast",
    "kalman_filter",
    "kalman_smoother",
    "loglikelihood",
    "residuals",
    "simulate",
    "simulation_smoother",
]
