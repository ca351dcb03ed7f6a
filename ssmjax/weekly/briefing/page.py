"""The briefing as one page."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ssmjax.data.files import PathLike
from ssmjax.report import words
from ssmjax.report.page import Drawing, Headline, Mark, Page, Part, Section, Table, headlines, table
from ssmjax.report.palette import BLUE, INK
from ssmjax.report.words import INTERVAL
from ssmjax.weekly.briefing import drawing
from ssmjax.weekly.briefing.contents import REFIT, REST, REVISIONS, Briefing, units_in_words
from ssmjax.weekly.briefing.sentences import Writer
from ssmjax.weekly.history import GROWTH, OTHER, OWN, YEAR

MOST_RELEASES, MOST_REVISIONS = 14, 8  # that get a row of their own
FEW = 3  # revised series are all listed, however little they matter
NOTES = [
    "A release moves the nowcast by its surprise, the actual value less what the model expected, "
    "times its weight. So a good figure can lower the nowcast, if a better one was expected.",
    "The intervals take the factor model's parameters as known and the data as final, so errors "
    "in real time tend to be larger. A backtest measures them.",
]

Row = tuple[list[str], Mark]


def write_page(briefing: Briefing, path: PathLike, notes: Sequence[str] = ()) -> None:
    writer = Writer(briefing)
    name = briefing.name(briefing.series)
    units = briefing.measured[0].upper() + briefing.measured[1:]
    growth = _headline(briefing, GROWTH) if briefing.measure == GROWTH else None
    news = [_releases(writer), _revisions(writer)] if briefing.since else []
    Page(
        dateline=f"Briefing of {words.date(pd.Timestamp(briefing.day))}",
        title=f"{name}: nowcast for {words.period(briefing.period)}",
        subtitle=briefing.series * (name != briefing.series),
        headlines=headlines(_headline(briefing, OWN), growth, briefing.units.adjusted),
        facts=_facts(writer),
        alert=writer.turbulence(),
        summary=writer.summary(),
        sections=[
            Section("The path of the nowcast", _paths(writer, units)),
            Section("What moved it", [part for part in news if part is not None]),
            Section("The outlook", [_fan(writer, units), *_outlooks(writer)]),
            Section("What is due next", _due(writer), writer.coming()),
        ],
        notes=[*writer.caveats(), *NOTES, *notes],
        simulated=words.is_simulated(briefing.table),
    ).write(path)


def _headline(briefing: Briefing, measure: str) -> Headline:
    row = briefing.of(briefing.series, measure).loc[briefing.period]
    measured = units_in_words(briefing.period, row)
    return Headline.of(row["units"], measured, *row[["mean", "lower", "upper"]])


def _facts(writer: Writer) -> dict[str, str]:
    own, facts = writer.briefing, {}
    row = own.rows.loc[own.period]
    if own.since is not None:
        moved = writer.change(writer.moved(row))
        facts[f"Since {writer.last_time}"] = f"{moved}, from {writer.figure(row['previous'])}"
    if pd.notna(row["chance_of_fall"]):
        facts["Chance of a fall"] = words.chance(row["chance_of_fall"])
    for period in own.open[1:2]:
        facts[words.period(period)] = writer.figure(own.rows.at[period, "mean"])
    for year, row in own.of(own.series, YEAR).query("~published").iloc[:1].iterrows():
        facts[f"{year} as a whole"] = _standing(row)[0]
    for period, mean in own.rows.loc[own.rows["published"], "mean"].iloc[-1:].items():
        facts["Last published"] = f"{writer.figure(mean)} in {words.period(period)}"
    vintages = own.history.vintages
    estimated = [day for day in own.history.days if vintages[day].refit] or own.history.days[:1]
    if vintages[estimated[-1]].dated:
        facts["Model of"] = writer.date(estimated[-1])
    return facts


def _paths(writer: Writer, units: str) -> list[Drawing]:
    """The nowcast's own comes first, across the page unless it has just one beside it."""
    own, parts = writer.briefing, list[Drawing]()
    others = [period for period in own.periods if period != own.period]
    for period in own.period, *others:
        estimates, impacts = own.path(period)
        if len(estimates) < 2 and period != own.period:
            continue
        labels = units, "What moved it"
        markup = drawing.path(estimates, impacts, own.colours, labels, writer.figure, writer.change)
        caption = f"The estimate in each vintage, with its {INTERVAL}, and below it the news."
        if period in own.just_published:
            caption = "The estimate in each vintage, and at the end the published figure."
        keys = {
            group: own.colours[group] for group in impacts if impacts[group].map(writer.shows).any()
        }
        parts.append(Drawing(words.period(period), caption, markup, keys))
    if len(parts) % 2:
        parts[0] = replace(parts[0], wide=True)
    return parts


