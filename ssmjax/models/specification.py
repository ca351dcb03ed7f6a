"""The models that users choose from. Each is a set of restrictions on the one factor model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from textwrap import shorten
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from ssmjax.data import Panel
from ssmjax.data.text import listing, quote, suggest
from ssmjax.errors import InputError
from ssmjax.models.options import check_between, check_choice, check_count
from ssmjax.models.structure import Block, Structure

if TYPE_CHECKING:
    from ssmjax.models.fit import Fit

MOST_LAGS = 24
MOST_SHRINKAGE = 1000
LONGEST_OPTION = 200  # characters in a repr, which hundreds of fixed loadings would swamp


@dataclass(frozen=True, kw_only=True, repr=False)
class Model:
    """What every specification shares: the guards, and ``fit``."""

    variance_floor: float = 0.01
    ar_floor: float = -0.5
    shrinkage: float = 0.0

    drifts: ClassVar[bool] = False  # whether every series' mean is estimated

    def __post_init__(self) -> None:
        check_between("variance_floor", self.variance_floor, 0, 1)
        check_between("ar_floor", self.ar_floor, -1, 1)
        check_between("shrinkage", self.shrinkage, 0, MOST_SHRINKAGE)

    def __repr__(self) -> str:
        default = type(self)()
        changed = {k: v for k, v in self._options().items() if v != getattr(default, k)}
        shown = [
            f"{name}={shorten(repr(value), LONGEST_OPTION)}" for name, value in changed.items()
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def fit(
        self,
        panel: Panel,
        *,
        method: str = "auto",
        max_iter: int | None = None,
        tol: float | None = None,
        exclude: Any = None,
        outliers: float | bool = False,
        start: "Fit | None" = None,
        progress: bool | None = None,
    ) -> "Fit":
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
            start: an earlier fit of this model, whose estimates to start from.
            progress: show a bar on standard error; by default, only on a terminal.

        Whatever is kept out of estimation is still smoothed, and still added up to.
        """
        from ssmjax.models.fitting import Settings, estimate

        settings = Settings.checked(method, max_iter, tol, exclude, outliers)
        return estimate(self, panel, settings, start, progress)

    def _options(self) -> dict[str, Any]:
        return {option.name: getattr(self, option.name) for option in fields(self)}

    def _structure(self, table: pd.DataFrame) -> Structure:
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class DynamicFactor(Model):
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
    """

    factors: int | Mapping[str, int] | None = None
    lags: int | Mapping[str, int] = 1
    idiosyncratic: str = "ar1"
    shocks: int | Mapping[str, int] | None = field(default=None, kw_only=True)
    loading_lags: int = field(default=0, kw_only=True)
    identification: str = field(default="shocks", kw_only=True)
    fixed_loadings: Mapping[tuple[str, str], float] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        for option, least, most in (
            ("factors", 1, None),
            ("shocks", 1, None),
            ("lags", 0, MOST_LAGS),
        ):
            value = getattr(self, option)
            if value is not None or option == "lags":
                for count in value.values() if isinstance(value, Mapping) else [value]:
                    check_count(option, count, least, most)
        check_count("loading_lags", self.loading_lags, 0, MOST_LAGS)
        check_choice("idiosyncratic", self.idiosyncratic, ["ar1", "white", "spherical"])
        check_choice("identification", self.identification, ["shocks", "triangular"])
        for key, value in (self.fixed_loadings or {}).items():
            if not isinstance(key, tuple) or len(key) != 2:
                raise InputError(f"fixed_loadings needs (series, factor) as keys, not {key!r}.")
            check_between(f"The fixed loading {key}", value, -1e6, 1e6)

    def _structure(self, table: pd.DataFrame) -> Structure:
        by_table = self.factors is None or isinstance(self.factors, Mapping)
        members = _members(table["blocks"], everywhere=True) if by_table else {}
        members = members or {"factor": tuple(table.index)}
        if len(members) > 1 and self.shocks is not None and not isinstance(self.shocks, Mapping):
            raise InputError(
                f"Give shocks by block, for the model has several: {listing(members)}."
            )
        factors, lags, shocks = (
            _by_block(option, getattr(self, option), list(members))
            for option in ("factors", "lags", "shocks")
        )
        blocks = []
        for name, series in members.items():
            count = factors.get(name, 1)
            blocks.append(Block(name, series, count, lags.get(name, 1), shocks.get(name, count)))
        return Structure(
            tuple(blocks),
            self.idiosyncratic,
            self.loading_lags,
            self.identification,
            dict(self.fixed_loadings or {}),
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class EuroMInd(Model):
    """EuroMInd-C (Grassi, Proietti, Frale, Marcellino and Mazzi, 2014), for monthly GDP.

    There is one common factor, one for each ``area`` but the first, and one for each ``component``.
    The first area is the aggregate, and loads on every other area's factor. Drifts are estimated.

    Args:
        componentwise: the earlier EuroMInd: one factor for each series with an aggregation, shared
            only with the indicators of its own area and component.
        lags: the order of each factor's autoregression.
        variance_floor, ar_floor, shrinkage: as in ``DynamicFactor``. The default variance floor is
            higher, because it nowcast the euro area better.
    """

    variance_floor: float = 0.03
    componentwise: bool = False
    lags: int = 1

    drifts: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("lags", self.lags, 0, MOST_LAGS)

    def _structure(self, table: pd.DataFrame) -> Structure:
        totals = table.index[(table["aggregation"] != "") & (table["frequency"] != "M")]
        if totals.empty:
            raise InputError(
                "EuroMInd needs a quarterly or annual series to disaggregate. Set its aggregation "
                "(sum, mean or last) in the series table, or use DynamicFactor."
            )
        areas, components = _members(table["area"]), _members(table["component"])
        if self.componentwise:
            groups = [(name, "component", _with_indicators(table, name, totals)) for name in totals]
        else:
            aggregate = areas.pop(next(iter(areas))) if areas else ()
            groups = [("common", "common", tuple(table.index))]
            groups += [(name, "country", aggregate + own) for name, own in areas.items()]
            if len(components) > 1:
                groups += [(name, "component", own) for name, own in components.items()]
        blocks = [Block(name, own, 1, self.lags, 1, group) for name, group, own in groups]
        return Structure(tuple(blocks))


def _members(cells: pd.Series, everywhere: bool = False) -> dict[str, tuple[str, ...]]:
    """The series that mention each name; with ``everywhere``, also those that mention none."""
    words = {series: cell.split() for series, cell in cells.items()}
    return {
        name: tuple(
            series for series, own in words.items() if name in own or (everywhere and not own)
        )
        for name in dict.fromkeys(word for own in words.values() for word in own)
    }


def _with_indicators(table: pd.DataFrame, name: str, totals: pd.Index) -> tuple[str, ...]:
    """A series, and the indicators whose area and components do not differ from its own."""
    area, components = table.at[name, "area"], set(table.at[name, "component"].split())
    indicators = table.drop(index=totals)
    same_area = indicators["area"].isin(["", area]) | (area == "")
    shared = [
        not cell or not components or components & set(cell.split())
        for cell in indicators["component"]
    ]
    return (name, *indicators.index[same_area & pd.array(list(map(bool, shared)), bool)])


def _by_block(option: str, value: int | Mapping[str, int] | None, names: list[str]) -> dict:
    if not isinstance(value, Mapping):
        return {} if value is None else dict.fromkeys(names, value)
    for name in value.keys() - set(names):
        raise InputError(f"{option} names {quote(name)}, which is no block. {suggest(name, names)}")
    return dict(value)
