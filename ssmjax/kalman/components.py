"""Ready models. Each is a ``StateSpace``, differentiable in its parameters, and they add up::

    local_linear_trend(level_var=1, slope_var=0.1, obs_var=2) + seasonal(12) + regression(X)

The states of a sum are those of its terms, in order. States that are not stationary start diffuse.
A variance may be an array over time.
"""

from typing import Any

import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np
import scipy.linalg
from jax import Array

from ssmjax.errors import InputError
from ssmjax.kalman.model.checks import (
    as_count,
    as_covariance,
    as_float64,
    check_finite,
    check_variances,
    known,
    unstable_root,
)
from ssmjax.kalman.model.state_space import StateSpace

__all__ = [
    "arima",
    "common_levels",
    "dynamic_factor",
    "homogeneous_local_level",
    "local_level",
    "local_linear_trend",
    "multivariate_local_level",
    "regression",
    "seasonal",
]


def _parameter(name: str, value: Any, shape: str, *ndims: int) -> Array:
    """Convert and check an argument, so that errors name it and not the matrix made from it."""
    x = as_float64(name, value)
    if x.ndim not in ndims:
        raise InputError(f"{name} must be {shape}; got shape {x.shape}.")
    check_finite(name, x)
    if name.endswith("_cov"):
        if x.shape[-1] != x.shape[-2]:
            raise InputError(f"{name} must be square; got shape {x.shape}.")
        x = as_covariance(name, x, value)
    elif name.endswith("var") or name == "signal_to_noise":
        check_variances(name, x)
    return x


def _variance(name: str, value: Any) -> Array:
    """A variance as a 1 x 1 matrix, or a stack of them."""
    return _parameter(name, value, "a number, or one per period", 0, 1)[..., None, None]


def _covariance(name: str, value: Any) -> Array:
    return _parameter(name, value, "a matrix, or one per period", 2, 3)


def _one_series(obs_var: Any, *, diffuse: Any = True, **arrays: Any) -> StateSpace:
    return StateSpace(obs_var=_variance("obs_var", obs_var)[..., 0], diffuse=diffuse, **arrays)


def local_level(*, level_var: Any, obs_var: Any = 0.0) -> StateSpace:
    """A random walk plus noise. The state is the level."""
    return _one_series(obs_var, design=1, transition=1, state_cov=_variance("level_var", level_var))


def local_linear_trend(*, level_var: Any, slope_var: Any, obs_var: Any = 0.0) -> StateSpace:
    """A level whose slope is a random walk too, plus noise. The states are level and slope."""
    level, slope = _variance("level_var", level_var), _variance("slope_var", slope_var)
    Q = level * np.diag([1.0, 0.0]) + slope * np.diag([0.0, 1.0])
    return _one_series(obs_var, design=[[1, 0]], transition=[[1, 1], [0, 1]], state_cov=Q)


def seasonal(
    period: float, *, var: Any = 0.0, harmonics: int | None = None, obs_var: Any = 0.0
) -> StateSpace:
    """A pattern that repeats every ``period`` and drifts with shocks of variance ``var``.

    By default the states are the latest ``period - 1`` effects, the current one first, and a full
    period's effects sum to a shock. With ``harmonics`` it is that many pairs of rotating states,
    and ``period`` need not be whole.
    """
    Q = _variance("var", var)
    if harmonics is None:
        size = as_count("Without harmonics, period", period, least=2) - 1
        T, first = np.vstack([-np.ones(size), np.eye(size - 1, size)]), np.eye(1, size)
        return _one_series(obs_var, design=first, transition=T, selection=first.T, state_cov=Q)
    if not as_count("harmonics", harmonics) <= period / 2:
        raise InputError(f"A period of {period} has at most period / 2 harmonics; got {harmonics}.")
    angles = 2 * np.pi * np.arange(1, harmonics + 1) / period
    turns = [[[np.cos(x), np.sin(x)], [-np.sin(x), np.cos(x)]] for x in angles]
    size = 2 * harmonics - (2 * harmonics == period)  # the fastest wave only flips its sign
    T, Z = scipy.linalg.block_diag(*turns)[:size, :size], [np.arange(size) % 2 == 0]
    return _one_series(obs_var, design=Z, transition=T, state_cov=Q * np.eye(size))