def _releases(writer: Writer) -> Table:
    """From the last estimates to the new ones, step by step."""
    own, periods = writer.briefing, writer.briefing.periods
    steps, found = own.rows.loc[periods], own.releases
    found = found[found["kind"].ne(OTHER) | found[periods].map(writer.shows).any(axis=1)]
    shown = found.iloc[: MOST_RELEASES + (len(found) == MOST_RELEASES + 1)]

    def row(heading: str, figures: Sequence[str], impacts: pd.Series, mark: Mark) -> Row:
        return [heading, *(figures or ["", ""]), *map(writer.change, impacts[periods])], mark

    def total(heading: str, means: pd.Series) -> Row:
        return [heading, "", "", *map(writer.figure, means)], Mark(strong=True)

    rows = [total(f"As of {writer.last_time}", steps["previous"])]
    for (name, reference), one in shown.iterrows():
        colour = own.colours[own.groups.get(name, REST)]
        if one["kind"] == OTHER:
            rows.append(row(words.adjustment(name), [], one, Mark("Not a release", colour)))
        else:
            note = f"{words.period(reference)} · {own.units_of(name, reference)}"
            figures = _rounded(one["actual"], one["expected"])
            rows.append(row(own.name(name), figures, one, Mark(note, colour)))
    if len(rest := found.iloc[len(shown) :]):
        rows.append(row(f"{len(rest)} other releases", [], rest[periods].sum(), Mark()))
    rows.append(row(REVISIONS, [], steps["revisions"], Mark(colour=own.colours[REVISIONS])))
    if own.vintage.refit:
        mark = Mark("The model was estimated again", own.colours[REFIT])
        rows.append(row(REFIT, [], steps["refit"], mark))
    rows.append(total(f"As of {writer.date(own.day)}", steps["mean"]))
    caption = "Each release beside what the model expected, and its impact on each period."
    header = ["Release", "Actual", "Expected", *map(words.period, periods)]
    return _table("Releases", caption, header, rows, wide=True)


def _revisions(writer: Writer) -> Table | None:
    own, periods = writer.briefing, writer.briefing.periods
    if (found := own.revisions).empty:
        return None
    visible = found[periods].map(writer.shows).any(axis=1) | (found.index == own.series)
    shown, rows = (
        found[visible | (found["count"].gt(0) & (len(found) <= FEW))].iloc[:MOST_REVISIONS],
        [],
    )
    for name, one in shown.iterrows():
        note, earlier = "", int(one["count"]) - 1
        if one["count"]:
            note = f"{words.period(one['reference'])} · {own.units_of(name, one['reference'])}"
            note += f" · and {earlier} earlier value{'s' * (earlier > 1)}" * bool(earlier)
        cells = [*_rounded(one["before"], one["after"]), *map(writer.change, one[periods])]
        rows.append(([words.adjustment(own.name(name)), *cells], Mark(note)))
    if (rest := found.drop(index=shown.index))["count"].any() or not rows:
        impacts = map(writer.change, rest[periods].sum())
        rows.append(([f"{len(rest)} {'other ' * bool(rows)}series", "", "", *impacts], Mark()))
    caption = "The latest value that changed, and the impact of all the series' revisions."
    header = ["Series", "Was", "Is", *map(words.period, periods)]
    return _table("Revisions by series", caption, header, rows, wide=True)


