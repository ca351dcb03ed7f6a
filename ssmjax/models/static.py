"""Static factor analysis of labelled data: how many factors there are, and what they are."""

import warnings
from dataclasses import dataclass, field

import jax
import numpy as np
import pandas as pd

from ssmjax.checks import check_choice, check_count
from ssmjax.data.dates import MONTHS
from ssmjax.data.frames import assemble
from ssmjax.data.panel import Panel
from ssmjax.data.prepare.screening import transformed_at
from ssmjax.data.prepare.stationarity import varies
from ssmjax.data.text import listing, quote
from ssmjax.errors import ConvergenceWarning, DataWarning, FitError, InputError
from ssmjax.factor import static
from ssmjax.models.results.correlation import most_correlated


@dataclass(frozen=True, eq=False)
class FactorSelection:
    """The Bai-Ng criteria for each number of factors.

    Attributes:
        factors: the number that `criterion` chooses.
        criteria: a row for each number of factors from 0, a column for each criterion.
        variance_explained: by that many principal components together, as a share.
        left_out: the reason, for each series that was not used.
    """

    factors: int
    criterion: str
    criteria: pd.DataFrame
    variance_explained: pd.Series
    left_out: pd.Series

    @property
    def choices(self) -> pd.Series:
        """The number of factors that each criterion chooses."""
        return self.criteria.idxmin()

    def __repr__(self) -> str:
        table = self.criteria.join(self.variance_explained).round(3)
        limit = ", the most that were tried" if self.factors == table.index[-1] else ""
        title = f"{self.criterion} chooses {self.factors} factors{limit}"
        return f"{title}\n{table}{_omissions(self.left_out)}"


@dataclass(frozen=True, eq=False)
class FactorAnalysis:
    """A static factor model of standardised series, with uncorrelated factors of unit variance.

    Attributes:
        loadings: series × factors.
        uniquenesses: the share of each series' variance that the factors leave.
        variance_explained: each factor's share of the total.
        loglikelihood: of the standardised observations under ML; None for principal components.
        converged: whether every iteration settled.
        left_out: the reason, for each series that was not used.
    """

    loadings: pd.DataFrame
    uniquenesses: pd.Series
    variance_explained: pd.Series
    loglikelihood: float | None
    converged: bool
    left_out: pd.Series
    _data: pd.DataFrame = field(repr=False)
    _fit: static.StaticFactors = field(repr=False)

    def scores(self, kind: str = "regression") -> pd.DataFrame:
        """Periods × factors: "regression" has the least squared error, "bartlett" is unbiased.

        Periods without data are NaN, as are Bartlett scores from fewer series than factors.
        """
        check_choice("kind", kind, ["regression", "bartlett"])
        data = self._data.dropna(how="all")
        values = self._fit.scores
        if kind == "bartlett":
            values = static.bartlett_scores(data.to_numpy(), self._fit)
        scores = pd.DataFrame(np.nan, self._data.index, self.loadings.columns)
        scores.loc[self._data.notna().any(axis=1).to_numpy()] = np.asarray(values)
        return scores

    def most_correlated(self, count: int = 5) -> pd.DataFrame:
        """The `count` series that are most correlated with each factor's regression scores."""
        return most_correlated(self.scores(), self._data, count)

    def __repr__(self) -> str:
        series, factors = self.loadings.shape
        state = "" if self.converged else " (not converged)"
        return (
            f"{factors} factors explain {self.variance_explained.sum():.0%} of the variance of "
            f"{series} series{state}\n{self.loadings.join(self.uniquenesses).round(2)}"
            f"{_omissions(self.left_out)}"
        )


