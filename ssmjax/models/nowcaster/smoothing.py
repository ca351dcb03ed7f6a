"""The layer given its estimates: one Gaussian model of the months, seen through their periods.

    g = β₀ + (1 + κ δ) z β + M ε,    y = S A g

``g`` is the target month by month, ``z`` the regressors, ``A`` makes periods of months, and ``S``
picks or adds up the periods that are published. There are only a hundred or so of those, so their
covariance is used as it stands, and nothing is compiled.

The slopes are estimated almost wholly on calm months, and need not hold in a crisis. So they are
all scaled by ``1 + κ δ``, where ``κ`` rises from 0 to 1 with the month's volatility. ``δ`` is
standard normal until a turbulent period is published, and is learnt from the data at hand.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigh

from ssmjax.models.nowcaster.regression import Regression, responses, turbulence, unit_variances


class Calendar(NamedTuple):
    """How the months are seen. ``inflation`` multiplies each period's residual variance."""

    A: np.ndarray
    S: np.ndarray
    volatility: np.ndarray
    inflation: np.ndarray


class Smoother:
    """The months given ``y``, and given ``response``, which is the estimate of ``δ`` by default.

    ``Z`` is ``z`` after a constant. A ``signal`` is ``Z β``, with time on its last axis.
    """

    def __init__(
        self,
        regression: Regression,
        calendar: Calendar,
        Z: np.ndarray,
        y: np.ndarray,
        response: float | None = None,
    ) -> None:
        self.regression, self.calendar, self.y = regression, calendar, y
        A, S, beta = calendar.A, calendar.S, regression.coefficients
        M = np.hstack(self._roots())
        AM, self.seen = A @ M, S @ A
        SAM = S @ AM
        self._factor = cho_factor(SAM @ SAM.T)
        self.gain = cho_solve(self._factor, SAM @ M.T).T

        kappa = turbulence(calendar.volatility)
        turbulent = kappa * (Z[:, 1:] @ beta[1:])
        pull = cho_solve(self._factor, self.seen @ turbulent)
        precision = 1 + pull @ self.seen @ turbulent
        estimate = float(pull @ (y - self.seen @ Z @ beta) / precision)
        self.response = estimate if response is None else response
        self.scale = 1 + kappa * self.response
        self.Z = np.column_stack([Z[:, 0], Z[:, 1:] * self.scale[:, None]])

        values, vectors = eigh(regression.cov)
        parts = self.Z @ vectors * np.sqrt(values.clip(0)), turbulent / np.sqrt(precision)
        self._unsure = np.column_stack(parts)  # what the errors of β and δ do to the signal
        errors = np.hstack([AM, A @ self._unsure])
        errors -= A @ self.gain @ (S @ errors)
        self.cov = errors @ errors.T  # of the periods

    def signal(self, Z: np.ndarray) -> np.ndarray:
        """Of other values of the regressors."""
        beta = self.regression.coefficients
        return beta[0] + self.scale * (Z[..., 1:] @ beta[1:])

    def months(self, signal: np.ndarray) -> np.ndarray:
        return signal + (self.y - signal @ self.seen.T) @ self.gain.T

    def on_signal(self, on_months: np.ndarray) -> np.ndarray:
        """The transpose of ``months``."""
        return on_months - on_months @ self.gain @ self.seen

    def draws(self, signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One for each row of ``signal``, with the errors of the coefficients and the residual."""
        root = np.hstack([self._unsure, *self._roots()])
        return self.months(signal + rng.standard_normal((len(signal), root.shape[1])) @ root.T)

    def intercept(self) -> np.ndarray:
        """By month: the constant, and its drift."""
        beta, root = self.regression.coefficients, self._roots()[0]
        weights = cho_solve(self._factor, self.y - self.seen @ self.Z @ beta)
        return beta[0] + root @ (weights @ self.seen @ root)

    def _roots(self) -> list[np.ndarray]:
        """The parts of ``M``: the intercept's, the residual's, and the outliers'.

        The intercept is free to move at the start, wherever a panel starts. An outlier belongs to
        its period alone, and is spread over the months as evenly as that allows.
        """
        A, _, volatility, inflation = self.calendar
        variances = self.regression.variances
        *own, drift = np.sqrt(variances)[:, None, None] * responses(volatility)
        residual = np.hstack(own)
        usual = variances[:-1] @ unit_variances(A[-1])
        start = np.full((len(drift), 1), np.sqrt(usual) / A[-1].sum())
        at = np.flatnonzero(inflation > 1)
        sizes = np.sqrt((inflation[at] - 1) * np.sum((A[at] @ residual) ** 2, axis=1))
        spread = A.T @ np.linalg.solve(A @ A.T, np.eye(len(A))[:, at])
        return [np.hstack([start, drift]), residual, spread * sizes]
