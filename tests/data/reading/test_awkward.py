"""Invented numbers in the layouts of public downloads, each beside its right result."""

import re
import warnings
from pathlib import Path

import pandas as pd
import pytest

from ssmjax import DataWarning, InputError, read_panel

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


def read(case):
    (path,) = FOLDER.glob(f"{case}-*/input*")
    return read_panel(path)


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
