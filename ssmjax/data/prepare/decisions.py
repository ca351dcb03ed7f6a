"""Deciding whatever the user did not state of each series: its form, its season, its transform."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ssmjax.data.dates import PER_YEAR, frequency_of
from ssmjax.data.prepare import differencing, seasonality
from ssmjax.data.prepare.forms import Form, YearOnYear, YearToDate
from ssmjax.data.prepare.statements import PLAIN, Stated
from ssmjax.data.prepare.stationarity import usual_move, varies
from ssmjax.data.prepare.treatment import Treatment
from ssmjax.data.transforms import TRANSFORMS

LENIENT = 0.02  # the level of the seasonal test, where a season is to be expected
FEW = 10
BY_PERIOD = {"pct_yoy": "dlog", "diff_yoy": "diff"}
PERIOD_BY_PERIOD = "modelled by its changes from one period to the next"


@dataclass(frozen=True, eq=False)
class Evidence:
    """A series with any sums undone, and the p-value of its having no season."""

    given: pd.Series
    stated: Stated
    form: Form | None
    levels: pd.Series
    seasonal_p: float
    seasonal_share: float

    @classmethod
    def of(cls, given: pd.Series, stated: Stated) -> "Evidence":
        return cls.of_all([given], [stated])[0]

    @classmethod
    def of_all(cls, given: Sequence[pd.Series], stated: Sequence[Stated]) -> list["Evidence"]:
        """Of series on one index, which are tested together."""
        forms = list(map(_form, given, stated))
        levels = [form.levels(own) if form else own for own, form in zip(given, forms, strict=True)]
        values = np.array([own.to_numpy(float) for own in levels])
        values[[isinstance(form, YearOnYear) for form in forms]] = np.nan
        p, share = zip(*seasonality.strengths(values, _per_year(given[0])), strict=True)
        return list(map(cls, given, stated, forms, levels, p, share))

    def seasonal(self, level: float) -> bool:
        """Among adjusted series, a monthly one may keep the slight season that its source left."""
        if self.stated.seasonal is not None:
            return self.stated.seasonal
        slight = _monthly(self) and self.seasonal_share < seasonality.MATERIAL
        return self.seasonal_p < level and not (slight and level < LENIENT / 10)


def seasonal_level(evidence: Mapping[str, Evidence]) -> float:
    """The more of a panel is plainly unadjusted, the less evidence each other series needs."""
    found = np.array([one.seasonal_p for one in evidence.values()])
    plain = int(np.sum(found < seasonality.SIGNIFICANCE))
    odds = plain / max(int(np.sum(found >= seasonality.SIGNIFICANCE)), 1)
    return float(np.clip(LENIENT * odds**2, seasonality.SIGNIFICANCE, LENIENT))


def decide_all(evidence: Mapping[str, Evidence]) -> dict[str, Treatment]:
    """Each series in the light of the others.

    Where most monthly series are rates and hardly any trends, the user has made the panel
    stationary. A series that is in doubt is then left as it is, like the rest.
    """
    level = seasonal_level(evidence)
    found = {name: decide(own, level) for name, own in evidence.items()}
    as_they_are = [name for name, own in found.items() if own.reported == "none"]
    monthly = [name for name in as_they_are if _monthly(evidence[name])]
    rates = sum(found[name].modelled == "none" for name in monthly)
    if not rates or 3 * rates < 2 * len(monthly):
        return found
    changed = [name for name in as_they_are if found[name].modelled != "none"]
    few = len(as_they_are) - len(monthly) <= FEW
    doubtful = [name for name in changed if _in_doubt(evidence[name], found[name], few)]
    if len(set(monthly) & set(changed) - set(doubtful)) <= rates // 50:
        for name in doubtful:
            own = evidence[name]
            stated = own.stated._replace(transform="none", given_as=PLAIN)
            left = decide(Evidence.of(own.given, stated), level)
            findings = "persistent, in a panel that is stationary already", *left.findings
            found[name] = replace(left, tested=found[name].tested, findings=findings)
    return found


def _in_doubt(found: Evidence, own: Treatment, few: bool) -> bool:
    """Whether only a test calls for changes. One of a ``few`` slow series is likely a target."""
    target = few and not _monthly(found)
    if own.form is not None:
        return isinstance(own.form, YearOnYear) and "given_as" in own.tested and not target
    values = found.levels.to_numpy()
    level = not _monthly(found) and usual_move(values) < differencing.RESTLESS
    trends = differencing.plainly_trends(values, _per_year(found.levels))
    return "transform" in own.tested and not (level or trends)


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
    seasonal = found.seasonal(level)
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
        return ["changes on a year, from which levels are rebuilt"] + [
            "its missing rates are interpolated"
        ] * holes
    return [
        f"sums since {pd.Timestamp(2000, form.month + 1, 1).month_name()}, which are undone"
    ] + ["a sum over periods that have none is shared equally"] * holes


def _monthly(found: Evidence) -> bool:
    return frequency_of(found.given.index) == "M"


def _per_year(series: pd.Series) -> int:
    return PER_YEAR[frequency_of(series.index)]
