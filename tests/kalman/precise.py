"""Calculations in 120 digits, for models whose states are all diffuse."""

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 120


def exact(x):
    return np.vectorize(mp.mpf, otypes=[object])(np.asarray(x))


class Regression:
    """A model with no state noise as ``y = X δ + e``, taking its float64 entries as exact."""

    def __init__(self, model, y, steps=0):
        self.y = np.reshape(y, (len(y), -1))
        periods = len(y) + steps
        Z = exact(np.broadcast_to(model.design, (periods, model.n_series, model.n_states)))
        self.powers, T = [exact(np.eye(model.n_states))], exact(model.transition)
        for _ in range(periods):
            self.powers.append(T @ self.powers[-1])
        self.X = np.array([z @ power for z, power in zip(Z, self.powers, strict=False)])
        self.h = np.asarray(model.obs_var)

    def fit(self, periods=None):
        """The estimate of δ from the first periods, its covariance and the log-likelihood."""
        y = self.y[:periods]
        seen = ~np.isnan(y)
        X, h, y = self.X[: len(y)][seen], np.broadcast_to(self.h, y.shape)[seen], y[seen]
        weighted = X / h[:, None]
        information = mp.matrix((X.T @ weighted).tolist())
        cov = np.array((information**-1).tolist())
        delta = cov @ (weighted.T @ y)
        squares = ((y - X @ delta) ** 2 / h).sum() + mp.log(mp.det(information))
        return delta, cov, -0.5 * (float(squares) + np.log(2 * np.pi * h).sum())

    def moments(self, loadings, periods=None):
        """The mean and covariance of ``loadings @ δ``, given the first periods."""
        delta, cov, _ = self.fit(periods)
        return (loadings @ delta).astype(float), (loadings @ cov @ loadings.T).astype(float)


def textbook_filter(model, y):
    """The log-likelihood and each cell's forecast variance, with 1e50 for an infinite variance."""
    Z, T, Q, h = map(exact, (model.design, model.transition, model.state_cov, model.obs_var))
    R = exact(np.eye(len(T)) if model.selection is None else model.selection)
    W, a, P = R @ Q @ R.T, exact(np.zeros(len(T))), exact(1e50 * np.eye(len(T)))
    value, variances = len(T) * mp.log(1e50) / 2, np.full(y.shape, np.nan)
    for t, row in enumerate(y):
        for i in np.flatnonzero(~np.isnan(row)):
            M, v = P @ Z[i], row[i] - Z[i] @ a
            variances[t, i] = F = Z[i] @ M + h[i]
            a, P = a + M * (v / F), P - np.outer(M, M / F)
            value -= (mp.log(2 * mp.pi * F) + v * v / F) / 2
        a, P = T @ a, T @ P @ T.T + W
    return float(value), variances
