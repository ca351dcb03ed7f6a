"""Nonlinear and non-Gaussian models: extended filter, mode, importance sampling, particles."""

from ssmjax.nonlinear.densities import (
    Density,
    binomial,
    negative_binomial,
    poisson,
    stochastic_volatility,
    student_t,
)
from ssmjax.nonlinear.extended import extended_filter, extended_smoother
from ssmjax.nonlinear.fitting import fit_mle
from ssmjax.nonlinear.importance import importance_sample
from ssmjax.nonlinear.mode import laplace
from ssmjax.nonlinear.model import NonlinearModel
from ssmjax.nonlinear.particles import particle_filter
from ssmjax.nonlinear.signal import SignalModel

__all__ = [
    "Density",
    "NonlinearModel",
    "SignalModel",
    "binomial",
    "extended_filter",
    "extended_smoother",
    "fit_mle",
    "importance_sample",
    "laplace",
    "negative_binomial",
    "particle_filter",
    "poisson",
    "stochastic_volatility",
    "student_t",
]
