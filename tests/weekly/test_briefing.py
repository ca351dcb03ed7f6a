"""What the page and the workbook say of each kind of week."""

import re
from html import unescape
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ssmjax.weekly import calendar
from ssmjax.weekly.briefing import drawing
from ssmjax.weekly.history import History, Subject
from tests.weekly.conftest import DESCRIPTIONS, ORDINARY, PUBLISHED, QUIET, REFIT, START, vintage

pytestmark = pytest.mark.xdist_group("weekly")


def page(replay, day):
    return (replay / "after" / day / "briefing.html").read_text("utf-8")


def text(replay, day):
    plain = re.sub(r"<[^>]*>", " ", page(replay, day).partition("<body>")[2])
    return " ".join(unescape(plain).replace("−", "-").split())


def test_an_ordinary_week(replay, first_fit):
    said, new = text(replay, ORDINARY), first_fit.apply(vintage(ORDINARY))
    now, news = new.nowcast("gdp"), first_fit.news(vintage(ORDINARY), "gdp")
    assert f"Briefing of 23 August 2019 Real GDP: nowcast for 2019Q2 gdp {now.mean:+.2f}%" in said
    old, later = (fit.nowcast("gdp", "2019Q3").mean for fit in (first_fit, new))
    assert f"{'up' if later > old else 'down'} {abs(later - old):.2f} points since 9 August" in said
    assert f"Chance of a fall {now.probability(below=0):.0%}" in said
    for row in news.impacts.itertuples():
        name = DESCRIPTIONS["abcde".index(row.series)]
        shown = re.search(
            rf"{re.escape(name)} {row.period.strftime('%B %Y')} · level (\S+) (\S+)", said
        )
        np.testing.assert_allclose(
            np.float64(shown.groups()), [row.actual, row.expected], atol=0.005
        )
    was, now = (vintage(day)["c"]["2019-06"] for day in (START, ORDINARY))
    impact = first_fit.news(vintage(ORDINARY), "gdp", "2019Q3").revised["c"]
    assert f"and 1 earlier value {was:.2f} {now:.2f} 0.00 {impact:+.2f}" in said
    assert "Real GDP for 2019Q2 is due about 3 September" in said  # 65 days after its end
    assert said.index("The nowcast for 2019Q2 is") < said.index("Actual")


def test_a_quiet_week_a_release_and_a_refit(replay):
    assert "unchanged since 23 August" in text(replay, QUIET)
    assert "Nothing new was released or revised." in text(replay, QUIET)
    growth = vintage(PUBLISHED).transformed()["Q"]["gdp"]["2019Q2"]
    assert f"2019Q2 has been published, at {growth:+.2f}%" in text(replay, PUBLISHED)
    assert "nowcast for 2019Q3" in text(replay, PUBLISHED)
    assert f"revised from {growth:+.2f}% to {growth + 0.399:+.2f}%" in text(replay, REFIT)
    assert "The model was estimated again" in text(replay, REFIT)
    assert "estimated again" not in text(replay, PUBLISHED)


def test_the_page_stands_alone_and_names_stay_text(replay):
    html = page(replay, PUBLISHED)
    assert not re.search("<script|<b>|<i>|<img|<link", html)
    assert all(link.startswith("#") for link in re.findall('(?:src|href)="(.*?)"', html))
    assert "Orders &lt;b&gt;new" in html and "&lt;i&gt;Output" in html


def test_the_workbook_adds_up_and_names_stay_text(replay):
    path = replay / "after" / REFIT / "briefing.xlsx"
    sheets = pd.read_excel(path, None, engine="openpyxl")
    outlook = sheets["Outlook"].dropna(subset="News").set_index("Period")
    impacts = sheets["News"].groupby("Period")["Impact"].sum()
    np.testing.assert_allclose(outlook["Previous"] + impacts, outlook["Estimate"], atol=1e-10)
    assert set(sheets["News"]["Kind"]) == {"release", "revision", "refit"}
    steps = sheets["Path"].iloc[1:, 4:].sum(axis=1)
    np.testing.assert_allclose(steps, np.diff(sheets["Path"]["Estimate"]), atol=1e-10)
    history = pd.read_csv(path.with_name("history.csv"))
    np.testing.assert_allclose(sheets["History"]["Estimate"], history["mean"])
    cells = [cell for sheet in openpyxl.load_workbook(path) for row in sheet for cell in row]
    assert set(DESCRIPTIONS) <= {cell.value for cell in cells if cell.data_type == "s"}
    assert not any(cell.data_type == "f" or cell.hyperlink for cell in cells)


def test_bars_stack_from_zero_in_proportion():
    days = pd.to_datetime(["2020-01-03", "2020-01-10"])
    estimates = pd.DataFrame({"mean": [1, 2], "lower": 0, "upper": 3, "published": False}, days)
    impacts = pd.DataFrame({"a": 0.5, "b": -0.25, "c": 0.75}, days[1:])
    markup = drawing.path(
        estimates, impacts, dict(zip("abc", "abc", strict=True)), ("", ""), str, str
    )
    bars = ElementTree.fromstring(markup).iter("rect")
    (a, ha), (b, hb), (c, hc) = ((float(bar.get("y")), float(bar.get("height"))) for bar in bars)
    np.testing.assert_allclose([a + ha, c + hc, hb, hc], [b, a, ha / 2, 1.5 * ha], atol=0.2)


def test_delays_that_nobody_stated_are_learnt_or_left_open(replay):
    history = History.read(replay / "out")
    stated = calendar.due(history)
    assert not stated["guess"].any() and stated.at["gdp", "day"] == pd.Timestamp("2019-12-04")
    history.subject = Subject(["gdp"])
    learnt = calendar.due(history)
    assert abs(learnt.at["gdp", "day"] - stated.at["gdp", "day"]).days <= 4
    assert not learnt.at["gdp", "guess"] and learnt.at["c", "guess"]  # seen only after fortnights
    panel = vintage(START)
    assert calendar.timed(panel.replace(series=panel.series.drop(columns="delay"))) == []
