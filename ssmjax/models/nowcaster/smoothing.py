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

from ssmjax.factor.robust.volatility import turbulence
from ssmjax.models.nowcaster import residual
from ssmjax.models.nowcaster.regression import Regression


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
        self.seen, self._sizes = S @ A, np.sqrt(regression.variances)
        with_months = [size**2 * self._with_months(k, A) for k, size in enumerate(self._sizes)]
        usual = np.sum(sum(with_months[: residual.DRIFT]) * A, axis=1)
        self._start, self._outliers = self._other_shocks(usual)
        others = np.column_stack([self._start, self._outliers])
        AV = sum(with_months) + A @ others @ others.T  # V = M M′
        prior = AV @ A.T
        self._factor = cho_factor(S @ prior @ S.T)
        self.gain = cho_solve(self._factor, S @ AV).T

        kappa = turbulence(calendar.volatility)
        turbulent = kappa * (Z[:, 1:] @ beta[1:])
        pull = cho_solve(self._factor, self.seen @ turbulent)
        precision = 1 + pull @ self.seen @ turbulent
        estimate = float(pull @ (y - self.seen @ Z @ beta) / precision)
        self.response = estimate if response is None else response
        self.scale = 1 + kappa * self.response
        self.Z = np.column_stack([Z[:, 0], Z[:, 1:] * self.scale[:, None]])

        values, vectors = eigh(regression.cov)
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T  # no eigenvector's sign moves a draw
        parts = self.Z @ root, turbulent / np.sqrt(precision)
        self._unsure = np.column_stack(parts)  # what the errors of β and δ do to the signal
        left = np.eye(len(A)) - A @ self.gain @ S  # of a period's error, once y is known
        unsure = A @ self._unsure
        self.cov = left @ (prior + unsure @ unsure.T) @ left.T  # of the periods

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
        kinds, volatility = [residual.DRIFT, *range(residual.DRIFT)], self.calendar.volatility
        first = np.column_stack([self._unsure, self._start])
        widths = [first.shape[1], *[len(volatility)] * len(kinds), self._outliers.shape[1]]
        noise = rng.standard_normal((len(signal), sum(widths)))
        on_first, *shocks, on_outliers = np.split(noise, np.cumsum(widths)[:-1], axis=1)
        errors = on_first @ first.T + on_outliers @ self._outliers.T
        for kind, own in zip(kinds, shocks, strict=True):
            errors += self._sizes[kind] * residual.response(kind, own, volatility)
        return self.months(signal + errors)

    def intercept(self) -> np.ndarray:
        """By month: the constant, and its drift."""
        beta, variance = self.regression.coefficients, self.regression.variances[residual.DRIFT]
        weights = cho_solve(self._factor, self.y - self.seen @ self.Z @ beta) @ self.seen
        drift = variance * self._with_months(residual.DRIFT, weights[None])[0]
        return beta[0] + self._start * (weights @ self._start) + drift

    def _with_months(self, kind: int, weights: np.ndarray) -> np.ndarray:
        """The covariance of these sums with each month, under one kind of unit shock."""
        volatility = self.calendar.volatility
        return residual.response(kind, residual.on_shocks(kind, weights, volatility), volatility)

    def _other_shocks(self, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The columns of ``M`` for the intercept's start and for the outliers.

        The intercept is free to move at the start, wherever a panel starts. An outlier belongs to
        its period alone, whose ``usual`` variance it multiplies, and is spread over the months as
        evenly as that allows.
        """
        A, _, volatility, inflation = self.calendar
        calm = self.regression.variances[:-1] @ residual.unit_variances(A[-1])
        at = np.flatnonzero(inflation > 1)
        spread = A.T @ np.linalg.solve(A @ A.T, np.eye(len(A))[:, at])
        start = np.full(len(volatility), np.sqrt(calm) / A[-1].sum())
        return start, spread * np.sqrt((inflation[at] - 1) * usual[at])
