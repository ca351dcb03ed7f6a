"""The treatment of every series of a panel: decided once, and replayed on any other vintage."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from ssmjax.data.dates import ADJECTIVES
from ssmjax.data.panel import Panel
from ssmjax.data.parts import COMPANIONS, DATA
from ssmjax.data.prepare import decisions, guidance
from ssmjax.data.prepare.decisions import Evidence
from ssmjax.data.prepare.statements import PLAIN, Stated, statements
from ssmjax.data.prepare.treatment import Treatment
from ssmjax.data.text import listing


@dataclass(frozen=True)
class Recipe:
    """``companions`` holds those published totals and current prices whose values change."""

    series: Mapping[str, Treatment]
    companions: Mapping[str, Mapping[str, Treatment]] = field(default_factory=dict)

    @classmethod
    def decided(cls, panel: Panel) -> "Recipe":
        evidence = examined(panel, statements(panel.series))
        series = decisions.decide_all(evidence)
        companions = companions_of(panel, series, decisions.seasonal_level(evidence))
        quarterly = {"quarterly": series, **companions}
        if panel.monthly.size and (companions or any(series[n].season for n in panel.quarterly)):
            z = guidance.indicators(panel.monthly, series)
            for role, own in quarterly.items():
                for name, given in getattr(panel, role).items():
                    if name in own:
                        own[name] = guidance.guided(own[name], given, z)
        return cls(series, companions)

    @classmethod
    def stated(cls, panel: Panel) -> "Recipe":
        """That of a model which takes every series as it is."""
        names = panel.series["transform"].replace("", "none")
        return cls({name: Treatment(own, own, own) for name, own in names.items()})

    def treatment(self, name: str) -> Treatment | None:
        """Of a series, or of a published total."""
        return self.series.get(name) or self.companions.get("gdp", {}).get(name)

    def replay(self, panel: Panel) -> Panel:
        """What the model sees of a panel that has the series. No value depends on a later one."""
        table, frames = panel.series, {}
        changed = {name: own for name, own in self.series.items() if own.changes_values}
        for role, own in (dict.fromkeys(DATA, changed) | dict(self.companions)).items():
            if own and len(names := (frame := getattr(panel, role)).columns.intersection([*own])):
                frames[role] = frame.assign(**{n: own[n].levels(frame[n]) for n in names})
        modelled = [self.series[name].modelled for name in table.index]
        if not frames and modelled == table["transform"].tolist():
            return panel
        return panel.replace(**frames, series=table.assign(transform=modelled))

    def table(self, panel: Panel) -> pd.DataFrame:
        """The panel's series table with every decision stated, which gives this recipe again."""
        table = panel.series.astype({"delay": object})
        table.loc[list(panel.assumed_delays), "delay"] = ""
        own = pd.DataFrame([_row(self.series[name]) for name in table.index], table.index)
        return own.join(table.drop(columns=own.columns, errors="ignore"))

    def notes(self, panel: Panel) -> list[str]:
        """What a reader of the months should know."""
        table = panel.series
        slow = table.index[table["aggregation"].ne("") & table["frequency"].ne("M")]
        names = [*slow, *self.companions.get("gdp", {})]
        changed = [n for n in names if (own := self.treatment(n)) and own.changes_values]
        if not changed:
            return []
        return [
            f"The months of {listing(changed)} are seasonally adjusted levels. They add up to the "
            "adjusted periods, and not to the values as they were given."
        ]

    def document(self) -> dict[str, Any]:
        parts = {"series": self.series, **self.companions}
        return {role: {n: t.document() for n, t in own.items()} for role, own in parts.items()}

    @classmethod
    def from_document(cls, saved: dict[str, Any]) -> "Recipe":
        parts = {
            role: {name: Treatment.from_document(one) for name, one in saved[role].items()}
            for role in ("series", *COMPANIONS)
            if role in saved
        }
        return cls(parts.pop("series"), parts)


def examined(panel: Panel, stated: Mapping[str, Stated]) -> dict[str, Evidence]:
    found: dict[str, Evidence] = {}
    for role in ADJECTIVES.values():
        if columns := {n: own for n, own in getattr(panel, role).items() if n in stated}:
            tested = Evidence.of_all([*columns.values()], [stated[name] for name in columns])
            found.update(zip(columns, tested, strict=True))
    return {name: found[name] for name in stated}


def companions_of(
    panel: Panel, series: Mapping[str, Treatment], level: float
) -> dict[str, dict[str, Treatment]]:
    """Each follows its namesake among the series or, if it has none, is tested like one."""
    found: dict[str, dict[str, Treatment]] = {}
    table = panel.series
    seasonal = any(series[n].seasonal for n in table.index[table["side"] != ""] if n in series)
    for role in COMPANIONS:
        given = {name: own for name, own in getattr(panel, role).items() if own.min() > 0}
        tested = Evidence.of_all([*given.values()], [Stated("dlog")] * len(given)) if given else []
        for name, evidence in zip(given, tested, strict=True):
            if name in series and evidence.seasonal_p >= 0:
                follows = series[name].seasonal or "seasonal" not in series[name].tested
                stated = Stated("dlog", seasonal=series[name].seasonal if follows else None)
                evidence = replace(evidence, stated=stated)
            own = decisions.decide(evidence, decisions.LENIENT if seasonal else level)
            if own.changes_values:
                found.setdefault(role, {})[name] = own
    return found


def _row(own: Treatment) -> dict[str, Any]:
    by = "test" if "transform" in own.tested else "user"
    found = {"given_as": own.form is not None, "seasonal": own.seasonal}
    if by == "user" and any(found.get(key) for key in own.tested):
        by = "user and test"
    reported = "" if own.reported == own.transform else own.reported.replace("none", "level")
    return {
        "transform": own.transform,
        "reported_as": reported,
        "given_as": own.form.name if own.form else PLAIN,
        "seasonal": own.seasonal,
        "decided_by": by,
        "why": "; ".join(own.reasons) or "as stated",
    }
