"""Optimisers over any likelihood, parameter constraints and standard errors."""

from ssmjax.estimate import constraints
from ssmjax.estimate.em import fit_em
from ssmjax.estimate.mle import fit_mle

__all__ = ["constraints", "fit_em", "fit_mle"]