def regression(X: Any, *, var: Any = 0.0, obs_var: Any = 0.0) -> StateSpace:
    """The effect of the regressors ``X``, which is (time, regressors). The states are coefficients.

    They are random walks with variance ``var``, one number or one per regressor; constant by
    default. To forecast, let ``X`` run past the data.
    """
    X = _parameter("X", X, "(time, regressors)", 1, 2)
    Z, q = X.reshape(len(X), 1, -1), _parameter("var", var, "a number, or one per regressor", 0, 1)
    eye = np.eye(Z.shape[-1])
    if q.shape not in ((), (len(eye),)):
        raise InputError(f"var has {len(q)} entries, but X has {len(eye)} regressors.")
    return _one_series(obs_var, design=Z, transition=eye, state_cov=q * eye)


def _check_stable(name: str, lags: np.ndarray, remedy: str) -> None:
    """Refuse an autoregression, given as (lags, size, size), that does not die out."""
    size, states = lags.shape[1], lags.shape[0] * lags.shape[1]
    if radius := unstable_root(np.vstack([np.hstack(list(lags)), np.eye(states - size, states)])):
        raise InputError(
            f"{name} is not stationary: it has a root of size {radius:.6g}. {remedy}, and "
            "constraints.stationary when fitting."
        )


def _lag_polynomial(name: str, value: Any, sign: int, spacing: int) -> Array:
    """The coefficients of ``1 + sign * (value[0] L^spacing + value[1] L^(2 spacing) + ...)``."""
    x = _parameter(name, value, "a sequence of coefficients", 0, 1).reshape(-1)
    if sign < 0 and (values := known(x)) is not None and values.size:
        _check_stable(name, values[:, None, None], "Use differences for a unit root")
    return jnp.append(1.0, jnp.outer(sign * x, np.eye(spacing)[-1]))


def arima(
    *,
    var: Any,
    ar: Any = (),
    differences: int = 0,
    ma: Any = (),
    mean: Any = None,
    period: int | None = None,
    seasonal_ar: Any = (),
    seasonal_differences: int = 0,
    seasonal_ma: Any = (),
    obs_var: Any = 0.0,
) -> StateSpace:
    """A seasonal ARIMA process with shocks of variance ``var``.

    Once differenced and less its ``mean``, it is ``x[t] = ar[0] x[t-1] + ... + e[t] + ma[0] e[t-1]
    + ...``; the seasonal polynomials multiply these. The states are the lagged values that
    differencing needs, which are diffuse, followed by ``x`` and the rest of its stationary state.
    """
    spacing = 1 if period is None else as_count("period", period)
    parts = [
        _lag_polynomial("ar", ar, -1, 1),
        _lag_polynomial("seasonal_ar", seasonal_ar, -1, spacing),
        _lag_polynomial("ma", ma, 1, 1),
        _lag_polynomial("seasonal_ma", seasonal_ma, 1, spacing),
    ]
    gaps = [1] * as_count("differences", differences, least=0)
    gaps += [spacing] * as_count("seasonal_differences", seasonal_differences, least=0)
    if period is None and (seasonal_differences or len(parts[1]) > 1 or len(parts[3]) > 1):
        raise InputError("Seasonal terms need a period, such as period=12.")
    delta = np.ones(1)
    for gap in gaps:
        delta = np.convolve(delta, [1, *[0] * (gap - 1), -1])
    phi, theta = -jnp.convolve(parts[0], parts[1])[1:], jnp.convolve(parts[2], parts[3])
    lags, size = len(delta) - 1, max(len(phi), len(theta))
    Z = np.append(-delta[1:], np.eye(1, size))
    newest = np.eye(lags + size)[0] * (lags > 0)  # the state that takes this period's value
    shifts = scipy.linalg.block_diag(np.eye(lags, k=-1), np.eye(size, k=1))
    arrays = {
        "transition": jnp.asarray(shifts + np.outer(newest, Z))
        .at[lags : lags + len(phi), lags]
        .set(phi),
        "selection": jnp.pad(theta, (lags, size - len(theta)))[:, None],
        "state_cov": _variance("var", var),
    }
    if mean is not None:
        mean = _parameter("mean", mean, "a number, or one per period", 0, 1)[..., None]
        arrays |= {"obs_intercept": mean, "state_intercept": mean * newest}
    return _one_series(obs_var, design=[Z], diffuse=np.arange(lags + size) < lags, **arrays)


def multivariate_local_level(*, level_cov: Any, obs_cov: Any) -> StateSpace:
    """A level per series, with freely correlated shocks and errors."""
    Q, H = _covariance("level_cov", level_cov), _covariance("obs_cov", obs_cov)
    eye = np.eye(Q.shape[-1])
    return StateSpace(design=eye, obs_cov=H, transition=eye, state_cov=Q, diffuse=True)


