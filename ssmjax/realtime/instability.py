"""How far the estimates move from one vintage to another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssmjax.errors import InputError
from ssmjax.factor.model import Params
from ssmjax.factor.sample.layout import usual_weights
from ssmjax.models import Fit
from ssmjax.models.results.fit import queries_of
from ssmjax.models.results.parameters import reported
from ssmjax.models.state.record import Record


class Scaling(NamedTuple):
    """A point for each vintage in ``coordinates``, and the share each axis has ``explained``."""

    coordinates: pd.DataFrame
    explained: pd.Series


def metric_scaling(fits: Sequence[Fit], dates: pd.Index) -> Scaling:
    """Two leading eigenvectors of the vintages' correlations, times their eigenvalues' roots."""
    reference = queries_of(fits[-1]).record
    *free, root = map(np.asarray, reference.restrictions.free)
    estimated = reported(Params(*free, root.astype(float))) != 0  # type: ignore[arg-type, call-arg]
    sizes, vectors = np.linalg.eigh(np.corrcoef(_comparable(fits, reference)[:, estimated]))
    sizes, vectors = np.maximum(sizes[:-3:-1], 0.0), vectors[:, :-3:-1]
    axes = pd.Index(["first", "second"], name="axis")
    points = vectors * np.sqrt(sizes) * np.where(vectors[-1] < 0, -1, 1)
    return Scaling(pd.DataFrame(points, dates, axes), pd.Series(sizes / len(fits), axes))


def mahalanobis(fits: Sequence[Fit], dates: pd.Index, reference: Fit) -> pd.DataFrame:
    """The distances between all pairs of estimates, under the covariance of the reference's."""
    numbers = _comparable(fits, queries_of(reference).record)
    z = np.linalg.lstsq(queries_of(reference).uncertainty.reported_root, (numbers - numbers[-1]).T)[
        0
    ].T
    return pd.DataFrame([np.linalg.norm(z - row, axis=1) for row in z], dates, dates)


def _comparable(fits: Sequence[Fit], reference: Record) -> np.ndarray:
    """A row of ``reported`` numbers for each fit, with the reference's scaling and factor signs."""
    return np.array([reported(_restated(queries_of(fit).record, reference)) for fit in fits])


def _restated(record: Record, reference: Record) -> Params:
    """A series that either left out takes the reference's values, and so adds no distance."""
    same_series = record.encoding.names.equals(reference.encoding.names)
    if not same_series or record.structure.factors != reference.structure.factors:
        raise InputError(
            "The vintages have different series or factors, so their estimates cannot be compared. "
            "Give every vintage the same series table."
        )
    loadings, ar, variance, transition, root = map(np.array, record.params)
    theirs, r = Params(*map(np.asarray, reference.params)), len(transition)  # type: ignore[arg-type]
    pairs = zip(record.encoding.measurements, reference.encoding.measurements, strict=True)
    both = record.encoding.used & reference.encoding.used
    for i, (own, other) in enumerate(pairs):
        if both[i]:
            loadings[i] *= own.scale / other.scale
            variance[i] *= (own.scale / other.scale) ** 2
            if own.kind != "change":  # changes in an aggregated level are scaled but not centred
                weights = usual_weights(own.ratio, own.kind == "level").sum()
                loadings[i, 0] += (own.mean - other.mean) / other.scale / weights
    agreement = np.sum((loadings * theirs.loadings)[both, 1 : r + 1], axis=0)
    signs = np.where(agreement < 0, -1.0, 1.0)
    loadings[:, 1:] *= np.resize(signs, loadings.shape[1] - 1)
    transition *= np.outer(signs, np.resize(signs, transition.shape[1]))
    for mine, other_values in zip((loadings, ar, variance), theirs, strict=False):
        mine[~both] = other_values[~both]
    return Params(loadings, ar, variance, transition, signs[:, None] * root)  # type: ignore[arg-type]
