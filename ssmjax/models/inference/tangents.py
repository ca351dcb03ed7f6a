"""What a differentiable likelihood holds fixed: its sample, and each target's tangent."""

from typing import Any

import numpy as np

from ssmjax.errors import InputError
from ssmjax.factor.derivatives.likelihood import Tangent
from ssmjax.factor.model import Sample
from ssmjax.factor.posterior.mode import posterior_mode
from ssmjax.models.inference.estimates import means_at
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.inference.programs import smoothing_pass
from ssmjax.models.inference.targets import Target
from ssmjax.models.state.record import Record, training_sample


def held_sample(posterior: Posterior) -> Sample:
    """Of all the data. A linear Gaussian model holds nothing, and needs no smoother for it."""
    return posterior.sample if _depends_on_params(posterior.layout) else posterior.layout


def estimation_sample(record: Record) -> Sample:
    """What the estimator saw, linearised and weighted at the record's parameters."""
    if record.applied:
        raise InputError(
            "This belongs to the data that were estimated on. "
            "Ask the original fit, not one made by apply."
        )
    # On the smoother's own grid, whose program a fit has mostly compiled already.
    sample = training_sample(record.panel, record.settings, record.structure, record.months)[2]
    if _depends_on_params(sample):
        mode = posterior_mode(record.params, sample, smoothing_pass, crisis=False)
        sample = sample._replace(shares=mode.shares, scales=mode.scales)
    return sample


def _depends_on_params(sample: Sample) -> bool:
    return bool(np.any(sample.totals.curvature)) or sample.scales is not None


def tangent(target: Target, period: Any) -> Tangent:
    """Of the target in this period, at the posterior mode. What is published has no weights."""
    x, place = target.posterior.x, np.array([target.posterior.grid.position(period)])
    (mean,) = means_at(target, place, False)
    weights: Any = np.zeros_like(x)
    if not target.known()[place].item():
        (weights,) = target.error_gradients(place)
    return Tangent(mean - np.vdot(weights, x), weights)