def homogeneous_local_level(*, signal_to_noise: Any, obs_cov: Any) -> StateSpace:
    """A level per series, whose shocks have covariance ``signal_to_noise * obs_cov``."""
    q, H = _variance("signal_to_noise", signal_to_noise), _covariance("obs_cov", obs_cov)
    return multivariate_local_level(level_cov=q * H, obs_cov=H)


def common_levels(*, loadings: Any, level_var: Any, obs_cov: Any) -> StateSpace:
    """Series that share a few independent random walks, with variances ``level_var``.

    ``loadings`` is (series, levels) and unit lower-triangular; only its entries below the diagonal
    are parameters. The states are the levels, and then a constant for each remaining series. The
    likelihood is that of ``multivariate_local_level`` with a ``level_cov`` of reduced rank.
    """
    A = _parameter("loadings", loadings, "(series, levels)", 2)
    q = _parameter("level_var", level_var, "a number, or one per level", 0, 1)
    p, r = A.shape
    if r > p or q.shape not in ((), (r,)):
        raise InputError(
            f"loadings has shape {A.shape} and level_var {q.shape}, but there must be one variance "
            "per level, and no more levels than series."
        )
    if (values := known(A)) is not None and (np.triu(values) != np.eye(p, r)).any():
        raise InputError(
            "loadings must have ones on its diagonal and zeros above. When fitting, hold them with "
            "constraints.fixed(loadings, where=~np.tri(series, levels, -1, dtype=bool))."
        )
    return StateSpace(
        design=jnp.eye(p) + jnp.pad(jnp.tril(A, -1), ((0, 0), (0, p - r))),
        obs_cov=_covariance("obs_cov", obs_cov),
        transition=np.eye(p),
        selection=np.eye(p, r),
        state_cov=q * np.eye(r),
        diffuse=True,
    )


def dynamic_factor(
    *,
    loadings: Any,
    factor_ar: Any,
    idiosyncratic_ar: Any,
    idiosyncratic_var: Any,
    factor_cov: Any = None,
    obs_var: Any = 0.0,
) -> StateSpace:
    """Series that load on a VAR of factors, each with an autoregression of its own, of any order.

    ``loadings`` is (series, factors), ``factor_ar`` (lags, factors, factors) and
    ``idiosyncratic_ar`` (series, lags). The shocks have covariance ``factor_cov``, the identity by
    default, and variances ``idiosyncratic_var``. The states are the factors and their lags, and
    then the idiosyncratic terms and theirs.
    """
    Z = _parameter("loadings", loadings, "(series, factors)", 2)
    p, r = Z.shape
    A = _parameter("factor_ar", factor_ar, "(lags, factors, factors)", 0, 1, 2, 3)
    rho = _parameter("idiosyncratic_ar", idiosyncratic_ar, "(series, lags)", 2)
    q = _parameter("idiosyncratic_var", idiosyncratic_var, "a number, or one per series", 0, 1)
    Q = _parameter("factor_cov", np.eye(r) if factor_cov is None else factor_cov, "a matrix", 2)
    for name, x, fits in (
        ("factor_ar", A, A.shape[-2:] == (r, r) or (r == 1 and A.ndim < 2)),
        ("idiosyncratic_ar", rho, len(rho) == p),
        ("idiosyncratic_var", q, q.shape in ((), (p,))),
        ("factor_cov", Q, len(Q) == r),
    ):
        if not (fits and x.size):
            raise InputError(
                f"{name} has shape {x.shape}, but loadings has {p} series and {r} factors, and "
                "each autoregression needs at least one lag."
            )
    if (values := known(A)) is not None:
        _check_stable("factor_ar", values.reshape(-1, r, r), "Difference the data")
    for i, row in enumerate(() if (values := known(rho)) is None else values):
        _check_stable(f"idiosyncratic_ar[{i}]", row[:, None, None], "Difference that series")
    blocks = [jnp.hstack(list(A.reshape(-1, r, r))), jnp.hstack([jnp.diag(x) for x in rho.T])]
    T = [jnp.vstack([x, np.eye(x.shape[1] - len(x), x.shape[1])]) for x in blocks]
    current = scipy.linalg.block_diag(*(np.eye(len(x), x.shape[1]) for x in blocks))
    return StateSpace(
        design=jnp.hstack([Z, np.eye(p)]) @ current,
        obs_var=obs_var,
        transition=jax.scipy.linalg.block_diag(*T),
        selection=current.T,
        state_cov=jax.scipy.linalg.block_diag(Q, q * np.eye(p)),
    )
