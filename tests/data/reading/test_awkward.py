"""Invented numbers in the layouts of public downloads, each beside its right result."""

import re
import warnings
from pathlib import Path

import pandas as pd
import pytest

from ssmjax import DataWarning, InputError, read_panel, read_vintages

FOLDER = Path(__file__).parent / "awkward"
# Where the file's labels or codes give other names than the expected ones.
NAMES = {
    "01": {"A": "A : Orchards", "B--E": "B-E : Mills, kilns and forges", "F": "F : Roofing"},
    "10": {"Rope 2": "Rope", "Lamp oil 3": "Lamp oil"},
}
WARNINGS = {
    "05": "fred-qd.csv: the quarterly values of MILLS are left out, since there are monthly ones",
    "08": "sheet 'info' is not taken as the series table.*'Aggregation'",
    "13a": "read as cp932",
    "13b": "read as cp932",
    "15a": "daily values of DLOANRATE are averaged to months.*unfinished: 2021-03",
    "15b": "weekly values of WCLAIMS are averaged to months.*unfinished: 2023-05",
}


def read(case, **options):
    (path,) = FOLDER.glob(f"{case}-*/input*")
    return read_panel(path, **options)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*/expected.csv")), ids=lambda p: p.parent.name)
def test_every_value_and_warning(path):
    case = path.parent.name.partition("-")[0]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        panel = read(case)
    assert len(caught) == (case in WARNINGS), [str(warning.message) for warning in caught]
    assert all(re.search(WARNINGS[case], str(warning.message)) for warning in caught)
    expected = pd.read_csv(path, dtype={"period": str}).set_index(["series", "period"])["value"]
    names = {name: NAMES.get(case, {}).get(name, name) for name in panel.series.index}
    assert set(names.values()) == set(expected.index.get_level_values("series"))
    found = {
        (names[name], str(period)): value
        for name in names
        for period, value in panel[name].dropna().items()
    }
    assert found == pytest.approx(expected.to_dict(), abs=1e-10, rel=0)


def test_the_toolbox_brings_transforms_blocks_and_groups():
    table = read("03").series[["frequency", "transform", "blocks", "group", "description"]]
    assert table.T.to_dict("list") == {
        "mills": ["M", "dlog", "Global Real", "Hard data", "Output of mills"],
        "mood": ["M", "diff", "Global Soft", "Soft data", "Mood of traders"],
        "spread": ["M", "none", "Global", "Soft data", "Loan spread"],
        "freight": ["Q", "dlog_annual", "Global Real", "Hard data", "Freight carried"],
        "output": ["Q", "dlog", "Global Real", "Hard data", "Island output"],
    }


def test_a_short_header_is_refused():
    message = r"input\.csv: the header in row 1 has 4 cells .* have 5, so a series name is missing"
    with pytest.raises(InputError, match=message):
        read("06")


def test_delays_in_exponent_form():
    assert read("14").series["delay"].to_dict() == {"mills": 40, "mood": -5, "output": 60}


def test_99999_for_a_missing_value():
    with pytest.warns(DataWarning, match="99999 is read as a code for a missing value 50 times"):
        panel = read("18")
    assert panel == read_panel(FOLDER / "18-missing-as-99999" / "same-as.csv")


def test_a_long_table_with_a_column_of_frequencies():
    panel = read("20")
    assert panel.monthly.to_dict("list") == {"jobs": [51.5, 52.5, 53.5, 54.5, 55.5, 56.5]}
    assert panel.quarterly.to_dict("list") == {"gdp": [0.4, 0.7]}


def test_levels_and_growth_under_the_same_names():
    with pytest.raises(InputError, match=r"'output'.*'lev_m.output', 'gr_m.output'.*--sheet"):
        read("21")
    levels = read("21", sheet=["lev_m", "lev_q"])
    assert [levels[name].iloc[0] for name in levels.series.index] == [100.3, 5007.7, 3015.7]
    growth = read("21", sheet=["series", "gr_m", "gr_q"])
    assert (growth["gdp"].iloc[1], growth.series.at["gdp", "label"]) == (0.73, "Real GDP")
    both = read("21", series=pd.DataFrame(index=["lev_m.output", "gr_q.gdp"]))
    assert both["lev_m.output"].tolist() == levels["output"].tolist()


def test_a_column_of_months_and_one_of_weeks():
    with pytest.warns(DataWarning, match="weekly values of shares"):
        panel = read("22")
    rows = pd.read_csv(FOLDER / "22-month-and-week-columns" / "input.csv")
    for found, name, dates in [(panel.weekly, "shares", "w"), (panel.monthly, "jobless", "m")]:
        own = rows.dropna(subset=name)
        periods = pd.to_datetime(own[f"date_{dates}"]).dt.to_period(found.index.freq)
        assert found[name].to_dict() == dict(zip(periods, own[name], strict=True))


def test_a_workbook_for_each_indicator():
    with pytest.warns(DataWarning, match="named by its file too|annual values .* are left out"):
        panel = read("23")
    assert list(panel.quarterly) == ["gdp.Norland", "gdp.Sudland", "gdp.Ostland"]
    assert list(panel.monthly) == ["industry.Norland", "industry.Sudland", "industry.Westland"]
    assert (panel["gdp.Norland"].iloc[0], panel["industry.Norland"].iloc[0]) == (9049.7, 99.8)


def test_a_triangle_of_revisions():
    path = FOLDER / "24-revision-triangle" / "input.csv"
    vintages, triangle = read_vintages(path), pd.read_csv(path, index_col=0)
    assert {f"{day:%F}": panel.quarterly["input"].tolist() for day, panel in vintages.items()} == {
        day: column.dropna().tolist() for day, column in triangle.items()
    }
    with pytest.warns(DataWarning, match="5 vintages .* The last is read, that of 2023-02-14"):
        assert read("24") == vintages["2023-02-14"]
