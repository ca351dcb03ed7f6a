"""Balancing of estimates to linear identities, by generalised least squares (Stone's method).

For estimates y with error covariance V and identities Q y = q, the balanced estimates are
y + K (q − Q y) with K = V Q′ (Q V Q′)⁺, and their covariance is V − K Q V.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssmjax.accounts.labels import Labelled, as_frame, listing, refuse
from ssmjax.errors import InputError

# Relative to the variances involved: anything smaller is rounding in a singular covariance.
_SINGULAR = 1e-12
# Relative to the terms of an identity.
_HOLDS = 1e-9


def gain(cov: np.ndarray, identities: np.ndarray) -> np.ndarray:
    """K, (..., series, identities), from V, (..., series, series), and Q, shaped like K′.

    Q V Q′ may be singular, as when identities repeat or a total is a combination of its parts.
    """
    size = np.sqrt(np.einsum("...ii,...ki->...k", cov, identities**2))
    scale = np.divide(1.0, size, out=np.zeros_like(size), where=size > 0)
    Q = identities * scale[..., None]
    VQ = cov @ Q.mT
    eigenvalues, U = np.linalg.eigh(Q @ VQ)
    kept = eigenvalues > _SINGULAR
    inverse = np.divide(1.0, eigenvalues, out=np.zeros_like(eigenvalues), where=kept)
    return VQ @ (U * inverse[..., None, :]) @ U.mT * scale[..., None, :]


def project(
    values: np.ndarray, K: np.ndarray, identities: np.ndarray, totals: np.ndarray | float = 0.0
) -> np.ndarray:
    """Balance values, (..., time, series), with a gain that broadcasts against their batch axes."""
    gap = totals - values @ identities.T
    return values + (K @ gap[..., None])[..., 0]


@dataclass(frozen=True, eq=False)
class Balanced:
    """Estimates that satisfy the identities.

    Attributes:
        values: periods × series.
        std: their standard errors.
        covariance: their covariance: rows (period, series), columns series.
        discrepancies: periods × identities, by how much each was missed before balancing.
    """

    values: pd.DataFrame
    std: pd.DataFrame
    covariance: pd.DataFrame
    discrepancies: pd.DataFrame

    def __repr__(self) -> str:
        return repr(self.values)


def balance(
    values: pd.DataFrame,
    identities: Mapping[str, Mapping[str, float]] | pd.DataFrame,
    *,
    covariance: Labelled | None = None,
    std: Labelled | None = None,
) -> Balanced:
    """Adjust estimates, the least reliable most, until linear identities hold in every period.

    Args:
        values: periods × series, at current or at the previous year's prices.
        identities: by name, the coefficients of a sum that must be zero, such as
            ``{"output": {"industry": 1, "services": 1, "gdp": -1}}``; or a table with a row each.
        covariance: of the errors in `values`. Series × series, or one such matrix per period with
            rows (period, series).
        std: in its place, standard errors of independent errors, by series or periods × series.
            A series with no error is held fixed.
    """
    frame = as_frame(values, "values").loc[values.index]
    refuse(frame.isna(), "values is missing", "Fill the gap or drop the period.")
    table = _identities(identities, frame.columns)
    Q, y, V = table.to_numpy(), frame.to_numpy(), _covariance(covariance, std, frame)
    K = gain(V, Q)
    balanced = project(y, K, Q)
    missed = np.abs(balanced @ Q.T) > _HOLDS * (np.abs(y) @ np.abs(Q.T))
    refuse(
        pd.DataFrame(missed, frame.index, table.index),
        "The errors leave no way to meet the identity",
        "Give one of its series an error of its own.",
    )
    keep = np.eye(len(frame.columns)) - K @ Q
    V = keep @ V @ keep.mT
    rows = pd.MultiIndex.from_product([frame.index, frame.columns])
    errors = np.sqrt(np.einsum("tii->ti", V).clip(min=0))
    return Balanced(
        values=pd.DataFrame(balanced, frame.index, frame.columns),
        std=pd.DataFrame(errors, frame.index, frame.columns),
        covariance=pd.DataFrame(V.reshape(len(rows), -1), rows, frame.columns),
        discrepancies=pd.DataFrame(y @ Q.T, frame.index, table.index),
    )


def _identities(identities: Mapping | pd.DataFrame, series: pd.Index) -> pd.DataFrame:
    if isinstance(identities, Mapping) and all(
        isinstance(terms, Mapping | pd.Series) for terms in identities.values()
    ):
        identities = pd.DataFrame([dict(terms) for terms in identities.values()], list(identities))
    if not isinstance(identities, pd.DataFrame) or identities.empty:
        raise InputError(
            'identities must name each identity and its terms, as in {"sum": {"a": 1, "b": -1}}.'
        )
    if len(unknown := identities.columns.difference(series)):
        raise InputError(f"identities names {listing(unknown)}, but values has {listing(series)}.")
    return identities.reindex(columns=series).astype(float).fillna(0.0)


def _covariance(
    covariance: Labelled | None, std: Labelled | None, frame: pd.DataFrame
) -> np.ndarray:
    """The error covariance as (time, series, series), checked."""
    periods, series = frame.index, frame.columns
    shape = (len(periods), len(series), len(series))
    if covariance is None and isinstance(std, Labelled):
        errors = std.reindex(series) if isinstance(std, pd.Series) else std.reindex_like(frame)
        table = pd.DataFrame(np.broadcast_to(errors.to_numpy(float), shape[:2]), periods, series)
        refuse(~(table >= 0) | np.isinf(table), "std is missing or negative", "Use 0 if exact.")
        return table.to_numpy()[..., None] ** 2 * np.eye(len(series))
    if std is not None or not isinstance(covariance, pd.DataFrame):
        raise InputError("Give either covariance, a DataFrame, or std, a Series or DataFrame.")
    by_period = covariance.index.nlevels > 1
    rows = pd.MultiIndex.from_product([periods, series]) if by_period else series
    V = covariance.reindex(index=rows, columns=series).to_numpy(float).reshape(-1, *shape[1:])
    V = np.broadcast_to(V, shape)
    variances = np.einsum("tii->ti", V)
    # A series that is absent spoils every row, so look at the variances first.
    for bad in (~(variances >= 0), ~np.isfinite(V).all(axis=2)):
        refuse(
            pd.DataFrame(bad, periods, series),
            "covariance is missing or has a negative variance",
            "Label its rows and columns like the series.",
        )
    size = np.sqrt(np.where(variances > 0, variances, 1.0))
    R = V / size[:, :, None] / size[:, None, :]
    invalid = (np.abs(R - R.mT).max(axis=(1, 2)) > 1e-8) | (np.linalg.eigvalsh(R)[:, 0] < -1e-8)
    if invalid.any():
        raise InputError(
            f"covariance is not symmetric and positive semi-definite in {periods[invalid][0]}. "
            "Check its correlations."
        )
    return V
