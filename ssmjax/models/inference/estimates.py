"""Nowcasts and forecasts with their uncertainty."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ssmjax.checks import check_between
from ssmjax.data.text import quote, suggest
from ssmjax.errors import InputError
from ssmjax.models.inference.by_series import by_series
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.inference.targets import Target

Request = tuple[Target, np.ndarray]  # and positions on its grid


@dataclass(frozen=True, eq=False)
class Estimate:
    """A ``mean`` and its ``std``: numbers for one ``period``, or Series over an index of them.

    The uncertainty is that of the factors and the idiosyncratic part, given the parameters;
    ``Fit.monthly`` adds that of the aggregated series' own parameters. Levels of a series that is
    modelled in logs or growth rates are medians, with skewed intervals, and so are other ``units``.
    """

    series: str
    period: Any
    mean: Any
    std: Any
    units: str
    _log: bool = field(default=False, repr=False)
    _origin: Any = field(default=0.0, repr=False)  # above which it is log-normal

    def interval(self, level: float = 0.9) -> tuple[Any, Any]:
        """The lower and upper end of the central interval with this probability."""
        check_between("The level of an interval", level, 0, 1)
        half = float(ndtri(0.5 + level / 2)) * self.std
        if self._log:
            size = self.mean - self._origin
            return self.mean + size * np.expm1(-half / size), self.mean + size * np.expm1(
                half / size
            )
        return self.mean - half, self.mean + half

    def probability(self, *, below: float | None = None, above: float | None = None) -> Any:
        """That the outcome lies ``below`` a value, or ``above`` one; given both, between them."""
        if below is None and above is None:
            raise InputError("Give a bound, such as probability(below=0) for the chance of a fall.")
        for name, bound in ("below", below), ("above", above):
            if bound is not None:
                check_between(name, bound, -np.inf, np.inf)
        under = 1.0 if below is None else self._beyond(below, -1)
        over = 1.0 if above is None else self._beyond(above, 1)
        found = np.maximum(under + over - 1, 0.0) if None not in (below, above) else under * over
        return pd.Series(found, self.period, name=self.series) if np.ndim(found) else float(found)

    def _beyond(self, bound: float, side: int) -> np.ndarray:
        mean, std = np.asarray(self.mean), np.asarray(self.std)
        size, gap = mean - self._origin, mean - bound
        with np.errstate(divide="ignore", invalid="ignore"):
            scaled = (
                size * np.log(size / np.maximum(bound - self._origin, 0.0)) if self._log else gap
            )
            return np.where(std > 0, ndtr(side * scaled / std), side * gap > 0)

    def to_frame(self, level: float = 0.9) -> pd.DataFrame:
        """A row per period: mean, std, and the lower and upper end of the interval."""
        index = self.period if isinstance(self.period, pd.Index) else pd.PeriodIndex([self.period])
        lower, upper = self.interval(level)
        columns = {"mean": self.mean, "std": self.std, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=index.rename("period"))

    def __repr__(self) -> str:
        if isinstance(self.period, pd.Index):
            return f"{self.series} ({self.units}), with 90% intervals\n{self.to_frame()!r}"
        mean, lower, upper = map(_number, (self.mean, *self.interval()))
        return (
            f"{self.series} {self.period}: {mean} ({self.units}), 90% interval {lower} to {upper}"
        )


class Estimates(Mapping[str, Estimate]):
    """Estimates by series, each at its own frequency.

    ``mean`` and ``std`` map names to Series. Where those share their periods, as the forecasts of
    one frequency do, the mapping also has the methods and arithmetic of their DataFrame.
    """

    def __init__(self, estimates: Sequence[Estimate]) -> None:
        self._by_name = {estimate.series: estimate for estimate in estimates}

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._by_name:
            raise KeyError(f"No estimate of {quote(name)}. {suggest(name, self._by_name)}")
        return self._by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    @property
    def mean(self) -> Any:
        """The estimates, by series."""
        return by_series({name: estimate.mean for name, estimate in self.items()})

    @property
    def std(self) -> Any:
        """Their standard errors, by series."""
        return by_series({name: estimate.std for name, estimate in self.items()})

    def to_frame(self, level: float = 0.9) -> pd.DataFrame:
        """A row per series and period."""
        frames = {
            name: estimate.to_frame(level).rename(index=str).assign(units=estimate.units)
            for name, estimate in self.items()
        }
        return pd.concat(frames, names=["series", "period"])

    def __repr__(self) -> str:
        return repr(self.to_frame())


def single(estimate: Estimate) -> Estimate:
    """That of an index of one period, in plain numbers."""
    numbers = estimate.mean, estimate.std, estimate._origin
    mean, std, origin = (np.asarray(values).item() for values in numbers)
    return replace(estimate, period=estimate.period[0], mean=mean, std=std, _origin=origin)


def factor_estimates(posterior: Posterior, periods: slice) -> Estimates:
    """Each factor in these periods of the grid."""
    grid, mode = posterior.grid, posterior.mode
    index, names = grid.index(grid.base)[periods], posterior.record.structure.factors
    means = np.asarray(mode.paths.factors)[periods, : len(names)]
    stds = np.sqrt(np.maximum(np.asarray(mode.factor_variances)[periods], 0.0))
    mean, std = (pd.DataFrame(values, index, names) for values in (means, stds))
    return Estimates([Estimate(name, index, mean[name], std[name], "factor") for name in names])


def means_at(target: Target, positions: np.ndarray, levels: bool) -> np.ndarray:
    """The target's estimates, provided that the data reach back far enough for them."""
    means = target.path(target.posterior.x, levels)[positions]
    for position in positions[np.isnan(means)][:1]:
        raise InputError(
            f"{quote(target.raw.name)} cannot be estimated for {target.raw.index[position]}, "
            "which needs earlier levels than the panel has. Ask for a later period."
        )
    return means


def estimate_all(requests: Sequence[Request], levels: bool) -> list[Estimate]:
    """Each target at its positions on the grid. The targets share one posterior."""
    posterior = requests[0][0].posterior
    with posterior.keeping_filter():
        means = [means_at(target, positions, levels) for target, positions in requests]
        unknown = [~target.known(levels)[positions] for target, positions in requests]
        sums = (
            t.errors(p[u], levels) for (t, p), u in zip(requests, unknown, strict=True) if u.any()
        )
        variances = iter(posterior.variances(chain.from_iterable(sums)))
    estimates = []
    for (target, positions), mean, open_ in zip(requests, means, unknown, strict=True):
        name, index, transform = target.raw.name, target.raw.index[positions], target.transform
        std = np.sqrt([next(variances) if is_open else 0.0 for is_open in open_])
        own = target.own_covariance(positions[open_], levels).diagonal()
        std[open_] = np.sqrt(std[open_] ** 2 + own)
        columns = (pd.Series(values, index=index, name=name) for values in (mean, std))
        units = "level" if levels or transform.name == "none" else transform.name
        origin = _origin(target, positions, mean, levels)
        log = origin is not None and bool((mean > origin).all())
        skew: Any = (True, origin) if log else ()
        estimates.append(Estimate(name, index, next(columns), next(columns), units, *skew))
    return estimates


def _origin(target: Target, positions: np.ndarray, mean: np.ndarray, levels: bool) -> Any:
    """The value that these would have at a level of zero, if they are log-normal above it."""
    own = target.transform
    if not target.proportional:
        return None
    if levels or own.name == "none":
        return 0.0
    if target.modelled is target or own.log or own.differences > 1:
        return None
    return -100.0 if own.percent else mean - target.path(target.posterior.x, True)[positions]


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
