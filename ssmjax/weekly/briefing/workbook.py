"""The briefing's figures as a workbook, with every digit."""

from datetime import datetime
from typing import Any

import pandas as pd
import xlsxwriter

from ssmjax.data.files import PathLike, atomic_path
from ssmjax.report import words
from ssmjax.report.tables import LEVEL
from ssmjax.weekly.briefing.contents import REFIT, Briefing
from ssmjax.weekly.briefing.sentences import Writer
from ssmjax.weekly.history import KEYS, QUARTILES, RELEASE, as_frame

HEADINGS = {
    "mean": "Estimate",
    "std": "Standard deviation",
    "lower": f"Lower ({LEVEL:.0%})",
    "upper": f"Upper ({LEVEL:.0%})",
    "chance_of_fall": "Chance of a fall",
    "carry_over": "Carry-over",
    "reference": "Its period",
    "source": "Cause",
}
WIDEST = 48  # characters in a column


def write_workbook(briefing: Briefing, path: PathLike) -> None:
    """Text is only ever written as text, so no name can become a formula, a link or a number."""
    estimates, impacts = briefing.path(briefing.period)
    sheets = {
        "Outlook": _outlook(briefing),
        "News": _news(briefing),
        "Path": estimates[["mean", "lower", "upper"]].join(impacts).reset_index(names="vintage"),
        "Due": _described(briefing, briefing.due.reset_index(), "series"),
        "History": briefing.history.table().astype({"vintage": "datetime64[s]"}),
    }
    with atomic_path(path) as temporary:
        book = xlsxwriter.Workbook(temporary, {"in_memory": True})
        book.set_properties({"created": datetime.fromisoformat(briefing.day)})
        _summary(book, briefing)
        for name, frame in sheets.items():
            _sheet(book, name, frame)
        _chart(book, briefing.period, len(estimates), list(map(briefing.colours.get, impacts)))
        book.close()


def _summary(book: Any, briefing: Briefing) -> None:
    sheet, writer = book.add_worksheet("Summary"), Writer(briefing)
    title = (
        f"{briefing.name(briefing.series)}: briefing of {words.date(pd.Timestamp(briefing.day))}"
    )
    simulated = words.SIMULATED * words.is_simulated(briefing.table)
    sheet.set_column(0, 0, 110, book.add_format({"text_wrap": True, "valign": "top"}))
    sheet.write_string(0, 0, title, book.add_format({"bold": True, "font_size": 14}))
    paragraphs = [simulated, writer.turbulence(), *writer.summary(), writer.coming()]
    for row, text in enumerate(filter(None, paragraphs), 1):
        sheet.write_string(2 * row, 0, text)


def _outlook(briefing: Briefing) -> pd.DataFrame:
    rows = briefing.latest.assign(units=_units(briefing.latest))
    return _described(
        briefing,
        rows.drop(columns=["vintage", "measure", "adjusted", "remainder", *QUARTILES]),
        "series",
    )


def _news(briefing: Briefing) -> pd.DataFrame:
    """For each estimate, rows that add up to its change."""
    rows, latest = as_frame(briefing.history.changes(briefing.day)), briefing.latest
    if briefing.vintage.refit:
        refits = latest.dropna(subset="refit")
        refits = refits[KEYS].assign(kind="refit", source=REFIT, impact=refits["refit"])
        rows = pd.concat([rows, refits], ignore_index=True) if len(rows) else refits
    rows = latest[KEYS].assign(units=_units(latest)).merge(rows, on=KEYS).drop(columns="measure")
    if RELEASE in rows["kind"].array:
        rows.insert(rows.columns.get_loc("weight"), "surprise", rows["actual"] - rows["expected"])
    return _described(briefing, rows, "source")


def _units(rows: pd.DataFrame) -> list[str]:
    return [words.units(r.units, pd.Period(r.period), r.adjusted) for r in rows.itertuples()]


def _described(briefing: Briefing, rows: pd.DataFrame, column: str) -> pd.DataFrame:
    names = {name: words.description(briefing.table, name) for name in rows[column].unique()}
    if any(names.values()):
        rows = rows.copy()
        rows.insert(rows.columns.get_loc(column) + 1, "description", rows[column].map(names))
    return rows


def _sheet(book: Any, name: str, frame: pd.DataFrame) -> None:
    sheet = book.add_worksheet(name)
    heading = book.add_format({"bold": True, "bottom": 1, "text_wrap": True, "valign": "top"})
    figure, day = (book.add_format({"num_format": code}) for code in ("#,##0.000", "yyyy-mm-dd"))
    for column, (label, values) in enumerate(frame.items()):
        own = HEADINGS.get(label) or label[:1].upper() + label[1:].replace("_", " ")
        sheet.write_string(0, column, own, heading)
        kind, width = values.dtype.kind, 11
        for row, value in values.set_axis(range(1, len(values) + 1)).dropna().items():
            if kind == "f":
                sheet.write_number(row, column, value, figure)
            elif kind == "M":
                sheet.write_datetime(row, column, value, day)
            elif kind == "b":
                sheet.write_boolean(row, column, value)
            else:
                sheet.write_string(row, column, str(value))
                width = max(width, len(str(value)))
        sheet.set_column(column, column, min(width, WIDEST) + 2)
    sheet.freeze_panes(1, 0)


def _chart(book: Any, period: str, days: int, colours: list[str | None]) -> None:
    """The path over its news, as a chart that the reader can restyle."""

    def series(column: int, **style: Any) -> dict[str, Any]:
        cells = {"categories": ["Path", 1, 0, days, 0], "values": ["Path", 1, column, days, column]}
        return {"name": ["Path", 0, column], **cells, **style}

    chart = line = book.add_chart({"type": "line"})
    line.add_series(series(1, line={"color": "#1f2933"}, marker={"type": "diamond"}))
    if colours:
        chart = book.add_chart({"type": "column", "subtype": "stacked"})
        for column, colour in enumerate(colours, 4):
            chart.add_series(series(column, fill={"color": colour}))
        chart.combine(line)
    chart.set_title({"name": f"The nowcast for {period}, and what moved it"})
    chart.set_x_axis({"text_axis": True, "num_format": "d mmm", "label_position": "low"})
    chart.set_size({"width": 900, "height": 440})
    book.get_worksheet_by_name("Path").insert_chart(days + 2, 0, chart)
