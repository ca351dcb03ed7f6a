"""What was estimated."""

from typing import Any

import numpy as np
import pandas as pd

from ssmjax.checks import check_between, check_count
from ssmjax.models.gdp import reconciliation
from ssmjax.models.results import parameters, summary
from ssmjax.models.results.correlation import most_correlated
from ssmjax.models.results.parameters import Parameters
from ssmjax.models.results.uncertainty import Uncertainty
from ssmjax.models.results.verbs import MOST_DRAWS, Verbs
from ssmjax.runtime.threads import one_blas_thread


class ModelVerbs(Verbs):
    @property
    @one_blas_thread()
    def loglikelihood(self) -> float:
        """Of all the transformed, standardised observations, constants included.

        For a robust fit it is the Gaussian one given ``volatility`` and ``weights``, which is also
        that of ``state_space()``.
        """
        return float(self._posterior.mode.loglikelihood)

    @property
    def converged(self) -> bool:
        """Whether estimation met its stopping rule. A method of fixed steps always does."""
        return self._record.converged

    @property
    def history(self) -> np.ndarray:
        """The log-likelihood of the estimation sample after each iteration.

        A robust fit adds the log prior of its weights, and that sum is what never falls.
        """
        return self._record.history.copy()

    @property
    @one_blas_thread()
    def notes(self) -> list[str]:
        """What a reader of the results should know: guards that bind, gaps and fallbacks."""
        return summary.notes(self._posterior) + reconciliation.notes(self._queries.months)

    @property
    @one_blas_thread()
    def factors(self) -> pd.DataFrame:
        """The smoothed factors; under ``method="pca"``, the principal components."""
        posterior, names = self._posterior, self._record.structure.factors
        values = np.array(posterior.mode.paths.factors)
        if self._record.settings.method == "pca":
            values = posterior.projections(values)
        return self._by_month(values[:, : len(names)], names)

    @property
    def volatility(self) -> pd.Series:
        """The common scale of each month's shocks, as a standard deviation. It is 1 when calm."""
        scales = self._posterior.layout.scales
        values = np.ones(self._posterior.grid.length) if scales is None else scales.volatility
        return self._by_month(values, ["volatility"])["volatility"]

    @property
    @one_blas_thread()
    def weights(self) -> pd.DataFrame:
        """Of each series' own shock in each month. 1 is full weight, and an outlier has less."""
        posterior, order = self._posterior, self._record.order
        calm = posterior.layout.scales is None
        values = np.ones(posterior.layout.active.shape) if calm else posterior.sample.weights
        return self._by_month(np.asarray(values)[:, order], self._record.encoding.names[order])

    @property
    def parameters(self) -> Parameters:
        """``.loadings``, ``.idiosyncratic``, ``.transition`` and ``.shock_cov``."""
        return parameters.label(self._record, parameters.reported(self._record.params))

    @property
    def loadings(self) -> pd.DataFrame:
        """Series by factors, for the standardised monthly paths."""
        return self.parameters.loadings

    @property
    @one_blas_thread()
    def r_squared(self) -> pd.Series:
        """The share of each series' variance that the smoothed common part explains."""
        return parameters.r_squared(self._posterior)

    @one_blas_thread()
    def summary(self) -> summary.Summary:
        """The model, how estimation ended, each factor and series, and the notes, as text."""
        return summary.summarise(self._posterior, self.parameters, self.notes)

    def standard_errors(self, *, autodiff: bool = False) -> Parameters:
        """Shaped like ``parameters``; zero for what is fixed or rests on a bound.

        The exact Hessian is found once for each fit, by Louis's identity. ``autodiff`` finds it by
        differentiating the score, which costs about three iterations per parameter.
        """
        found = Uncertainty(self._record, autodiff) if autodiff else self._queries.uncertainty
        return parameters.label(self._record, found.standard_errors())

    def variance_shares(self, *, interval: float | None = None, draws: int = 1000) -> pd.DataFrame:
        """Per cent of each monthly path's variance, by group of factors and idiosyncratic.

        With an ``interval`` such as 0.9, the columns gain a level of ``share``, ``lower`` and
        ``upper``, from draws of the parameters. Like ``standard_errors``, it needs the Hessian.
        """
        record = self._record
        groups, masks = parameters.share_groups(record)

        def frame(shares: np.ndarray) -> pd.DataFrame:
            return pd.DataFrame(shares, record.encoding.names, groups).iloc[record.order]

        shares = frame(parameters.variance_shares(record.params, masks))
        if interval is None:
            return shares
        check_between("interval", interval, 0, 1)
        check_count("draws", draws, 2, MOST_DRAWS)
        drawn = [
            parameters.variance_shares(p, masks) for p in self._queries.uncertainty.draws(draws, 0)
        ]
        lower, upper = map(
            frame, np.quantile(drawn, [0.5 - interval / 2, 0.5 + interval / 2], axis=0)
        )
        return pd.concat({"share": shares, "lower": lower, "upper": upper}, axis=1)

    def most_correlated(self, count: int = 5) -> pd.DataFrame:
        """For each factor, the series of its own frequency that move most closely with it."""
        data = self._record.panel.transformed()[self._posterior.grid.base]
        return most_correlated(self.factors, data, count)

    def _by_month(self, values: Any, columns: Any) -> pd.DataFrame:
        grid = self._posterior.grid
        frame = pd.DataFrame(np.array(values), grid.index(grid.base), columns)
        return frame.iloc[grid.first : grid.last + 1]