def select_factors(
    data: Panel | pd.DataFrame,
    *,
    max_factors: int | None = None,
    criterion: str = "IC2",
    frequency: str | None = None,
) -> FactorSelection:
    """Choose the number of factors by the criteria of Bai and Ng (2002).

    Args:
        data: as in `factor_analysis`.
        max_factors: the most to try. By default 8, or half the series or periods if that is fewer.
        criterion: "IC1", "IC2", "IC3", "PC1", "PC2" or "PC3".
        frequency: as in `factor_analysis`.
    """
    check_choice("criterion", criterion, list(static.CRITERIA))
    frame, left_out = _standardised(data, frequency, "max_factors", max_factors)
    x = frame.dropna(how="all").to_numpy()
    most = min(8, min(x.shape) // 2) if max_factors is None else int(max_factors)
    values, residual = jax.device_get(static.bai_ng(x, most))
    counts = pd.RangeIndex(most + 1, name="factors")
    criteria = pd.DataFrame(values, counts, list(static.CRITERIA))
    explained = pd.Series((1 - residual).clip(0), counts, name="variance_explained")
    chosen = int(criteria[criterion].idxmin())
    return FactorSelection(chosen, criterion, criteria, explained, left_out)


def factor_analysis(
    data: Panel | pd.DataFrame,
    *,
    factors: int,
    method: str = "pca",
    rotation: str | None = None,
    frequency: str | None = None,
) -> FactorAnalysis:
    """Fit a static factor model by principal components or maximum likelihood.

    Args:
        data: a panel, whose transforms are applied, or a frame of stationary series. Any cell may
            be missing. The series are standardised.
        factors: how many.
        method: "pca" or "ml".
        rotation: None or "varimax".
        frequency: for a panel, "M", "Q" or "A"; by default its fastest. Faster series are averaged
            before they are transformed, and slower ones are left out.
    """
    check_choice("method", method, ["pca", "ml"])
    if rotation is not None:
        check_choice("rotation", rotation, ["varimax"])
    check_count("factors", factors)
    frame, left_out = _standardised(data, frequency, "factors", factors)
    x, series = frame.dropna(how="all").to_numpy(), frame.columns
    if method == "ml" and (len(series) - factors) ** 2 < len(series) + factors:
        raise InputError(
            f"{len(series)} series do not identify {factors} factors by maximum likelihood. "
            'Ask for fewer, or use method="pca".'
        )
    fit, loglikelihood = static.principal_components(x, int(factors)), None
    if not np.asarray(fit.loadings).any(axis=0).all():
        raise InputError(f"The series span fewer than {factors} dimensions. Ask for fewer factors.")
    if method == "ml":
        fit, value = static.maximum_likelihood(x, fit)
        loglikelihood = float(value)
    fit = jax.device_get(static.varimax(fit) if rotation else fit)
    if not np.isfinite(fit.loadings).all():
        raise FitError("The factor analysis broke down. Ask for fewer factors.")
    if not fit.converged:
        message = "The factor analysis did not converge. Try fewer factors, or drop short series."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)

    loadings = pd.DataFrame(fit.loadings, series, [f"factor{k + 1}" for k in range(factors)])
    # With gaps, a series' variance in the model is not quite that of its observed values.
    total = (fit.loadings**2).sum() + fit.uniquenesses.sum()
    return FactorAnalysis(
        loadings=loadings,
        uniquenesses=pd.Series(fit.uniquenesses, series, name="uniqueness"),
        variance_explained=((loadings**2).sum() / total).rename("variance_explained"),
        loglikelihood=loglikelihood,
        converged=bool(fit.converged),
        left_out=left_out,
        _data=frame,
        _fit=fit,
    )


def _standardised(
    data: Panel | pd.DataFrame, frequency: str | None, option: str, factors: int | None
) -> tuple[pd.DataFrame, pd.Series]:
    """The series that can carry so many factors, standardised, and why the others cannot."""
    if factors is not None:
        check_count(option, factors)
    frame, reasons = _one_frequency(data, frequency)
    least = min((factors or 1) + 2, len(frame))
    unusable = {
        name: "too few values" if column.count() < least else "constant"
        for name, column in frame.items()
        if column.count() < least or not varies(column)
    }
    if unusable:
        named = listing(f"{quote(name)} ({reason})" for name, reason in unusable.items())
        warnings.warn(f"Left out of the factor analysis: {named}.", DataWarning, stacklevel=3)
    frame = frame.drop(columns=list(unusable))
    periods, series = frame.dropna(how="all").shape
    if (factors or 1) >= min(series, periods - 1):
        raise InputError(
            f"{series} usable series over {periods} periods are too few for {factors or 1} "
            f"factors. Add data, or lower {option}."
        )
    left_out = pd.Series(reasons | unusable, dtype=str, name="reason")
    return (frame - frame.mean()) / frame.std(ddof=0), left_out


def _one_frequency(
    data: Panel | pd.DataFrame, frequency: str | None
) -> tuple[pd.DataFrame, dict[str, str]]:
    if isinstance(data, Panel):
        table = data.series
        if frequency is None:
            frequency = min(table["frequency"], key=MONTHS.__getitem__)
        check_choice("frequency", frequency, list(MONTHS))
        slower = table["frequency"].map(MONTHS) > MONTHS[frequency]
        columns = {
            name: transformed_at(data[name], transform, frequency)
            for name, transform in table["transform"][~slower].items()
        }
        return assemble(columns, frequency), dict.fromkeys(table.index[slower], "lower frequency")
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"The data must be a Panel or a DataFrame, not {type(data).__name__}.")
    if frequency is not None:
        raise InputError("frequency applies to a Panel only. Leave it out for a DataFrame.")
    for name in data.columns[data.columns.duplicated()]:
        raise InputError(f"The data have two columns named {quote(name)}. Rename or drop one.")
    for name, column in data.items():
        if column.dtype.kind not in "fiub" or np.isinf(column).any():
            raise InputError(
                f"Column {quote(name)} must hold finite numbers or NaN. Fix or drop it."
            )
    return data.astype(float), {}


def _omissions(left_out: pd.Series) -> str:
    groups = left_out.groupby(left_out)
    return "".join(f"\nLeft out ({reason}): {listing(group.index)}" for reason, group in groups)
