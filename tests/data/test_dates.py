import datetime

import numpy as np
import pandas as pd
import pytest

from ssmjax import InputError
from ssmjax.data.dates import read_dates, spacing, to_period

SPELLINGS = {
    "2020Q2": ["2020Q2", "2020-Q2", "Q2 2020", "2020 q2", "2Q2020", "2020-T2", "2. Quartal 2020"],
    "2020-03": ["2020-03", "2020M03", "2020m3", "202003", "03/2020", "Mar-20", "März 2020", 202003],
    "2020-03-31": [
        *("2020-03-31", "31.03.2020", "3/31/2020", "31 mars 2020", "March 31st, 2020", "20200331"),
        *("2020-03-31 00:00:00", "2020-03-31T23:59:59Z", "2020-03-30T22:00:00Z"),
        *(datetime.date(2020, 3, 31), pd.Timestamp("2020-03-31"), np.datetime64("2020-03-31")),
    ],
    "2020": ["2020", 2020, 2020.0, pd.Period("2020", "Y")],
}


@pytest.mark.parametrize("expected", SPELLINGS)
def test_spellings(expected):
    for spelling in SPELLINGS[expected]:
        assert to_period(spelling) == pd.Period(expected), spelling


@pytest.mark.parametrize(
    "text", ["", "soon", "2020-13", "2020Q5", "2020-02-30", "01/02/2020", "9020-01", None, pd.NaT]
)
def test_bad_dates_are_refused(text):
    with pytest.raises(InputError):
        to_period(text)


def test_a_frequency_takes_the_containing_period_but_never_a_part():
    assert to_period("2016-08", "Q") == pd.Period("2016Q3")
    assert to_period("2016-08-15", "A") == pd.Period("2016", "Y")
    with pytest.raises(InputError, match="is a year, but a quarter is needed"):
        to_period("2016", "Q")


def months(cells, **options):
    return list(read_dates(cells, lambda i: f"row {i}", **options).months - 12 * 50)


def test_a_column_settles_day_or_month_first():
    assert months(["01/01/2020", "01/02/2020", "01/03/2020"]) == [0, 1, 2]
    assert months(["01/01/2020", "02/01/2020", "03/01/2020"]) == [0, 1, 2]
    assert months(["01/02/2020", "31/03/2020"]) == [1, 2]
    with pytest.raises(InputError, match=r"row 0.*day or the month first"):
        months(["01/03/2020", "01/03/2021"])
    assert months(["01/03/2020", "01/03/2021"], dayfirst=True) == [2, 14]
    with pytest.raises(InputError, match=r"row 1.*not written like the other"):
        months(["31/01/2020", "02/29/2020"])


def test_a_column_settles_month_or_quarter():
    assert months(["2020-3", "2020-4", "2021-1"]) == [6, 9, 12]
    assert months(["2020-3", "2020-4", "2020-5"]) == [2, 3, 4]
    with pytest.raises(InputError, match="month or a quarter"):
        months(["2020-1", "2020-2"])


@pytest.mark.parametrize("typo", ["9020-02", "0020-02", "2120-02", "1920-02"])
def test_a_mistyped_year_is_named(typo):
    with pytest.raises(InputError, match=f"row 1: '{typo}'.*Correct the year"):
        months(["2020-01", typo, "2020-03", "2020-04"])


def test_days_on_end_settle_day_or_month_first():
    assert months(["06/01/2020", "13/01/2020", "20/01/2020"]) == [0, 0, 0]
    assert months([f"{day:02}/03/2020" for day in range(2, 13)] + ["13/03/2020"]) == [2] * 12


def test_spacing():
    cases = {(0, 1, 2): "M", (2, 5, 11): "Q", (0, 12, 24): "A", (0, 3, 6, 11, 14): "Q", (4,): "M"}
    for case, expected in cases.items():
        assert spacing(np.array(case)) == expected
