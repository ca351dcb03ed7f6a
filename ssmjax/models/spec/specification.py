"""Each model's options, and the restrictions that they put on the one factor model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from textwrap import shorten
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.checks import check_between, check_choice, check_count
from ssmjax.data.text import listing, quote, suggest
from ssmjax.errors import InputError
from ssmjax.models.spec.structure import FactorBlock, Structure

MOST_LAGS = 24
MOST_SHRINKAGE = 1000
LONGEST_OPTION = 200  # characters in a repr, which hundreds of fixed loadings would swamp


@dataclass(frozen=True, kw_only=True, repr=False)
class Specification:
    """What every specification shares: the guards, the penalty and robustness."""

    variance_floor: float = 0.01
    ar_floor: float = -0.5
    shrinkage: float = 0.0
    robust: bool | str = "auto"

    def __post_init__(self) -> None:
        check_between("variance_floor", self.variance_floor, 0, 1)
        check_between("ar_floor", self.ar_floor, -1, 1)
        check_between("shrinkage", self.shrinkage, 0, MOST_SHRINKAGE)
        if isinstance(self.robust, np.bool_):
            object.__setattr__(self, "robust", bool(self.robust))
        if not isinstance(self.robust, bool | str) or self.robust not in ("auto", True, False):
            raise InputError(f'robust must be "auto", True or False, not {self.robust!r}.')

    def __repr__(self) -> str:
        default = type(self)()
        changed = {k: v for k, v in options_of(self).items() if v != getattr(default, k)}
        shown = [
            f"{name}={shorten(repr(value), LONGEST_OPTION)}" for name, value in changed.items()
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def _structure(self, table: pd.DataFrame) -> Structure:
        raise NotImplementedError

    def _guards(self) -> dict[str, Any]:
        return {option.name: getattr(self, option.name) for option in fields(Specification)}


def options_of(model: Specification) -> dict[str, Any]:
    """Every option, by name."""
    return {option.name: getattr(model, option.name) for option in fields(model)}


def structure_of(model: Specification, table: pd.DataFrame) -> Structure:
    """The specification, made concrete for a series table."""
    return model._structure(table)


@dataclass(frozen=True, repr=False)
class DynamicFactorSpecification(Specification):
    """Blocks of factors that the user chooses. ``DynamicFactor`` explains the options."""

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
            blocks.append(
                FactorBlock(name, series, count, lags.get(name, 1), shocks.get(name, count))
            )
        return Structure(
            tuple(blocks),
            self.idiosyncratic,
            self.loading_lags,
            self.identification,
            dict(self.fixed_loadings or {}),
            **self._guards(),
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class EuroMIndSpecification(Specification):
    """Factors by area and component. ``EuroMInd`` explains the options."""

    variance_floor: float = 0.03
    componentwise: bool = False
    lags: int = 1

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
        blocks = [FactorBlock(name, own, 1, self.lags, 1, group) for name, group, own in groups]
        return Structure(tuple(blocks), drifts=True, **self._guards())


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
