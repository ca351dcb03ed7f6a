"""The estimates under their labels, and what they imply for each series' variance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssmjax.factor.model import Params, common_part
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.state.record import Record

ON_BOUND = 1e-9


@dataclass(frozen=True, eq=False)
class Parameters:
    """The parameters of the standardised monthly paths, or their standard errors.

    ``idiosyncratic`` has each series' ``intercept``, and the ``ar`` coefficient and innovation
    ``variance`` of its own part. Lagged factors are labelled ``name.L1`` and so on.
    """

    loadings: pd.DataFrame
    idiosyncratic: pd.DataFrame
    transition: pd.DataFrame
    shock_cov: pd.DataFrame

    def __repr__(self) -> str:
        return "\n\n".join(f"{name}\n{table!r}" for name, table in vars(self).items())


def reported(params: Params) -> np.ndarray:
    """The numbers that ``label`` takes, in one vector."""
    *plain, root = map(np.asarray, params)
    return np.concatenate([a.ravel() for a in (*plain, root @ root.T)])


def label(record: Record, numbers: np.ndarray) -> Parameters:
    params, factors, order = record.params, record.structure.factors, record.order
    shapes = [a.shape for a in params[:-1]] + [(len(factors), len(factors))]
    parts = np.split(numbers, np.cumsum([np.prod(shape) for shape in shapes])[:-1])
    loadings, ar, variance, transition, shock_cov = map(np.reshape, parts, shapes)

    def stacked(first: int, width: int) -> list[str]:
        lags = range(first, first + width // len(factors))
        return [f"{name}.L{lag}" if lag else name for lag in lags for name in factors]

    names = record.encoding.names[order]
    own = {"intercept": loadings[order, 0], "ar": ar[order], "variance": variance[order]}
    return Parameters(
        pd.DataFrame(loadings[order, 1:], names, stacked(0, params.stacked)),
        pd.DataFrame(own, names),
        pd.DataFrame(transition, factors, stacked(1, transition.shape[1])),
        pd.DataFrame(shock_cov, factors, factors),
    )


def on_bounds(record: Record) -> tuple[np.ndarray, np.ndarray]:
    """Which AR coefficients, and which variances, rest on a bound."""
    params, bounds = record.params, record.restrictions
    room = np.minimum(params.ar - bounds.lowest_ar, bounds.highest_ar - params.ar)
    floored = np.log(params.variance / bounds.lowest_variance) <= ON_BOUND
    return (room <= ON_BOUND) & np.asarray(bounds.free.ar), floored & record.encoding.used


def share_groups(record: Record) -> tuple[list[str], np.ndarray]:
    """The headings of the variance shares, and a mask of the stacked factors under each."""
    blocks = record.structure.blocks
    of_factor = np.array([block.group or block.name for block in blocks])[record.structure.block_of]
    groups = list(dict.fromkeys(of_factor.tolist()))
    masks = np.tile(of_factor, record.params.stacked // len(of_factor)) == np.array(groups)[:, None]
    return [*groups, "idiosyncratic"], masks


def variance_shares(params: Params, masks: np.ndarray) -> np.ndarray:
    """Per cent of the variance of each monthly path, ``(series, groups + 1)``."""
    theta = np.asarray(params.loadings)[:, 1:]
    cov = params.stationary_cov()[: params.stacked, : params.stacked]
    own = np.asarray(params.variance / (1 - params.ar**2))
    # Blocks are independent, so each row of this product splits cleanly by group.
    parts = np.column_stack([(theta * (theta @ cov)) @ masks.T, own])
    return 100 * parts / parts.sum(axis=1, keepdims=True)


def r_squared(posterior: Posterior) -> pd.Series:
    """How much of each series' published values the smoothed common part alone explains."""
    record = posterior.record
    common = common_part(record.params, posterior.sample, posterior.mode.paths.factors)
    common = np.asarray(record.params.loadings[:, 0] + common)
    found = {}
    for column in record.order:
        measurement = record.encoding.measurements[column]
        actual = measurement.reported.apply(posterior.data[column]).to_numpy()
        errors = actual - measurement.values(common[:, column])
        seen = ~np.isnan(errors)
        if seen.sum() > 1 and (total := actual[seen].var()) > 0:
            found[measurement.name] = 1 - errors[seen].var() / total
    return pd.Series(found, name="r_squared", dtype=float).rename_axis("series")
