"""The posterior of a regression, averaged by marginal likelihood over priors or over residuals.

``X`` has the constant first, whose prior is flat. The slopes' prior and the residual's covariance
are both relative to a variance with Jeffreys' prior. Either average holds the other's outcome, so
the two cost the sum of their candidates, and not the product. Leading axes count targets.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf

MOST_ENTRIES = 2**22  # of the covariances that are held side by side, which bounds their memory


class Priors(NamedTuple):
    """Each covariance of the slopes is ``own · diag(sizes) + shared · index index′``.

    Every row of ``sizes`` and ``indexes`` goes with every entry of ``own`` and ``shared``.
    """

    sizes: np.ndarray
    indexes: np.ndarray
    own: np.ndarray
    shared: np.ndarray


class Slopes(NamedTuple):
    """The moments of ``β``, the variance that all is relative to, and the average prior."""

    coefficients: np.ndarray
    cov: np.ndarray
    variance: np.ndarray
    prior: np.ndarray


def over_priors(X: np.ndarray, y: np.ndarray, cov: np.ndarray, priors: Priors) -> Slopes:
    """Given the residual's ``cov``. One eigendecomposition serves all the scalars of a shape."""
    count, data = y.shape[-1], np.concatenate([X, y[..., None]], axis=-1)
    moments = data.mT @ np.linalg.solve(cov, data)
    on_constant = moments[..., :1, 1:] / moments[..., :1, :1]
    centred = moments[..., 1:, 1:] - on_constant.mT * moments[..., :1, 1:]
    total, centred = centred[..., -1:, -1:], centred[..., None, :, :-1]  # for each shape

    # In the basis, the regressors are orthogonal, with squares ``values``, and the prior is round.
    roots = np.sqrt(priors.sizes)[..., None]
    values, vectors = np.linalg.eigh(centred[..., :-1, :] * roots * roots.mT)
    values, basis = values.clip(0)[..., None, :], roots * vectors
    with_y, index = centred[..., -1:, :] @ basis, (priors.indexes[..., None] / roots).mT @ vectors
    left = 1 / (1 + priors.own[:, None] * values)  # of each direction's prior variance
    spare = 1 + priors.shared * np.vecdot(index**2 * values, left)
    pull, on_index = np.vecdot(index * with_y, left), priors.shared / spare
    squares = total - priors.own * np.vecdot(with_y**2, left) - on_index * pull**2
    squares = np.maximum(squares, np.finfo(float).eps * total)
    logs = np.log(left).sum(axis=-1) - np.log(spare) - (count - 1) * np.log(squares)
    chances = _chances(logs, axis=(-2, -1))

    variances, along = chances * squares / (count - 3), (left * index) @ basis.mT
    betas = (priors.own[:, None] * left * with_y) @ basis.mT + (on_index * pull)[..., None] * along
    beta = np.sum(chances[..., None] * betas, axis=(-3, -2))
    parts = (
        (basis.mT, ((variances * priors.own)[..., None, :] @ left)[..., 0, :]),
        (along, variances * on_index),
        (betas - beta[..., None, None, :], chances),
    )
    rows, weights = (np.concatenate(own, axis=y.ndim) for own in zip(*parts, strict=True))
    rows = np.concatenate([-rows @ on_constant[..., None, :, :-1].mT, rows], axis=-1)
    rows = (rows * np.sqrt(weights)[..., None]).reshape(*y.shape[:-1], -1, X.shape[-1])
    found, variance = rows.mT @ rows, variances.sum(axis=(-2, -1))
    found[..., 0, 0] += variance / moments[..., 0, 0]
    prior = (priors.indexes.mT * (chances @ priors.shared)[..., None, :]) @ priors.indexes
    prior += ((chances @ priors.own)[..., None, :] @ priors.sizes) * np.eye(beta.shape[-1])
    constant = on_constant[..., -1] - np.vecdot(on_constant[..., :-1], beta[..., None, :])
    return Slopes(np.concatenate([constant, beta], axis=-1), found, variance, prior)


def over_residuals(
    X: np.ndarray, y: np.ndarray, kinds: np.ndarray, mixes: np.ndarray, prior: np.ndarray
) -> np.ndarray:
    """The chance of each of the ``mixes`` of these ``kinds`` of covariance, times its variance.

    They are relative to their sum. This is for one target, whose candidates fill the cache.
    """
    count, sides = len(y), np.column_stack([X[:, 0], y])
    bordered = np.zeros((len(kinds) + 1, count + 2, count + 2))  # the last is in every mix
    bordered[:-1, :count, :count] = kinds
    bordered[-1, :count, :count] = X[:, 1:] @ prior @ X[:, 1:].T
    bordered[-1, :count, count:] = sides / np.linalg.norm(sides, axis=0)
    bordered[-1, count:, count:] = 1e30 * np.eye(2)  # any that keeps the whole positive definite
    mixes = np.column_stack([mixes, np.ones(len(mixes))])
    batches = np.array_split(mixes, min(len(mixes), 1 + len(mixes) * count**2 // MOST_ENTRIES))
    found = np.concatenate([_whitened(np.tensordot(some, bordered, 1)) for some in batches])
    one, white, diagonal = found.transpose(2, 0, 1)
    ones = np.vecdot(one, one)
    squares = np.sum((white - one * (np.vecdot(one, white) / ones)[:, None]) ** 2, axis=1)
    logs = 2 * np.log(diagonal).sum(axis=1) + np.log(ones)
    return _chances(-logs - (count - 3) * np.log(squares))


def _whitened(bordered: np.ndarray) -> np.ndarray:
    """Each one's border of two columns, whitened, and its Cholesky factor's diagonal.

    The upper triangles are factorised in place. NumPy would spend as long again on copies.
    """
    for matrix in bordered:
        if dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)[1]:
            raise np.linalg.LinAlgError("Matrix is not positive definite")
    return np.dstack([bordered[:, :-2, -2:], np.einsum("kii->ki", bordered)[:, :-2]])


def _chances(twice_the_logs: np.ndarray, axis: int | tuple[int, ...] = -1) -> np.ndarray:
    chances = np.exp((twice_the_logs - twice_the_logs.max(axis, keepdims=True)) / 2)
    return chances / chances.sum(axis, keepdims=True)
