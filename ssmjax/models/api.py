"""What users call: the models with their ``fit``, and ``load``."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ssmjax.data import Panel
from ssmjax.data.files import PathLike
from ssmjax.errors import InputError
from ssmjax.models.estimation.fitting import estimate
from ssmjax.models.results.fit import Fit
from ssmjax.models.spec.specification import (
    DynamicFactorSpecification,
    EuroMIndSpecification,
    Specification,
)
from ssmjax.models.state import saving
from ssmjax.models.state.record import Settings

if TYPE_CHECKING:
    from ssmjax.models.results.likelihood import Likelihood


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(Specification):
    """A specification that can be estimated."""

    def fit(
        self,
        panel: Panel,
        *,
        method: str = "auto",
        max_iter: int | None = None,
        tol: float | None = None,
        exclude: Any = None,
        outliers: float | bool = False,
        start: Fit | None = None,
        progress: bool | None = None,
        optimizer: Any = None,
    ) -> Fit:
        """Estimate the model.

        Args:
            method: ``"auto"`` is a few EM steps and then ``"lbfgs"``; ``"em"`` is EM throughout.
                ``"two-step"`` smooths with least-squares estimates from principal components, and
                ``"pca"`` keeps the components themselves as factors.
            max_iter: the most iterations, each one evaluation of the likelihood (default 2,000).
            tol: the gain in log-likelihood, per iteration and observation, that counts as none.
            exclude: ``(first, last)`` dates, or a list of such pairs, to keep out of estimation.
            outliers: keep out of estimation the values that lie this many interquartile ranges
                from their series' median; True is 10.
            start: an earlier fit of this model, whose estimates to start from. ``"two-step"`` and
                ``"pca"`` do not iterate, so it changes nothing for them.
            progress: show a bar on standard error; by default, only on a terminal.
            optimizer: any optax optimiser, in place of a ``method``. An iteration is one update.

        Whatever is kept out of estimation is still smoothed, and still added up to.
        """
        settings = Settings.checked(method, max_iter, tol, exclude, outliers)
        if optimizer is not None:
            if method != "auto":
                raise InputError(f"Give method={method!r} or an optimizer, not both.")
            settings = replace(settings, method="optax")
        return estimate(self, panel, settings, start, progress, optimizer=optimizer)

    def likelihood(self, panel: Any, *, devices: Sequence[Any] | None = None) -> "Likelihood":
        """The log-likelihood as a differentiable function, with the starting values as ``params``.

        A list of panels gives it a leading axis, which the ``devices`` share (by default, all).
        """
        from ssmjax.models.estimation.starting import starting_likelihood  # loads optax

        return starting_likelihood(self, panel, devices)


@dataclass(frozen=True, repr=False)
class DynamicFactor(DynamicFactorSpecification, Model):
    """A dynamic factor model for series of mixed frequency.

    Args:
        factors: a number of factors in one VAR, on which every series loads. By default, one
            factor for each name in the table's ``blocks``; ``{"global": 2}`` gives a block more.
        lags: the order of each block's VAR, or a mapping by block. 0 makes the factors static.
        idiosyncratic: ``"ar1"``, ``"white"``, or ``"spherical"`` (white, of equal variance).
        shocks: fewer shocks than factors: a number for a single block, or a mapping by block.
        loading_lags: how many lags of the factors each series also loads on.
        identification: ``"shocks"`` gives them an identity covariance. ``"triangular"`` gives each
            block's first series unit lower-triangular loadings, and uncorrelated shocks.
        fixed_loadings: ``{(series, factor): value}``, for the standardised series.
        variance_floor: the least idiosyncratic variance, as a share of the series' own. 0 lifts it.
        ar_floor: the least AR coefficient of a quarterly or annual series. -1 lifts it.
        shrinkage: the strength of a penalty on the variance that the factors explain. It can
            improve nowcasts, and it understates that variance. 0 is maximum likelihood.
        robust: scale the shocks of turbulent months, and give outliers less weight. ``"auto"`` does
            so when the data at hand hold an extreme month, and otherwise is the Gaussian model.
    """


@dataclass(frozen=True, kw_only=True, repr=False)
class EuroMInd(EuroMIndSpecification, Model):
    """EuroMInd-C (Grassi, Proietti, Frale, Marcellino and Mazzi, 2014), for monthly GDP.

    There is one common factor, one for each ``area`` but the first, and one for each ``component``.
    The first area is the aggregate, and loads on every other area's factor. Drifts are estimated.

    Args:
        componentwise: the earlier EuroMInd: one factor for each series with an aggregation, shared
            only with the indicators of its own area and component.
        lags: the order of each factor's autoregression.
        variance_floor, ar_floor, shrinkage, robust: as in ``DynamicFactor``. The default floor is
            higher, because accounts hold aggregates beside their parts, which a factor can copy.
    """


def load(path: PathLike) -> Fit:
    """Open a fit that ``Fit.save`` wrote, or the folder that ``ssmjax fit`` did."""
    return Fit(saving.read(path, [DynamicFactor, EuroMInd]))
