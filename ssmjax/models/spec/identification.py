"""Pick one of the equivalent rotations, scales and signs of the factors.

Estimation leaves them all free, which makes it converge faster and changes no likelihood.
"""

from typing import Any

import numpy as np
import pandas as pd

from ssmjax.errors import InputError
from ssmjax.factor.model import Params
from ssmjax.models.encoding.panel import Encoding
from ssmjax.models.spec.structure import Structure


def identify(
    params: Params, structure: Structure, encoding: Encoding, order: pd.Index, rotate: bool = True
) -> Params:
    """The same model under its identification; without ``rotate``, only the signs are fixed."""
    return Identification(structure, encoding, order, rotate)(params)


class Identification:
    """The map from any parameters to the identified ones.

    By default a block's shocks have identity covariance (its factors, if it has fewer shocks), and
    its loadings orthogonal columns of falling length. Each factor's sign makes its loadings sum to
    a positive number, over the exactly aggregated series if any load on it and otherwise over all.
    A block with fixed loadings is not rotated, and a factor with a non-zero one not touched.
    """

    def __init__(
        self, structure: Structure, encoding: Encoding, order: pd.Index, rotate: bool = True
    ) -> None:
        self.structure, self.rotate, self.held = structure, rotate, structure.held(encoding)
        self.exact = np.array([measurement.exact for measurement in encoding.measurements])
        self.own = [np.flatnonzero(structure.block_of == b) for b in range(len(structure.blocks))]
        columns, member = encoding.columns(order.tolist()), structure.members(encoding)
        self.leaders = [
            columns[member[columns, b]][: block.factors] for b, block in enumerate(structure.blocks)
        ]

    def __call__(self, params: Params) -> Params:
        loadings, _, _, A, L = map(np.asarray, params)
        r = len(A)
        cov = L @ L.T if L.shape[1] == r else np.asarray(params.stationary_cov())[:r, :r]
        inverse = np.zeros((r, r))  # old factors = inverse @ new factors
        for own, leaders in zip(self.own, self.leaders, strict=True):
            place = np.ix_(own, own)
            inverse[place] = self._block(
                loadings[:, 1 + own], cov[place], self.held[:, own], leaders
            )
        M = np.linalg.inv(inverse)
        stacked = (loadings[:, 1:].reshape(len(loadings), -1, r) @ inverse).reshape(
            len(loadings), -1
        )
        changed: dict[str, Any] = {
            "loadings": np.column_stack([loadings[:, 0], stacked]),
            "transition": (M @ A).reshape(r, -1, r).dot(inverse).reshape(A.shape),
            "shock_root": M @ L,
        }
        return params._replace(**changed)

    def _block(
        self, theta: np.ndarray, cov: np.ndarray, held: np.ndarray, leaders: np.ndarray
    ) -> np.ndarray:
        inverse, pinned = np.eye(len(cov)), np.nan_to_num(held).any(axis=0)
        if self.rotate and not np.isnan(held).all():
            inverse = np.diag(np.where(pinned, 1.0, np.sqrt(np.diag(cov))))
        elif self.rotate:
            inverse = np.linalg.cholesky(cov)
            if self.structure.identification == "triangular":
                return _triangular(theta[leaders] @ inverse, inverse)
            inverse = inverse @ np.linalg.eigh(inverse.T @ theta.T @ theta @ inverse)[1][:, ::-1]
        theta = theta @ inverse
        totals = np.where(theta[self.exact].any(axis=0), theta[self.exact].sum(0), theta.sum(0))
        return inverse * np.where((totals < 0) & ~pinned, -1.0, 1.0)


def _triangular(top: np.ndarray, root: np.ndarray) -> np.ndarray:
    if np.linalg.matrix_rank(top) < len(root):
        raise InputError(
            "Triangular loadings need a block's first series to span its factors, and these do "
            'not. Put other series first in the table, or use identification="shocks".'
        )
    rotation, upper = np.linalg.qr(top.T)
    return root @ rotation / np.diag(upper)
