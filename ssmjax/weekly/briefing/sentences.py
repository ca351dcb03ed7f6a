"""The briefing in words: what the number is, why it moved, and how sure it is."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ssmjax.models.inference.news import LARGE_REMAINDER
from ssmjax.report import words
from ssmjax.weekly.briefing.contents import Briefing
from ssmjax.weekly.history import OTHER, OWN, RELEASE

MOST_NAMED = 3  # releases in a sentence
WORTH_NAMING = 0.2  # of the largest impact
TURBULENT = 2.0  # times the usual size of shocks


@dataclass(frozen=True)
class Writer:
    """Writes the figures of a briefing's lead measure, all to the same places."""

    briefing: Briefing

    @cached_property
    def places(self) -> int:
        rows = self.briefing.rows
        return words.decimals(rows.loc[self.briefing.period, ["mean", "lower", "upper"]].tolist())

    def figure(self, value: float) -> str:
        return words.figure(self.briefing.units.name or "level", value, self.places)

    def change(self, value: float) -> str:
        """With its sign, unless it rounds to nothing."""
        return words.minus(words.number(value, self.places, signed=self.shows(value)))

    def size(self, value: float) -> str:
        points = words.is_percentage(self.briefing.units.name or "level")
        return words.number(abs(value), self.places) + " points" * points

    def shows(self, value: float) -> bool:
        return bool(pd.notna(value) and round(value, self.places))

    def moved(self, estimate: pd.Series) -> float:
        """The change between the two figures as they are written."""
        return round(estimate["mean"], self.places) - round(estimate["previous"], self.places)

    def date(self, day: str | pd.Timestamp) -> str:
        """With its year, if that is not the briefing's."""
        when = pd.Timestamp(day)
        return words.date(when, year=when.year != pd.Timestamp(self.briefing.day).year)

    @property
    def last_time(self) -> str:
        own = self.briefing
        assert own.since is not None
        return self.date(own.since) if own.history.vintages[own.since].dated else "the fit"

    def summary(self) -> list[str]:
        own = self.briefing
        paragraphs = [
            [*map(self._published, own.just_published), *self._revised()],
            [self._standing(own.period), *self._reasons(own.period)],
            *([self._standing(p), *self._reasons(p, briefly=True)] for p in own.open[1:2]),
        ]
        return [" ".join(sentences) for sentences in paragraphs if sentences]

    def turbulence(self) -> str:
        scales = self.briefing.fit.volatility.iloc[-3:]
        if scales.max() < TURBULENT:
            return ""
        return (
            f"These are turbulent times: the shocks of {words.period(scales.idxmax())} were "
            f"{scales.max():.0f} times their usual size. Expect large moves from one release to "
            "the next, and rely on the interval more than on the figure."
        )

    def caveats(self) -> list[str]:
        """Of each period whose news are far from linear."""
        own = self.briefing
        return [
            f"The data moved too far for an exact account of {words.period(period)}: the releases "
            f"left {self.change(rest)} unexplained."
            for period, rest in own.rows.loc[own.periods, "remainder"].items()
            if self.shows(rest) and abs(rest) > LARGE_REMAINDER * own.releases[period].abs().sum()
        ]

    def coming(self) -> str:
        """When the series itself is next due."""
        own = self.briefing
        if own.calendar["guess"].get(own.series, True):
            return ""
        period, day = own.calendar.loc[own.series, ["period", "day"]]
        when = "any day now" if day <= pd.Timestamp(own.day) else f"about {self.date(day)}"
        return f"{own.name(own.series)} for {words.period(period)} is due {when}."

    def _published(self, period: str) -> str:
        row = self.briefing.rows.loc[period]
        return (
            f"{words.period(period)} has been published, at {self.figure(row['mean'])}. The last "
            f"nowcast of it was {self.figure(row['previous'])}."
        )

    def _revised(self) -> list[str]:
        own = self.briefing
        rows = own.rows[own.rows["published"]].drop(index=own.just_published)
        return [
            f"The published figure for {words.period(period)} was revised from "
            f"{self.figure(row['previous'])} to {self.figure(row['mean'])}."
            for period, row in rows.iterrows()
            if self.shows(row["revisions"])
        ]

    def _standing(self, period: str) -> str:
        own, row = self.briefing, self.briefing.rows.loc[period]
        noun = "nowcast" if period == own.period else "estimate"
        text = f"The {noun} for {words.period(period)} is {self.figure(row['mean'])}"
        if own.measure != OWN:
            text += f" ({own.as_given(period)})"
        if own.since is not None:
            moved = self.moved(row)
            way = f"{'up' if moved > 0 else 'down'} {self.size(moved)}"
            text += f", {way if self.shows(moved) else 'unchanged'} since {self.last_time}"
        if pd.notna(chance := row["chance_of_fall"]):
            text += f". The chance of a fall is {words.chance(chance)}"
        return f"{text}."

    def _reasons(self, period: str, briefly: bool = False) -> list[str]:
        own, row = self.briefing, self.briefing.rows.loc[period]
        if own.since is None:
            return [] if briefly else ["This is the first vintage, so there is no news yet."]
        releases = own.releases[own.releases["kind"] == RELEASE]
        weighing = own.releases.loc[own.releases["kind"] == OTHER, period].sum()
        count, found = len(releases), []
        if count and not briefly:
            subject = "The one new figure" if count == 1 else f"The {count} new figures"
            found.append(f"{subject} {self._moved(releases[period].sum())}.")
        elif not briefly:
            found.append("Nothing new was released" + " or revised" * own.revisions.empty + ".")
        found += self._largest(releases, period, 1 if briefly else MOST_NAMED)
        others = {
            "Revisions to earlier data": row["revisions"],
            "The model's own adjustments": weighing,
            "Estimating the model again": row["refit"],
        }
        least = briefly * WORTH_NAMING * abs(row["mean"] - row["previous"])
        return found + [
            f"{cause} {self._moved(impact)}."
            for cause, impact in others.items()
            if self.shows(impact) and abs(impact) >= least
        ]

    def _largest(self, releases: pd.DataFrame, period: str, most: int) -> list[str]:
        sizes = releases[period].abs()
        named = sizes[sizes >= WORTH_NAMING * sizes.max()].nlargest(most).index
        return [
            f"{self.briefing.name(name)} for {self._recent(reference)} came in "
            f"{'higher' if row['actual'] > row['expected'] else 'lower'} than expected, and "
            f"{self._moved(row[period]).removesuffix(' points')}."
            for (name, reference), row in releases.loc[named].iterrows()
            if self.shows(row[period])
        ]

    def _recent(self, period: str) -> str:
        """A month of the last half year needs no year."""
        age = pd.Timestamp(self.briefing.day) - pd.Period(period).end_time
        return words.period(period).split()[0] if age.days < 180 else words.period(period)

    def _moved(self, impact: float) -> str:
        if not self.shows(impact):
            return "left it where it was"
        return f"{'added' if impact > 0 else 'took off'} {self.size(impact)}"