def _fan(writer: Writer, units: str) -> Drawing:
    past, ahead = writer.briefing.fan()
    markup = drawing.fan(past, ahead, units, writer.figure)
    caption = (
        f"The darker band has even odds of holding the outcome. The lighter is the {INTERVAL}."
    )
    return Drawing("Recent and next", caption, markup, {"Published": INK, "Estimate": BLUE})


def _outlooks(writer: Writer) -> list[Table]:
    own = writer.briefing
    header = ["Period", "Estimate", "Change", INTERVAL, "Chance of a fall"]
    rows = [
        ([words.period(period), *_standing(one)], Mark(_about(own, period, one)))
        for period, one in own.outlook(own.series).iterrows()
    ]
    caption = f"The change is that since {writer.last_time}." if own.since else ""
    parts = [_table(own.name(own.series), caption, header, rows)]
    if len(quoted := own.quoted()):
        about = "Growth in per cent" + ", seasonally adjusted" * own.units.adjusted + "."
        parts.append(table("In other units", about, quoted, wide=True))
    others = [
        (
            [own.name(name), *_standing(one)],
            Mark(f"{words.period(period)} · {units_in_words(period, one)}"),
        )
        for name in own.history.subject.series[1:]
        for period, one in own.of(name, own.lead_measure(name)).query("~published").iterrows()
    ]
    if others:
        parts.append(_table("Other series", caption, ["Series", *header[1:]], others, wide=True))
    return parts


def _standing(row: pd.Series) -> list[str]:
    places = words.decimals(row[["mean", "lower", "upper"]].tolist())
    mean = words.figure(row["units"], row["mean"], places)
    lower, upper = (words.minus(words.number(row[end], places)) for end in ("lower", "upper"))
    moved = round(row["mean"], places) - round(row["previous"], places)
    change = words.minus(words.number(moved, places, signed=bool(moved)))
    if row["published"]:
        return [mean, change, "published", ""]
    return [mean, change, f"{lower} to {upper}", words.chance(row["chance_of_fall"])]


def _about(briefing: Briefing, period: str, row: pd.Series) -> str:
    if period not in briefing.rows.index:
        carried = words.minus(words.number(row["carry_over"]))
        return f"carry-over {carried}" if carried else ""
    return briefing.as_given(period) if briefing.measure != OWN else ""


def _due(writer: Writer) -> list[Part]:
    own, rows = writer.briefing, []
    for name, one in own.due.iterrows():
        day = "–" if pd.isna(one["day"]) else writer.date(one["day"])
        day = "Any day" if one["day"] <= pd.Timestamp(own.day) else day
        note = f"{words.period(one['period'])} · {own.units_of(name, one['period'])}"
        mark = Mark(note, own.colours[own.groups[name]])
        rows.append(([own.name(name), day, *_rounded(one["expected"])], mark))
    header = ["Release", "About", "Expected"]
    days = (
        "The days are approximate: they follow the series table's delays or, where it has none, "
        "the series' past releases."
    )
    if own.due["day"].isna().all():
        header, rows = header[::2], [(cells[::2], mark) for cells, mark in rows]
        days = "Their days will show once a few updates have seen each series arrive."
    caption = f"A value above or below the expected one will be news. {days}"
    return [_table("The next releases", caption, header, rows, wide=True)] if rows else []


def _rounded(*values: float) -> list[str]:
    """To the usual places, or up to two more if it takes those to tell them apart."""
    usual = words.decimals(values)
    apart = (
        p for p in range(usual, usual + 3) if len({round(v, p) for v in values}) == len(values)
    )
    places = next(apart, usual)
    return [words.minus(words.number(value, places)) for value in values]


def _table(title: str, caption: str, header: list[str], rows: list[Row], **layout: Any) -> Table:
    cells, marks = map(list, zip(*rows, strict=True))
    numeric = [k > 0 for k in range(len(header))]
    return Table(title, caption, header, cells, numeric, marks=marks, **layout)
