"""What ties a group of layers together: their errors' correlation, and their identities."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ssmjax.models.nowcaster.regression import CLIP

FEWEST_PAIRS = 8  # periods that two series must share, to have a correlation
CLOSEST = 1e-4  # of a series' error, the least share that is its own


@dataclass(frozen=True, eq=False)
class Links:
    """The ``series`` are of one frequency.

    ``discrepancies`` has, for each identity that is imposed, the standard deviation with which it
    is missed in a calm quarter, in points of growth. ``areas`` are the terms of the aggregate's.
    """

    series: tuple[str, ...]
    correlation: np.ndarray
    discrepancies: dict[str, float]
    areas: list[str]

    @classmethod
    def alone(cls, name: str) -> "Links":
        return cls((name,), np.ones((1, 1)), {}, [])

    def binds(self, total: str) -> bool:
        """Whether any identity of this GDP is imposed."""
        return any(name.rpartition(" by ")[0] == total for name in self.discrepancies)

    def document(self) -> dict[str, Any]:
        return vars(self) | {"correlation": self.correlation.tolist()}

    @classmethod
    def from_document(cls, saved: dict[str, Any]) -> "Links":
        count = len(series := tuple(saved["series"]))
        correlation = np.array(saved["correlation"], float).reshape(count, count)
        sizes = {str(name): float(size) for name, size in saved["discrepancies"].items()}
        finite = np.isfinite([*correlation.flat, *sizes.values()]).all()
        if not finite or np.linalg.eigvalsh(correlation)[0] <= 0:
            raise ValueError("its regressions' correlation is none")
        return cls(series, correlation, sizes, list(saved["areas"]))


def shrunk_correlation(errors: np.ndarray) -> np.ndarray:
    """Of standardised errors, ``(periods, series)``, with NaN where there is none.

    A series' correlations are shrunk by the share of their squares that chance would explain, on
    Fisher's scale. So an early estimate of GDP keeps its own, however many other series there are.
    """
    seen = (~np.isnan(errors)).astype(float)
    e = np.nan_to_num(errors / np.sqrt(np.nanmean(errors**2, axis=0))).clip(-CLIP, CLIP)
    counts, squares = seen.T @ seen, (e**2).T @ seen
    pairs = (counts >= FEWEST_PAIRS) & ~np.eye(len(counts), dtype=bool)
    r = pairs * (e.T @ e) / np.maximum(np.sqrt(squares * squares.T), np.finfo(float).tiny)
    values, vectors = np.linalg.eigh(r + np.eye(len(r)))  # pairs with other periods may disagree
    whole = (vectors * values.clip(0)) @ vectors.T
    by_chance = np.sum(pairs / np.maximum(counts - 3, 1), axis=1)
    found = np.sum(np.arctanh(r.clip(CLOSEST - 1, 1 - CLOSEST)) ** 2, axis=1)
    own = np.clip(by_chance / np.maximum(found, np.finfo(float).eps), CLOSEST, 1.0)
    kept = np.sqrt((1 - own) / np.diag(whole))
    return kept * whole * kept[:, None] + np.diag(own)
