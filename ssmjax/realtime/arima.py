"""ARIMA models of low order: the choice of the orders, the exact likelihood, and a forecast.

    φ(B) (Δᵈ y − μ) = θ(B) e

Undoing the filters leaves the shocks ``e``, but for terms in what is unknown: the state before the
sample, ``μ``, and each missing ``y``. So the likelihood is that of one small regression (Gómez,
Maravall and Peña, 1999), and a forecast is its estimate of one more missing value. A backtest fits
hundreds of these, each in less time than a general filter takes to be set up.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.optimize only when it is used
from scipy.linalg.lapack import dtbtrs

ORDER = 2  # the highest, of either polynomial
LARGEST_ROOT = 0.99  # of a candidate's inverse roots
MOST_EVALUATIONS = 200


class Arma(NamedTuple):
    """``φ(B) = 1 − Σ ar Bᵏ``, and ``θ(B) = 1 + Σ ma Bᵏ``."""

    ar: np.ndarray
    ma: np.ndarray


def choose(y: np.ndarray) -> Arma:
    """The stationary, invertible fit of least AIC, by conditional least squares."""
    lags = np.array([y[ORDER - lag : -lag] for lag in range(1, ORDER + 1)])

    def residuals(theta: np.ndarray, p: int) -> np.ndarray:
        return _undone(theta[p:], y[ORDER:] - theta[:p] @ lags[:p])

    def slopes(theta: np.ndarray, p: int) -> np.ndarray:
        shocks, ma = np.append(np.zeros(ORDER), residuals(theta, p)), theta[p:]
        rows = [*lags[:p], *(shocks[ORDER - lag : -lag] for lag in range(1, len(ma) + 1))]
        return -_undone(ma, np.array(rows).T)

    n = len(y) - ORDER  # every order is judged on the same periods
    best, chosen = np.inf, Arma(np.empty(0), np.empty(0))
    for p, q in product(range(ORDER + 1), repeat=2):
        if 3 * (p + q) > n:
            continue
        theta = np.zeros(p + q)
        with np.errstate(all="ignore"):
            if q:
                options = {"full_output": True, "maxfev": MOST_EVALUATIONS // (p + q + 1)}
                theta = scipy.optimize.leastsq(residuals, theta, (p,), slopes, **options)[0]
            elif p:
                theta = np.linalg.lstsq(lags[:p].T, y[ORDER:])[0]
            aic = n * np.log(np.mean(residuals(theta, p) ** 2)) + 2 * (p + q)
        roots = (np.roots(np.append(1.0, own)) for own in (-theta[:p], theta[p:]))
        if aic < best and all((np.abs(own) < LARGEST_ROOT).all() for own in roots):
            best, chosen = aic, Arma(theta[:p], theta[p:])
    return chosen


def estimate(y: np.ndarray, d: int, start: Arma) -> Arma:
    """By exact maximum likelihood. ``y`` may have holes, and has no ``μ`` if ``d`` is 2."""
    columns, p, count = _columns(y, d), len(start.ar), np.sum(~np.isnan(y)) - d
    unknown = ORDER + len(y) - d - count

    def arma(x: np.ndarray) -> Arma:
        return Arma(_stationary(x[:p]), -_stationary(x[p:]))

    def residuals(x: np.ndarray) -> np.ndarray:
        """Their sum of squares falls as the likelihood rises, with μ and the variance at theirs."""
        data = _regression(arma(x), columns)
        R = np.asarray(np.linalg.qr(data, "r"))
        left = data[:, -1] - data[:, :-1] @ np.linalg.solve(R[:-1, :-1], R[:-1, -1])
        return left * np.exp(np.log(np.abs(R.diagonal()[:unknown])).sum() / count)

    if not len(x := np.append(_free(start.ar), _free(-start.ma))):
        return start
    options = {"full_output": True, "maxfev": MOST_EVALUATIONS, "factor": 1.0}
    return arma(scipy.optimize.leastsq(residuals, x, **options)[0])


def forecast(y: np.ndarray, d: int, model: Arma, steps: int) -> tuple[float, float]:
    """The mean and standard deviation so many ``steps`` after ``y``, given the parameters."""
    data = _regression(model, _columns(np.append(y, np.full(steps, np.nan)), d))
    R = np.asarray(np.linalg.qr(data, "r"))
    last = ORDER + np.sum(np.isnan(y)) + steps - 1
    scale = abs(R[-1, -1]) / np.sqrt(np.sum(~np.isnan(y)) - d)
    return -np.linalg.solve(R[:-1, :-1], R[:-1, -1])[last], scale / abs(R[last, last])


def _columns(y: np.ndarray, d: int) -> np.ndarray:
    """The differences of a dummy for each missing value; any constant; and those of the data."""
    dummies = np.arange(len(y))[:, None] == np.flatnonzero(np.isnan(y))
    found = np.diff(np.column_stack([dummies, np.nan_to_num(y)]), d, axis=0)
    return np.insert(found, -1, 1.0, axis=1) if d < 2 else found


def _regression(model: Arma, columns: np.ndarray) -> np.ndarray:
    """The filtered ``columns``, after those of the first state, whose prior has the last rows."""
    T, shock = np.eye(ORDER + 1, k=1), np.eye(ORDER + 1)[0]
    T[: len(model.ar), 0], shock[1 : 1 + len(model.ma)] = model.ar, model.ma
    both = (T[:, None, :, None] * T[:, None]).reshape(T.size, T.size)
    cov = np.linalg.solve(np.eye(T.size) - both, both @ np.outer(shock, shock).ravel())
    values, vectors = np.linalg.eigh(cov.reshape(T.shape)[:ORDER, :ORDER])
    data = np.zeros((len(columns) + ORDER, ORDER + columns.shape[1]))
    seen = data[:-ORDER]
    seen[:ORDER, :ORDER], seen[:, ORDER:] = vectors * np.sqrt(values.clip(0)), columns
    for lag, coefficient in enumerate(model.ar, 1):
        seen[lag:, ORDER:] -= coefficient * columns[:-lag]
    seen[:] = _undone(model.ma, seen)
    # The symmetric root moves smoothly with the parameters, and so then do these last residuals.
    seen[:, :ORDER], data[-ORDER:, :ORDER] = seen[:, :ORDER] @ vectors.T, np.eye(ORDER)
    return data


def _undone(ma: np.ndarray, values: np.ndarray) -> np.ndarray:
    """``θ(B)⁻¹`` along the first axis."""
    band = np.empty((1 + len(ma), len(values)), order="F")
    band[1:] = ma[:, None]
    return dtbtrs(band, values, "L", "N", "U")[0]


def _stationary(x: np.ndarray) -> np.ndarray:
    """AR coefficients from any numbers, by way of the partial autocorrelations."""
    found = x / np.sqrt(1 + x**2)
    found[:-1] *= 1 - found[-1:]
    return found


def _free(ar: np.ndarray) -> np.ndarray:
    """The inverse of ``_stationary``."""
    partial = np.append(ar[:-1] / (1 - ar[-1:]), ar[-1:])
    return partial / np.sqrt(1 - partial**2)
