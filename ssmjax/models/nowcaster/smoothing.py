"""One layer given its estimates: a Gaussian model of the months, seen through their periods.

    g = β₀ + (1 + κ δ) z β + residual,    y = S A g

``g`` is the target month by month, ``z`` the regressors, ``A`` makes periods of months, and ``S``
picks or adds up the periods that are published. There are only a hundred or so of those, so their
covariance is used as it stands, and nothing is compiled.

The slopes are estimated almost wholly on calm months, and need not hold in a crisis. So they are
all scaled by ``1 + κ δ``, where ``κ`` rises from 0 to 1 with the month's volatility. ``δ`` is
standard normal until a turbulent period is published, and is learnt from the data at hand.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ssmjax.factor.robust.volatility import turbulence
from ssmjax.models.nowcaster.regression import Regression
from ssmjax.models.nowcaster.residual import DRIFT, Calendar, among_observed


class Ahead(NamedTuple):
    """The later periods given the earlier: ``on_signal @ signal + known``.

    ``known`` is ``gain`` times the earlier observations. The last two are for ``Joint``.
    """

    on_signal: np.ndarray
    known: np.ndarray
    gain: np.ndarray
    carry: np.ndarray
    errors: np.ndarray


class Smoother:
    """Given ``y``, and given ``response``, which is the estimate of ``δ`` by default.

    ``Z`` is ``z`` after a constant. A ``signal`` is ``Z β``, with time on its last axis.
    ``inflation`` multiplies each period's residual variance. The intercept is free to move at the
    start, wherever a panel starts.
    """

    def __init__(
        self,
        regression: Regression,
        calendar: Calendar,
        inflation: np.ndarray,
        Z: np.ndarray,
        observations: tuple[np.ndarray, np.ndarray],
        response: float | None = None,
    ) -> None:
        self.regression, self.calendar, (self.S, self.y) = regression, calendar, observations
        A, S, (beta, _, variances) = calendar.A, self.S, regression
        usual = variances[:DRIFT] @ np.einsum("kii->ki", calendar.among_periods[:DRIFT])
        self._inflation, self._outliers = inflation, (inflation - 1) * usual
        self._start = variances[:DRIFT] @ calendar.unit_variances / A[-1].sum() ** 2
        self.prior = np.tensordot(variances, calendar.among_periods, 1) + np.diag(self._outliers)
        self.prior += self._start * np.outer(A.sum(axis=1), A.sum(axis=1))
        self._root = np.linalg.cholesky(among_observed(S, self.prior))

        kappa = turbulence(calendar.volatility)
        turbulent = kappa * (Z[:, 1:] @ beta[1:])
        pull, errors = self._white(S @ (A @ turbulent)), self._white(self.y - S @ (A @ (Z @ beta)))
        precision = 1 + pull @ pull
        self.response = float(pull @ errors / precision) if response is None else response
        self.innovations = errors - self.response * pull  # standardised, one for each of y
        self.scale = 1 + kappa * self.response
        self.Z = np.column_stack([Z[:, 0], Z[:, 1:] * self.scale[:, None]])
        self._turbulent = turbulent / np.sqrt(precision)

    @cached_property
    def gain(self) -> np.ndarray:
        """Of the periods on ``y``."""
        return self._gain(len(self.y))

    @cached_property
    def left(self) -> np.ndarray:
        """What is left of the periods' errors once ``y`` is known."""
        return np.eye(len(self.prior)) - self.gain @ self.S

    @cached_property
    def cov(self) -> np.ndarray:
        """Of the periods, with the errors of ``β`` and ``δ``."""
        return self.left @ self._whole @ self.left.T

    def periods(self, signal: np.ndarray) -> np.ndarray:
        return signal @ self.calendar.A.T @ self.left.T + self.gain @ self.y

    def draw_periods(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Errors with the covariance ``cov``."""
        root = self.left @ np.linalg.cholesky(self._whole)
        return rng.standard_normal((count, len(root))) @ root.T

    def ahead(self, first: int) -> Ahead:
        """From period ``first`` on, given only the observations that end before it."""
        count = int(np.sum(~self.S[:, first:].any(axis=1)))
        gain = self._gain(count, first)
        left = np.eye(len(self.prior))[first:] - gain @ self.S[:count]
        L = np.linalg.cholesky(left @ self.prior @ left.T)
        carry, on_signal = L / np.diag(L), left @ self.calendar.A
        unsure = self._unsure(np.linalg.solve(carry, on_signal))
        errors = np.linalg.cholesky(np.diag(np.diag(L) ** 2) + unsure)
        return Ahead(on_signal, gain @ self.y[:count], gain, carry, errors)

    def within(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The months of the first ``count`` periods, were those all known.

        Gives their gain on the periods, and the covariance of their errors beforehand. An outlier
        is spread over its own period's months as evenly as can be. That those months' shocks were
        large also leaves their pattern less sure.
        """
        calendar, variances = self.calendar, self.regression.variances
        months, at = count * len(calendar.volatility) // len(calendar.A), self._outliers > 0
        A, evenly = calendar.A[:count, :months], calendar.evenly[at, :months]
        kinds = calendar.among_months[:, :months, :months]
        own = np.einsum("k,kij->ij", variances[:DRIFT], kinds[:DRIFT])
        lasting = variances[DRIFT] * kinds[DRIFT] + self._start
        AV = A @ (own + lasting + (evenly.T * self._outliers[at]) @ evenly)
        sizes = np.sqrt(1 + (self._inflation[:count] - 1) @ A / np.maximum(A.sum(axis=0), A.max()))
        Z, turbulent = self.Z[:months], self._turbulent[:months]
        V = own * np.outer(sizes, sizes) + lasting
        V += Z @ self.regression.cov @ Z.T + np.outer(turbulent, turbulent)
        return np.linalg.solve(AV @ A.T, AV).T, V

    def intercept(self) -> np.ndarray:
        """By period: the constant, and its drift."""
        (beta, _, variances), sums = self.regression, self.calendar.A.sum(axis=1)
        weights = np.linalg.solve(self._root.T, self.innovations) @ self.S
        drift = variances[DRIFT] * self.calendar.among_periods[DRIFT] @ weights
        return sums * (beta[0] + self._start * (weights @ sums)) + drift

    @cached_property
    def _whole(self) -> np.ndarray:
        return self.prior + self._unsure(self.calendar.A)

    def _unsure(self, weights: np.ndarray) -> np.ndarray:
        """The covariance that the errors of ``β`` and ``δ`` give these sums of the signal."""
        X, turbulent = weights @ self.Z, weights @ self._turbulent
        return X @ self.regression.cov @ X.T + np.outer(turbulent, turbulent)

    def _gain(self, count: int, first: int = 0) -> np.ndarray:
        """Of the periods from ``first`` on, on the first ``count`` observations."""
        root = self._inverse_root[:count, :count]
        return self.prior[first:] @ self.S[:count].T @ root.T @ root

    def _white(self, values: np.ndarray) -> np.ndarray:
        return self._inverse_root @ values

    @cached_property
    def _inverse_root(self) -> np.ndarray:
        return solve_triangular(self._root, np.eye(len(self.y)), lower=True, check_finite=False)
