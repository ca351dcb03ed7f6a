"""The posterior of a regression, averaged by marginal likelihood over priors or over residuals.

``X`` has the constant first, whose prior is flat. The slopes' prior and the residual's covariance
are both relative to a variance with Jeffreys' prior. Either average holds the other's outcome, so
the two cost the sum of their candidates, and not the product.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular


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
    variance: float
    prior: np.ndarray


def over_priors(X: np.ndarray, y: np.ndarray, cov: np.ndarray, priors: Priors) -> Slopes:
    """Given the residual's ``cov``. One eigendecomposition serves all the scalars of a shape."""
    L = cholesky(cov, lower=True, check_finite=False)
    white = solve_triangular(L, np.column_stack([X, y]), lower=True, check_finite=False)
    moments = white.T @ white
    on_constant = moments[0, 1:] / moments[0, 0]
    centred = moments[1:, 1:] - np.outer(on_constant, moments[0, 1:])

    # In the basis, the regressors are orthogonal, with squares ``values``, and the prior is round.
    roots = np.sqrt(priors.sizes)
    values, vectors = np.linalg.eigh(centred[:-1, :-1] * roots[:, None] * roots[..., None])
    values, basis = values.clip(0)[:, None], roots[..., None] * vectors
    with_y, index = (centred[-1, :-1] @ basis)[:, None], (priors.indexes / roots)[:, None] @ vectors
    left = 1 / (1 + priors.own[:, None] * values)  # of each direction's prior variance
    spare = 1 + priors.shared * np.sum(index**2 * values * left, axis=-1)
    pull, on_index = np.sum(index * with_y * left, axis=-1), priors.shared / spare
    squares = centred[-1, -1] - priors.own * np.sum(with_y**2 * left, axis=-1) - on_index * pull**2
    squares = np.maximum(squares, np.finfo(float).eps * centred[-1, -1])
    chances = _chances(np.log(left).sum(axis=-1) - np.log(spare) - (len(y) - 1) * np.log(squares))

    variances, along = chances * squares / (len(y) - 3), (left * index) @ basis.mT
    betas = (priors.own[:, None] * left * with_y) @ basis.mT + (on_index * pull)[..., None] * along
    beta = np.tensordot(chances, betas, 2)
    parts = (
        (basis.mT, ((variances * priors.own)[:, None] @ left)[:, 0]),
        (along, variances * on_index),
        (betas - beta, chances),
    )
    spread = sum(((rows.mT * weights[:, None]) @ rows).sum(axis=0) for rows, weights in parts)
    both = np.vstack([-on_constant[:-1], np.eye(len(beta))])
    found = both @ spread @ both.T
    found[0, 0] += variances.sum() / moments[0, 0]
    prior = np.diag(chances @ priors.own @ priors.sizes)
    prior += (priors.indexes.T * (chances @ priors.shared)) @ priors.indexes
    constant = on_constant[-1] - on_constant[:-1] @ beta
    return Slopes(np.append(constant, beta), found, variances.sum(), prior)


def over_residuals(X: np.ndarray, y: np.ndarray, covs: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The chance of each of the residual's ``covs``, times its variance, relative to their sum."""
    count, sides = len(y), np.column_stack([X[:, 0], y]) / np.linalg.norm([X[:, 0], y], axis=1)
    bordered = np.zeros((len(covs), count + 2, count + 2))
    bordered[:, :count, :count] = covs + X[:, 1:] @ prior @ X[:, 1:].T
    bordered[:, count:, :count] = sides.T
    bordered[:, count:, count:] = 1e30 * np.eye(2)  # any that keeps the whole positive definite
    L = np.linalg.cholesky(bordered)
    one, white = L[:, count, :count], L[:, count + 1, :count]
    ones = np.sum(one**2, axis=1)
    squares = np.sum((white - one * (np.sum(one * white, axis=1) / ones)[:, None]) ** 2, axis=1)
    logs = 2 * np.log(np.einsum("kii->ki", L)[:, :count]).sum(axis=1) + np.log(ones)
    return _chances(-logs - (count - 3) * np.log(squares))


def _chances(twice_the_logs: np.ndarray) -> np.ndarray:
    chances = np.exp((twice_the_logs - twice_the_logs.max()) / 2)
    return chances / chances.sum()
