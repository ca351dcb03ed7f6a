"""What users call: the models with their ``fit``, and ``load``."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ssmjax.data import Panel
from ssmjax.data.files import PathLike
from ssmjax.data.prepare.recipe import Recipe
from ssmjax.errors import InputError
from ssmjax.models.fitting.choices import for_nowcaster
from ssmjax.models.fitting.single import check_panel, estimate
from ssmjax.models.nowcaster.fit import NowcasterFit, check_targets, checked_names, restored
from ssmjax.models.results.fit import Fit, with_recipe
from ssmjax.models.spec.specification import (
    DynamicFactorSpecification,
    EuroMIndSpecification,
    Specification,
    structure_of,
)
from ssmjax.models.state import saving
from ssmjax.models.state.settings import Settings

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
        precision: str = "auto",
    ) -> Fit:
        """Estimate the model.

        Args:
            method: ``"auto"`` is a few EM steps and then ``"lbfgs"``; ``"em"`` is EM throughout.
                ``"two-step"`` smooths with least-squares estimates from principal components, and
                ``"pca"`` keeps the components themselves as factors. ``"few-step"`` adds six EM
                steps to ``"two-step"``, in which no factor may copy a series.
            max_iter: the most iterations, each one evaluation of the likelihood (default 2,000).
            tol: the gain in log-likelihood, per iteration and observation, that counts as none.
            exclude: ``(first, last)`` dates, or a list of such pairs, to keep out of estimation.
            outliers: keep out of estimation the values that lie this many interquartile ranges
                from their series' median; True is 10.
            start: an earlier fit of this model, whose estimates to start from. The last three
                methods always start from principal components, so it changes nothing for them.
            progress: show a bar on standard error; by default, only on a terminal.
            optimizer: any optax optimiser, in place of a ``method``. An iteration is one update.
            precision: ``"mixed"`` takes all but the last steps in single precision, and starts
                again in ``"double"`` if that fails. ``"auto"`` is mixed for a very large model, and
                on an accelerator. The results are double either way.

        Whatever is kept out of estimation is still smoothed, and still added up to.
        """
        settings = Settings.checked(method, max_iter, tol, exclude, outliers, precision)
        if optimizer is not None:
            if method != "auto":
                raise InputError(f"Give method={method!r} or an optimizer, not both.")
            if precision == "mixed":
                raise InputError('An optimizer runs in double. Leave precision="mixed" out.')
            settings = replace(settings, method="optax")
        return estimate(self, panel, settings, start, progress, optimizer=optimizer)

    def likelihood(self, panel: Any, *, devices: Sequence[Any] | None = None) -> "Likelihood":
        """The log-likelihood as a differentiable function, with the starting values as ``params``.

        A list of panels gives it a leading axis, which the ``devices`` share (by default, all).
        """
        from ssmjax.models.fitting.starting import starting_likelihood  # loads optax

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


@dataclass(frozen=True, repr=False)
class Nowcaster:
    """A factor model that completes the indicators, and a Bayesian regression of targets on them.

    The targets' nowcasts, forecasts and months come from the regression. Other series are
    left to the factor model, as is a target with fewer than 20 values. With accounts, every
    component and GDP has a regression, and they are reconciled.

    Args:
        model: the factor model. By default ``EuroMInd()`` if the table has aggregated series with
            components, or else ``DynamicFactor()`` on its ``blocks``, or two factors and two lags.
        targets: a name or several. By default each area's GDP, or else the series that heads the
            report: one named like GDP, the first quarterly or annual one, or the first.
        prepare: decide by tests what the series table leaves open: logs, differences, seasons, and
            whether a series is a change on a year or a sum since the year began. ``fit.recipe``
            says what was decided. False takes every series as it is.
    """

    model: Model | None = None
    targets: str | Iterable[str] | None = None
    prepare: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.prepare, bool):
            raise InputError(f"prepare must be True or False, not {self.prepare!r}.")
        if not isinstance(self.model, Model | None):
            raise InputError(
                f"A Nowcaster's model cannot be a {type(self.model).__name__}. Pass a factor "
                "model, such as sj.DynamicFactor(factors=2), or leave it out."
            )
        if self.targets is not None:
            object.__setattr__(self, "targets", checked_names(self.targets))

    def __repr__(self) -> str:
        given = [repr(self.model)] * (self.model is not None)
        given += [f"targets={list(self.targets)!r}"] if self.targets else []
        given += ["prepare=False"] * (not self.prepare)
        return f"Nowcaster({', '.join(given)})"

    def fit(self, panel: Panel, **options: Any) -> NowcasterFit:
        """Estimate both parts. The ``options`` are those of the factor model's ``fit``.

        For a model of 8 or more blocks and 50 or more series, ``method="auto"`` is ``"few-step"``,
        unless ``max_iter`` or ``tol`` is given, or one of the last six months is extreme.
        """
        model = factor_model(self, panel)
        recipe, seen = prepared(self, panel)
        if options.get("optimizer") is None:
            given = {name: options[name] for name in options.keys() & {"method", "max_iter", "tol"}}
            options["method"] = settings_for(self, seen, Settings.checked(**given)).method
        return NowcasterFit(self, with_recipe(model.fit(seen, **options), recipe, panel))


def settings_for(model: Model | Nowcaster, seen: Panel, settings: Settings) -> Settings:
    """With the method that suits a ``Nowcaster``. A factor model alone goes to its maximum."""
    if isinstance(model, Model):
        return settings
    return for_nowcaster(settings, structure_of(factor_model(model, seen), seen.series), seen)


def prepared(model: Model | Nowcaster, panel: Panel) -> tuple[Recipe | None, Panel]:
    """The recipe that a model decides on, if it decides any, and the panel that it then sees."""
    if not (isinstance(model, Nowcaster) and model.prepare):
        return None, panel
    recipe = Recipe.decided(panel)
    return recipe, recipe.replay(panel)


def factor_model(model: Model | Nowcaster, panel: Panel) -> Model:
    """The one that is estimated on this panel, provided that it has any targets that are named."""
    if isinstance(model, Model):
        return model
    check_panel(panel)
    check_targets(model.targets or (), panel.series)
    if model.model is not None:
        return model.model
    return EuroMInd() if has_accounts(panel) else usual_factors(panel)


def usual_factors(panel: Panel) -> DynamicFactor:
    """A factor for each of the table's blocks; or two with two lags, or one for a few series."""
    if (table := panel.series)["blocks"].ne("").any():
        return DynamicFactor()
    return DynamicFactor(factors=1 + (len(table) > 3), lags=2)


def has_accounts(panel: Panel) -> bool:
    """Whether it has aggregated series with components, which ``EuroMInd`` is made for."""
    table = panel.series
    accounts = table[["aggregation", "component"]].ne("").all(axis=1) & (table["frequency"] != "M")
    return bool(accounts.any())


def load(path: PathLike) -> Fit:
    """Open a fit that ``Fit.save`` wrote, or the folder that ``ssmjax fit`` did."""
    return saving.read(path, [DynamicFactor, EuroMInd], partial(restored, nowcaster=Nowcaster))
