"""New data in other units or on another base are named; a crisis in many series is not."""

import itertools

import numpy as np
import pandas as pd
import pytest

import ssmjax as sj
from ssmjax.data.transforms import TRANSFORMS
from ssmjax.models.encoding.breaks import find_breaks, screen
from tests.models.simulated import simulate

PANEL = simulate()[0]


def scaled(panel, names, factor, first=None, last=None):
    frames = {"monthly": panel.monthly, "quarterly": panel.quarterly}
    for name in names:
        frames["monthly" if name in panel.monthly else "quarterly"].loc[first:last, name] *= factor
    return panel.replace(**frames)


def under(transform):
    return PANEL.replace(series=PANEL.series.assign(transform=transform))


def named(old, new):
    return [name.strip("'") for name in find_breaks(old, new)]


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_the_last_values_in_other_units(transform):
    panel = under(transform)
    old = panel.until("2018")
    assert not find_breaks(old, panel)
    for factor in 1000, 1.5, 0.001:
        (words,) = find_breaks(old, scaled(panel, "c", factor, "2019-10")).values()
        assert words.startswith("Series 'c' goes from") and "in 2019-09 to" in words


def test_one_warning_names_series_dates_and_remedy():
    new = scaled(scaled(PANEL, "a", 1000, "2019-11"), ["GDP"], 0.001, "2019Q3")
    with pytest.warns(sj.DataWarning, match="units or base.*'a'.*2019-11.*'GDP'.*2019Q3") as seen:
        screen(PANEL.until("2018"), new)
    assert len(seen) == 1 and "fit again" in str(seen[0].message)


def test_a_few_series_on_a_new_base_and_all_in_new_units():
    old = PANEL.until("2018")
    assert named(old, scaled(PANEL, "ab", 0.8, "2019-06")) == [*"ab"]
    for factor in 100, 0.001:
        assert named(old, scaled(PANEL, "abcdef", factor, "2019-06")) == [*"abcdef"]


def test_a_modest_step_is_named_only_in_a_smooth_series():
    smooth = PANEL.replace(monthly=PANEL.monthly**0.2)
    for panel, names in (smooth, ["a"]), (PANEL.replace(monthly=PANEL.monthly**0.5), []):
        assert named(panel.until("2018"), scaled(panel, "a", 1.08, "2019-06")) == names


def test_a_crisis_excuses_its_own_steps_but_not_a_change_of_units():
    crisis = scaled(PANEL, ["GDP"], 0.85, "2019Q2", "2019Q2")
    for name, factor in zip("abcdef", [0.9, 0.85, 0.8, 1.2, 0.7, 0.03], strict=True):
        crisis = scaled(crisis, name, factor, "2019-04", "2019-05")
    assert not find_breaks(PANEL.until("2018"), crisis)
    assert named(PANEL.until("2018"), scaled(crisis, "b", 1000, "2019-04")) == ["b"]
    # Nor does it hide a new base once it is over.
    past = scaled(PANEL, "abcdef", 0.7, "2010-04", "2010-05")
    assert named(past.until("2018"), scaled(past, "b", 0.8, "2019-04")) == ["b"]


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("factor", [1000, 0.85])
def test_a_rebased_history_is_named_exactly_when_the_transformed_values_change(transform, factor):
    old = under(transform)
    new = scaled(old, "d", factor)
    same = np.allclose(*(p.transformed()["M"]["d"] for p in (old, new)), equal_nan=True)
    assert named(old, new) == ["d"] * (not same)


def test_history_revised_in_part_or_across_a_hole():
    assert "2010-01" in find_breaks(PANEL, scaled(PANEL, "e", 0.8, "2010-01"))["'e'"]
    assert "2005-03" in find_breaks(PANEL, scaled(PANEL, "e", 100, "2005-03", "2005-03"))["'e'"]
    holed = scaled(PANEL, "e", np.nan, "2019-01", "2019-08")
    assert not find_breaks(PANEL.until("2018"), holed)
    assert named(PANEL.until("2018"), scaled(holed, "e", 2, "2019-09")) == ["e"]


def test_a_break_that_the_old_data_had_is_not_news():
    broken = scaled(PANEL, "a", 1000, "2015-01")
    assert not find_breaks(broken.until("2018"), broken)


@pytest.mark.parametrize("factor", [100, 0.001])
def test_growth_rates_in_other_units(factor):
    panel = sj.Panel(monthly=PANEL.transformed()["M"])
    assert named(panel.until("2018"), scaled(panel, "a", factor, "2019-07")) == ["a"]


def test_a_balance_that_becomes_an_index():
    panel = sj.Panel(monthly=PANEL.transformed()["M"])
    moved = panel.replace(monthly=panel.monthly + 100 * np.eye(6)[0])
    assert "differs by 100" in find_breaks(panel, moved)["'a'"]


def test_later_data_that_share_no_period_with_the_old():
    panel = under("diff")
    old, new = panel.until("2014"), panel.since("2015")
    assert not find_breaks(old, new)
    assert named(old, scaled(new, "a", 1000)) == named(old, scaled(new, "a", 0.001)) == ["a"]
    assert not find_breaks(PANEL.until("2014"), scaled(PANEL.since("2015"), "a", 1000))


def test_published_totals_and_current_prices(demo):
    gdp, prices = demo.panel.gdp, demo.panel.current_prices
    gdp.loc["2019Q2":, "GDP_DE"] /= 1000
    prices.loc["2019Q2":, "FCE_EA"] *= 1000
    found = find_breaks(
        demo.panel.until("2018"), demo.panel.replace(gdp=gdp, current_prices=prices)
    )
    assert list(found) == ["'GDP_DE'", "'FCE_EA' at current prices"]


def test_a_component_of_gdp_in_other_units_throughout(demo):
    assert named(demo.panel, scaled(demo.panel, ["GCF_DE"], 1000)) == ["GCF_DE"]


def test_short_constant_and_empty_series_are_passed_over():
    months = pd.period_range("2020-01", periods=24, freq="M")
    frame = pd.DataFrame({"flat": 1.0, "zero": 0.0, "empty": np.nan, "short": np.nan}, months)
    frame.iloc[10:, 3] = np.arange(14.0) ** 4
    panel = sj.Panel(monthly=frame)
    assert not find_breaks(panel.until("2020"), panel)


@pytest.mark.parametrize(
    "name",
    ["euro-area", "uk", "fred-md/2020-05.csv", "countries/ES"],
)
def test_real_panels_pass_through_2020(data_dir, name):
    panel = sj.read_panel(data_dir / name)
    for new in panel, *map(panel.as_of, ["2020-05-05", "2020-06-20"]):
        assert not find_breaks(panel.until("2019"), new)


@pytest.mark.parametrize("name", ["nyfed", "us-real-time"])
def test_real_vintages_pass(data_dir, name):
    vintages = sj.read_vintages(data_dir / name / "vintages", series=data_dir / name / "series.csv")
    assert not any(itertools.starmap(find_breaks, itertools.pairwise(vintages.values())))
