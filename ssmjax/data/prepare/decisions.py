"""Deciding whatever the user did not state of each series: its form, its season, its transform."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ssmjax.data.dates import PER_YEAR, frequency_of
from ssmjax.data.prepare import differencing, seasonality
from ssmjax.data.prepare.forms import Form, YearOnYear, YearToDate
from ssmjax.data.prepare.statements import PLAIN, Stated
from ssmjax.data.prepare.stationarity import varies
from ssmjax.data.prepare.treatment import Treatment
from ssmjax.data.transforms import TRANSFORMS

LENIENT = 0.02  # the level of the seasonal test, where a season is to be expected
BY_PERIOD = {"pct_yoy": "dlog", "diff_yoy": "diff"}
REBUILT = "changes on a year, from which levels are rebuilt"
PERIOD_BY_PERIOD = "modelled by its changes from one period to the next"


@dataclass(frozen=True, eq=False)
class Evidence:
    """A series with any sums undone, and the p-value of its having no season."""

    given: pd.Series
    stated: Stated
    form: Form | None
    levels: pd.Series
    seasonal_p: float

    @classmethod
    def of(cls, given: pd.Series, stated: Stated) -> "Evidence":
        form = _form(given, stated)
        levels, p = given if form is None else form.levels(given), np.nan
        if not isinstance(form, YearOnYear):
            p = seasonality.seasonal_pvalue(levels.to_numpy(), _per_year(given))
        return cls(given, stated, form, levels, p)


def seasonal_level(evidence: Mapping[str, Evidence]) -> float:
    """The more of a panel is plainly unadjusted, the less evidence each other series needs."""
    found = np.array([one.seasonal_p for one in evidence.values()])
    plain = int(np.sum(found < seasonality.SIGNIFICANCE))
    odds = plain / max(int(np.sum(found >= seasonality.SIGNIFICANCE)), 1)
    return float(np.clip(LENIENT * odds**2, seasonality.SIGNIFICANCE, LENIENT))


def decide_all(evidence: Mapping[str, Evidence]) -> dict[str, Treatment]:
    """Each series in the light of the others.

    Where nothing trends and most series are rates, the user has made the panel stationary. A
    monthly series that is in doubt is then left as it is, like the rest.
    """
    level = seasonal_level(evidence)
    found = {name: decide(own, level) for name, own in evidence.items()}
    open_ = {n: t for n, t in found.items() if "transform" in t.tested and _monthly(evidence[n])}
    doubts = {differencing.UNCLEAR_LEVEL, differencing.UNCLEAR_RATE, REBUILT}
    doubtful = [name for name, own in open_.items() if doubts.intersection(own.findings)]
    rates = [name for name, own in open_.items() if own.modelled == "none"]
    if len(rates) + len(doubtful) == len(open_) and len(rates) >= 2 * len(doubtful):
        for name in doubtful:
            own = evidence[name]
            stated = own.stated._replace(transform="none", given_as=own.stated.given_as or PLAIN)
            if not isinstance(own.form, YearToDate):
                left = decide(Evidence.of(own.given, stated), level)
                findings = "persistent, in a panel that is stationary already", *left.findings
                found[name] = replace(left, tested=found[name].tested, findings=findings)
    return found


def decide(
    found: Evidence, level: float, significance: float = differencing.SIGNIFICANCE
) -> Treatment:
    """``level`` is that of the seasonal test, and ``significance`` that of the unit root's."""
    stated, form, levels = found.stated, found.form, found.levels
    tested = [key for key in ("transform", "given_as") if not getattr(stated, key)]
    tested += ["seasonal"] * (stated.seasonal is None)
    reported, findings = stated.reported_as or stated.transform or "none", _form_findings(found)
    if isinstance(form, YearOnYear):
        season = seasonality.estimate(levels, form.percent, True)
        modelled, transform = "dlog" if form.percent else "diff", stated.transform or "none"
        return Treatment(transform, modelled, reported, form, season, (*tested,), (*findings,))

    level = LENIENT if stated.transform in BY_PERIOD or form is not None else level
    seasonal = found.seasonal_p < level if stated.seasonal is None else stated.seasonal
    transform = stated.transform
    if not transform:
        rough = levels
        if seasonal:
            rough = seasonality.estimate(levels, None, True, fixed=True).removed(levels)
        transform, why = differencing.choose(rough.to_numpy(), _per_year(levels), significance)
        transform = "diff" if transform == "dlog" and levels.min() <= 0 else transform
        findings.append(why)
    modelled = transform
    if transform in BY_PERIOD and found.seasonal_p >= 0 and (seasonal or found.seasonal_p > level):
        modelled = BY_PERIOD[transform] if levels.min() > 0 or "diff" in transform else transform
        findings += [PERIOD_BY_PERIOD] * (modelled != transform)
    treatment = Treatment(transform, modelled, reported, form, None, (*tested,), (*findings,))
    return with_season(treatment, levels, found.seasonal_p) if seasonal else treatment


def with_season(treatment: Treatment, levels: pd.Series, p: float = np.nan) -> Treatment:
    """With the season of these levels estimated."""
    own = TRANSFORMS[treatment.modelled or "none"]
    own.apply(levels)  # refuses levels that the transform cannot take, by date
    season = seasonality.estimate(levels, own.log or own.percent or None, own.differences > 0)
    finding = "seasonal" + (f" (p {'< 0.0001' if p < 1e-4 else f'= {p:.2g}'})" if p >= 0 else "")
    findings = [finding]
    if season.removed(levels).min() < 0 <= levels.min():
        findings.append(
            "it reaches zero, so its season is a sum, and adjusted values fall below zero"
        )
    return replace(treatment, season=season, findings=(*treatment.findings, *findings))


def _form(given: pd.Series, stated: Stated) -> Form | None:
    if stated.given_as == "yoy":
        return YearOnYear.of(given)
    if stated.given_as or not varies(given):
        return YearToDate.named(stated.given_as)
    may_be_rates = stated.transform in ("", "none")
    return YearToDate.found_in(given) or (YearOnYear.found_in(given) if may_be_rates else None)


def _form_findings(found: Evidence) -> list[str]:
    form, given = found.form, found.given
    if form is None:
        return []
    holes = given.loc[given.first_valid_index() : given.last_valid_index()].hasnans
    if isinstance(form, YearOnYear):
        return [REBUILT] + ["its missing rates are interpolated"] * holes
    return [
        f"sums since {pd.Timestamp(2000, form.month + 1, 1).month_name()}, which are undone"
    ] + ["a sum over periods that have none is shared equally"] * holes


def _monthly(found: Evidence) -> bool:
    return frequency_of(found.given.index) == "M"


def _per_year(series: pd.Series) -> int:
    return PER_YEAR[frequency_of(series.index)]
