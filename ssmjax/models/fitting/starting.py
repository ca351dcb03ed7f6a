"""A model's likelihood before any estimation, at the starting values."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ssmjax.data import Panel
from ssmjax.errors import DataWarning
from ssmjax.factor.derivatives.unconstrained import off_bounds
from ssmjax.models.fitting.single import set_up
from ssmjax.models.inference.members import alike, listed_panels
from ssmjax.models.results.fit import Fit
from ssmjax.models.results.likelihood import Likelihood
from ssmjax.models.spec.identification import identify
from ssmjax.models.spec.specification import Specification
from ssmjax.models.state.settings import Settings
from ssmjax.runtime.threads import one_blas_thread


def starting_likelihood(
    model: Specification, panel: Any, devices: Sequence[Any] | None
) -> Likelihood:
    """Each panel is standardised and started on its own data, as in ``fit``."""
    with one_blas_thread():
        jobs = [set_up(model, one, Settings()) for one in listed_panels(panel, devices)]
    for caution in dict.fromkeys(caution for job in jobs for caution in job.cautions):
        warnings.warn(caution, DataWarning, stacklevel=3)
    records = []
    for record in (job.record for job in jobs):
        params = off_bounds(record.params, record.restrictions)
        params = identify(params, record.structure, record.encoding, record.panel.series.index)
        records.append(replace(record, params=params))
    return Likelihood(alike(records)[0] if isinstance(panel, Panel) else records, Fit, devices)
