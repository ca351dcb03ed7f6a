"""The sampling uncertainty of the estimates, from the Hessian of the likelihood."""

import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import scipy.linalg
from tqdm.contrib.concurrent import thread_map

from ssmjax.errors import DataWarning, InputError
from ssmjax.factor.mode import posterior_mode
from ssmjax.factor.model import Params, flatten, unflatten
from ssmjax.models.inference.programs import hessian_products, smoothing_pass
from ssmjax.models.results.parameters import on_bounds, reported
from ssmjax.models.spec.identification import Identification
from ssmjax.models.state.record import Record, training_sample
from ssmjax.runtime.threads import cores, one_blas_thread

DIRECTIONS = 8  # per call of the compiled program
THREADS = 8  # at most, for each holds a smoother and its derivative
NUDGE = 1e-6
FLAT = 1e-9  # relative to the largest curvature


class Uncertainty:
    """The normal approximation, over the directions in which the identified estimates can move.

    An estimate on a bound is held there. ``root`` maps independent standard normals to changes in
    the flat coordinates, and ``reported_root`` to changes in the ``reported`` numbers.
    """

    def __init__(self, record: Record) -> None:
        if record.applied:
            raise InputError(
                "Standard errors belong to the data that were estimated on. "
                "Ask the original fit, not one made by apply."
            )
        self.params = params = record.params
        self.bounds = record.restrictions
        self.centre = flatten(params._replace(variance=np.log(params.variance)))  # type: ignore[arg-type]
        identified = Identification(record.structure, record.encoding, record.panel.series.index)
        basis = _free_directions(record)

        def numbers(change: np.ndarray) -> np.ndarray:
            return reported(identified(self._moved(change)))

        jacobian = np.array([numbers(d) - numbers(-d) for d in NUDGE * basis]) / (2 * NUDGE)
        # Rotations and scales of the factors move no reported number, and have no curvature.
        moving = scipy.linalg.orth(jacobian, rcond=1e-7)
        root = moving @ _inverse_root(-_hessian(record, moving.T @ basis))
        self.root, self.reported_root = basis.T @ root, jacobian.T @ root

    def standard_errors(self) -> np.ndarray:
        errors = np.linalg.norm(self.reported_root, axis=1)
        return np.where(errors > 1e-8, errors, 0.0)  # what is smaller is the differences' rounding

    def draws(self, count: int, seed: int) -> Iterator[Params]:
        """Parameters within the bounds. An explosive VAR is pulled towards the estimate."""
        rng, bounds = np.random.default_rng(seed), self.bounds
        for _ in range(count):
            draw = self._moved(self.root @ rng.standard_normal(self.root.shape[1]))
            ar: Any = np.clip(draw.ar, bounds.lowest_ar, bounds.highest_ar)
            while np.linalg.eigvalsh(draw.stationary_cov())[0] < -FLAT:
                draw = draw._replace(transition=(draw.transition + self.params.transition) / 2)
            yield draw._replace(ar=ar)

    def _moved(self, change: np.ndarray) -> Params:
        moved = unflatten(self.centre + change, self.params)
        return moved._replace(variance=np.exp(moved.variance))  # type: ignore[arg-type]


def _free_directions(record: Record) -> np.ndarray:
    """A row of flat coordinates for each estimate that is free and off its bounds."""
    free, (bound_ar, bound_variance) = record.restrictions.free, on_bounds(record)
    free = free._replace(ar=free.ar & ~bound_ar, variance=free.variance & ~bound_variance)
    entries = np.flatnonzero(flatten(free))
    rows = np.zeros((len(entries), len(flatten(free))))
    rows[np.arange(len(entries)), entries] = 1.0
    variances = unflatten(rows, free).variance.any(axis=1)
    if record.restrictions.tied and variances.any():
        rows = np.vstack([rows[~variances], rows[variances].sum(axis=0)])
    return rows


@one_blas_thread()
def _hessian(record: Record, directions: np.ndarray) -> np.ndarray:
    """Of the likelihood that was maximised, less any penalty, along these rows."""
    params, shrinkage = record.params, record.restrictions.shrinkage
    sample = training_sample(record.panel, record.settings, record.structure)[2]
    if np.any(sample.totals.curvature) or sample.scales is not None:
        mode = posterior_mode(params, sample, smoothing_pass, crisis=False)
        sample = sample._replace(shares=mode.shares, scales=mode.scales)
    padded = np.pad(directions, ((0, -len(directions) % DIRECTIONS), (0, 0)))
    chunks = np.split(padded, len(padded) // DIRECTIONS)

    def products(chunk: np.ndarray) -> np.ndarray:
        parts = hessian_products(params, sample, unflatten(chunk, params), shrinkage)
        return np.hstack([part.reshape(DIRECTIONS, -1) for part in jax.device_get(parts)])

    rows = thread_map(
        products,
        chunks,
        max_workers=min(cores(), THREADS),
        desc="Hessian",
        disable=None,
        leave=False,
    )
    hessian = np.vstack(rows)[: len(directions)] @ directions.T
    return (hessian + hessian.T) / 2


def _inverse_root(information: np.ndarray) -> np.ndarray:
    sizes, vectors = np.linalg.eigh(information)
    if doubtful := int(np.sum(sizes <= FLAT * sizes[-1])):
        warnings.warn(
            f"The likelihood is flat or curves upwards in {doubtful} directions, so some standard "
            "errors are unreliable. Fit to convergence, or use fewer factors.",
            DataWarning,
            stacklevel=2,
        )
    return vectors / np.sqrt(np.maximum(np.abs(sizes), FLAT * sizes[-1]))
