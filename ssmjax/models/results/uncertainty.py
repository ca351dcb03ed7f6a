"""The sampling uncertainty of the estimates, from the Hessian of the likelihood."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
import scipy.linalg
from tqdm import tqdm

from ssmjax.errors import DataWarning, InputError
from ssmjax.factor.model import Params, flatten, unflatten
from ssmjax.models.inference.programs import hessian_products
from ssmjax.models.inference.tangents import estimation_sample
from ssmjax.models.results.parameters import on_bounds, reported
from ssmjax.models.spec.identification import Identification
from ssmjax.models.state.record import Record
from ssmjax.runtime.threads import cores, one_blas_thread

DIRECTIONS = 8  # per call of the compiled program
THREADS = 8  # at most, for each holds a smoother and its derivative
NUDGE = 1e-6
FLAT = 1e-9  # relative to the largest curvature


class Uncertainty:
    """The normal approximation, over the directions in which the identified estimates can move.

    An estimate on a bound is held there. ``root`` maps independent standard normals to changes in
    the flat coordinates, and ``reported_root`` to changes in the ``reported`` numbers.

    The Hessian is exact either way: by Louis's identity where that suits, unless ``autodiff``.
    """

    @one_blas_thread()
    def __init__(self, record: Record, autodiff: bool = False) -> None:
        if record.applied:
            raise InputError(
                "Standard errors belong to the data that were estimated on. "
                "Ask the original fit, not one made by apply."
            )
        if record.settings.method == "few-step":
            warnings.warn(
                "These estimates are a few steps from principal components, and no maximum, so "
                "their standard errors are unreliable. Fit with tol=1e-6, which goes on to one.",
                DataWarning,
                stacklevel=2,
            )
        self.params = params = record.params
        self.bounds = record.restrictions
        self.centre = flatten(params._replace(variance=np.log(params.variance)))  # type: ignore[arg-type]
        identified = Identification(record.structure, record.encoding, record.panel.series.index)

        def numbers(change: np.ndarray) -> np.ndarray:
            return reported(identified(self._moved(change)))

        directions, jacobian = _identified_directions(record, numbers)
        root = _inverse_root(-_hessian(record, directions, autodiff))
        self.root, self.reported_root = directions.T @ root, jacobian.T @ root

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


def _identified_directions(record: Record, numbers: Callable) -> tuple[np.ndarray, np.ndarray]:
    """Rows of flat coordinates that move the reported ``numbers``, and how each moves them.

    Rotations and scales of the factors move none, and have no curvature. Groups do not move each
    other's numbers, so one difference serves a direction of every group.
    """
    basis, (group, reported_group) = _free_directions(record), _groups(record)
    members = [np.flatnonzero(group[basis.argmax(axis=1)] == one) for one in np.unique(group)]
    together = np.zeros((max(map(len, members)), basis.shape[1]))
    for rows in members:
        together[: len(rows)] += NUDGE * basis[rows]
    slopes = np.array([numbers(step) - numbers(-step) for step in together]) / (2 * NUDGE)
    directions, jacobian = [], []
    for one, rows in zip(np.unique(group), members, strict=True):
        if len(rows):
            own = slopes[: len(rows)] * (reported_group == one)
            moving = scipy.linalg.orth(own[:, reported_group == one], rcond=1e-7).T
            directions.append(moving @ basis[rows])
            jacobian.append(moving @ own)
    return np.vstack(directions), np.vstack(jacobian)


def _groups(record: Record) -> tuple[np.ndarray, np.ndarray]:
    """Of each flat coordinate and each reported number: its block of factors, or its own kind."""
    params, block = record.params, record.structure.block_of
    columns = np.append(-1, np.resize(block, params.stacked))
    labels: list[Any] = [columns, -2, -3, block[:, None], block[:, None]]
    *plain, root = (np.broadcast_to(a, b.shape) for a, b in zip(labels, params, strict=True))
    shared = np.concatenate([array.ravel() for array in plain])
    return np.append(shared, root), np.append(shared, block.repeat(len(block)))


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


def _hessian(record: Record, directions: np.ndarray, autodiff: bool) -> np.ndarray:
    """Of the likelihood that was maximised, less any penalty, along these rows."""
    from ssmjax.factor.derivatives import louis  # which most fits never need

    params, sample, limits = record.params, estimation_sample(record), record.restrictions

    def products(chunk: np.ndarray) -> np.ndarray:
        parts = hessian_products(params, sample, unflatten(chunk, params), limits.shrinkage)
        return np.hstack([part.reshape(DIRECTIONS, -1) for part in jax.device_get(parts)])

    if autodiff or not louis.suits(params, sample):
        padded = np.pad(directions, ((0, -len(directions) % DIRECTIONS), (0, 0)))
        rows = _side_by_side(products, np.split(padded, len(padded) // DIRECTIONS))
        hessian = np.vstack(rows)[: len(directions)] @ directions.T
    else:
        hessian = louis.hessian(
            params, sample, limits.free, limits.shrinkage, directions, _side_by_side
        )
    return (hessian + hessian.T) / 2


def _side_by_side(function: Callable, tasks: Iterable) -> list:
    tasks = list(tasks)
    with ThreadPoolExecutor(min(cores(), THREADS)) as pool:
        found = pool.map(function, tasks)
        return list(tqdm(found, "Hessian", len(tasks), disable=None, leave=False, delay=1))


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
