"""The completed indicators that the layers are regressed on, and what is unsure about them.

The factor model has its own idea of a target, which is not the layer's. If a published value moved
the indicators through that idea, assuming the layer's own nowcast would move them. So they are
completed without the layered series, which then inform the ragged edge through their layers.

What those series told the factor model when it was estimated is kept, as a fixed ``shift`` in the
means of the values that were missing then. On its own data a fit thus agrees with its base.
"""

import copy
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from ssmjax.factor.model import Sample
from ssmjax.factor.posterior.covariances import moved, prior_covariance
from ssmjax.factor.posterior.paths import Observations
from ssmjax.factor.sample.layout import slot_counts
from ssmjax.models.inference import programs
from ssmjax.models.inference.posterior import Posterior
from ssmjax.runtime.compilation import compiled

STALE = 6  # months behind the median indicator, beyond which one has ended and is not just late
ROUNDING = 1e-12  # of a standardised value

_prior_covariance = compiled(prior_covariance, quick=True)


class Completion:
    """The ``whole`` posterior without the ``hidden`` series, under the same scales.

    ``shift`` has months, by ordinal, and series. None is whatever leaves the whole one's paths.
    """

    def __init__(self, whole: Posterior, hidden: Iterable[str], shift: pd.DataFrame | None) -> None:
        self.whole, self.hidden, self._given = whole, set(hidden), shift

    @cached_property
    def x(self) -> np.ndarray:
        if self._given is None or not self.hidden:
            return self.whole.x
        return self._without.x + self._offsets(self._given)

    @cached_property
    def shift(self) -> pd.DataFrame:
        if self._given is not None:
            return self._given
        names, fast = self.whole.record.encoding.names, self.whole.layout.fast
        shift = pd.DataFrame(self.x - self._without.x, self._months, names).iloc[:, :fast]
        shift = shift.drop(columns=list(self.hidden), errors="ignore")
        return shift.where(shift.abs() > ROUNDING)

    @cached_property
    def posterior(self) -> Posterior:
        """For news: one whose data are those that count, and whose paths are ``x``."""
        if not self.hidden:
            return self.whole
        other, mode = copy.copy(self._without), self._without.mode
        paths: Any = self.x
        other.layout, other.mode = (
            self._shifted(other.layout, 1),
            mode._replace(paths=mode.paths._replace(series=paths)),
        )
        return other

    @cached_property
    def unsure(self) -> np.ndarray:
        """Marks at least the fast values that are not known exactly: ``(months, series)``."""
        layout = self.whole.layout
        found, (owner, pattern, _) = ~np.asarray(layout.active), map(np.asarray, layout.holes)
        quarter, slot = np.nonzero(pattern.any(axis=-1))
        found.reshape(len(owner), -1, found.shape[1])[quarter, :, owner[quarter, slot]] = True
        return found

    def edge(self, columns: np.ndarray) -> np.ndarray:
        """Which values of these indicators are still to come: ``(months, series)``."""
        layout = self.whole.layout
        active = np.array(layout.active)
        if layout.noise is not None:  # an unfinished month is still to come
            active[:, : layout.fast] &= np.asarray(layout.noise) == 0
        ends = (len(active) - active[::-1].argmax(axis=0)) * active.any(axis=0)
        start = ends[columns][ends[columns] >= np.median(ends[columns]) - STALE].min()
        unseen = np.zeros_like(active)
        unseen[start:, columns] = ~active[start:, columns]
        return unseen

    def covariances(self, weights: np.ndarray, unseen: np.ndarray) -> np.ndarray:
        """Of the ``unseen`` values with weighted sums of them. Both are ``(sums, values)``."""
        sizes = np.linalg.norm(weights, axis=1, keepdims=True)
        _, values, basis = np.linalg.svd(weights / np.where(sizes > 0, sizes, 1), False)
        basis = basis[values > 1e-10]
        params, sample = jax.device_get((self.whole.record.params, self._without.sample))
        found, x = np.zeros_like(basis), self._without.x
        for row, direction in zip(found, basis, strict=True):
            on_paths: Any = np.zeros_like(x)
            on_paths[unseen] = direction
            z, *seen = jax.device_get(_prior_covariance(params, sample, on_paths))
            paths = programs.smoothing_pass(params, moved(sample, Observations(*seen))).paths
            row[:] = (z + x - np.asarray(paths.series))[unseen]
        return weights @ basis.T @ found

    @cached_property
    def _without(self) -> Posterior:
        """Of the data less the shift."""
        if not self.hidden:
            return self.whole
        whole = self.whole
        other = Posterior(
            whole.record, whole.panel, whole.grid, slot_counts(whole.layout), held=True
        )
        other.data = [raw * np.nan if raw.name in self.hidden else raw for raw in whole.data]
        other.readings = {i: own for i, own in whole.readings.items() if other.data[i].count()}
        other.surprises = whole.surprises
        layout = other.layout
        curvature = layout.totals.curvature * layout.totals.observed.any(axis=0)  # saves a pass
        layout = layout._replace(totals=replace(layout.totals, curvature=curvature))
        scales = whole.layout.scales and whole.sample.scales
        other.layout = self._shifted(layout._replace(scales=scales), -1)
        return other

    def _shifted(self, layout: Sample, sign: int) -> Sample:
        if self._given is None:
            return layout
        offsets = (self._offsets(self._given) * layout.active)[:, : layout.fast]
        return layout._replace(values=layout.values + sign * offsets)

    def _offsets(self, shift: pd.DataFrame) -> np.ndarray:
        names = self.whole.record.encoding.names
        return np.nan_to_num(shift.reindex(index=self._months, columns=names).to_numpy(float))

    @property
    def _months(self) -> np.ndarray:
        return self.whole.grid.start + np.arange(self.whole.grid.length)
