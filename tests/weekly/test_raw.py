"""The commands on raw levels with no series table, and on a target that has a season."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ssmjax as sj
from tests.weekly.conftest import FIT, ORDINARY, START, run, vintage

pytestmark = pytest.mark.xdist_group("weekly")


def write(day, season):
    """GDP is in levels, and the table says nothing but the delays."""
    panel = vintage(day)
    quarterly = panel.quarterly.mul(1 + season * np.cos(panel.quarterly.index.quarter), axis=0)
    panel.replace(quarterly=quarterly, series=panel.series[["delay"]]).write(day)


def headlines(path):
    html = Path(path).read_text("utf-8").replace("−", "-")
    return re.findall(r'"figure">(.*?)</p>\s*<p class="units">(.*?)</p>', html)


@pytest.mark.parametrize("season", [0.0, 0.05])
def test_levels_have_their_growth_beside_them_and_adjusted_growth_leads(
    tmp_path, monkeypatch, season
):
    monkeypatch.chdir(tmp_path)
    write(START, season), write(ORDINARY, season)
    options = FIT.replace("--no-report", "") if season else FIT
    result = run(f"fit {START} --out out {options}")
    assert re.search(
        r"gdp +log changes" + ", seasonally adjusted" * bool(season) + " +it", result.stderr
    )

    def expected(fit):
        level, growth = fit.nowcast("gdp").mean, fit.nowcast("gdp", units="pct", adjusted=True).mean
        both = [(f"{level:.1f}", "level"), (f"{growth:+.2f}%", "on the quarter")]
        return (
            [
                (both[1][0], "on the quarter, seasonally adjusted"),
                (both[0][0], "level, not adjusted"),
            ]
            if season
            else both
        )

    first = sj.load("out")
    assert all(figure.rstrip("%") in result.stdout for figure, _ in expected(first))
    if season:
        assert headlines("out/report.html") == expected(first)
        page = Path("out/report.html").read_text("utf-8")
        assert "Data as of 9 August 2019" in page and first.recipe.at["gdp", "why"][:12] in page

    run(f"update out {ORDINARY}")
    newer = first.apply(sj.read_panel(ORDINARY))
    assert headlines("out/briefing.html") == expected(newer)
    row = pd.read_csv("out/history.csv", index_col=["vintage", "period"]).loc[ORDINARY, "2019Q3"]
    growth = newer.nowcast("gdp", "2019Q3", units="pct", adjusted=True).mean
    sums = [row[["previous", "news", "revisions"]].sum(), row["growth"]]
    np.testing.assert_allclose(sums, [newer.nowcast("gdp", "2019Q3").mean, growth])


def test_the_recipe_can_be_edited_and_given_back(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(START, 0.0)
    run(f"fit {START} --out out {FIT}")
    before, recipe = sj.load("out").nowcast("gdp").mean, pd.read_csv("out/recipe.csv", index_col=0)
    recipe.loc["gdp", "reported_as"] = "pct_annual"
    recipe.to_csv("out/recipe.csv")
    assert (
        "decided by tests" not in run(f"fit {START} --out out --table out/recipe.csv {FIT}").stderr
    )
    assert sj.load("out").nowcast("gdp").units == "pct_annual"
    assert sj.load("out").nowcast("gdp", levels=True).mean == pytest.approx(before)

    warned = run(f"fit {START} --out out --no-prepare {FIT}").stderr
    assert "plainly trend" in warned and "sj." not in warned
    assert not Path("out/recipe.csv").exists()
