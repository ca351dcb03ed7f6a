"""What ``"auto"`` means: a ``Nowcaster``'s method, and the precision of the steps."""

from dataclasses import replace

import jax
import numpy as np

from ssmjax.data import Panel
from ssmjax.factor.model import Params, Sample
from ssmjax.factor.robust.volatility import extreme_months
from ssmjax.models.encoding.panel import Encoding
from ssmjax.models.encoding.scales import surprises
from ssmjax.models.inference import programs
from ssmjax.models.spec.structure import Structure
from ssmjax.models.state.settings import Settings

FEW_STEPS = 6  # of the method "few-step"
MANY_BLOCKS, MANY_SERIES = 8, 50  # from which a Nowcaster takes that method
EDGE = 6  # the last months, from which the missing ones are completed
IN_DOUBLE = 3  # evaluations of a mixed fit, at the least
MIXED_WORK = 2e7  # of ``programs.work``: from here one fit repays compiling a second program


def for_nowcaster(settings: Settings, structure: Structure, panel: Panel) -> Settings:
    """Few steps for a large model of many blocks, unless the user said how to estimate or stop.

    Such a likelihood has many maxima. At each, most factors copy some group of series that are
    nearly alike, and which group is an accident of the path. That completes the ragged edge no
    better than a few steps from principal components, which many series make a consistent start.
    A crisis at the edge is the exception: its size multiplies any error in the dynamics.
    """
    series = {name for block in structure.blocks for name in block.series}
    large = len(structure.blocks) >= MANY_BLOCKS and len(series) >= MANY_SERIES
    if large and settings.method == "auto" and not settings.stop_given and not _in_crisis(panel):
        return replace(settings, method="few-step")
    return settings


def _in_crisis(panel: Panel) -> bool:
    encoding = Encoding.of(panel)
    grid = encoding.grid(panel)
    every = tuple(replace(own, scale=1.0) for own in encoding.measurements)  # surprises have none
    with np.errstate(all="ignore"):  # levels that their transform cannot take are refused later
        sizes = surprises(replace(encoding, measurements=every), encoding.align(panel, grid))
    return bool(extreme_months(sizes)[: grid.last + 1][-EDGE:].any())


def iterations_of(settings: Settings) -> int:
    """The most that the method takes."""
    if settings.method == "few-step":
        return min(settings.max_iter, FEW_STEPS)
    return settings.max_iter if settings.iterated else 0


def in_single(settings: Settings, params: Params, sample: Sample) -> int:
    """The most evaluations to make in single precision.

    It follows from this sample alone, so that a member of a batch takes the steps of a live fit.
    """
    mixed = settings.precision == "mixed"
    if settings.precision == "auto" and settings.iterated:
        work = programs.work(params, sample) * float(sample.span.mean())
        mixed = jax.default_backend() != "cpu" or work >= MIXED_WORK
    most = iterations_of(settings) + 1 - IN_DOUBLE
    return most if mixed and most > 1 else 0
