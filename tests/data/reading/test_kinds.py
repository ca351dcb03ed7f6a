"""Relatives of the awkward files: other offices' habits, and the last look at what was read."""

import warnings

import numpy as np
import pandas as pd
import pytest

from ssmjax import DataWarning, InputError, read_panel

from .test_random_layouts import save_workbook


def series_of(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        panel = read_panel(path, **options)
    return {
        name: {str(period): value for period, value in panel[name].dropna().items()}
        for name in panel.series.index
    }


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return series_of(tmp_path / "data.csv", **options)

    return read


@pytest.mark.parametrize(
    ("dates", "periods"),
    [
        ("2022.3/4|2022.4/4|2023.1/4 p)", "2022Q3 2022Q4 2023Q1"),
        ("1994/ 7- 9.|10-12.|1995/ 1- 3.", "1994Q3 1994Q4 1995Q1"),
        ("Jul-Sep 2022|Oct-Dec 2022|Jan-Mar 2023", "2022Q3 2022Q4 2023Q1"),
        ("2022年第三季度|2022年10-12月期|2023년 1분기", "2022Q3 2022Q4 2023Q1"),
        ("2022KW03|2022KW04|2023KW01", "2022Q3 2022Q4 2023Q1"),
        ("平成31年3月|平成31年4月|令和元年5月", "2019-03 2019-04 2019-05"),
        ("111年12月|112年1月|２０２３年２月", "2022-12 2023-01 2023-02"),
        ("2007 Sep|2007 Oct|2007 Nov", "2007-09 2007-10 2007-11"),
        ("2019 [YR2019]|2020 [YR2020]|2021 [YR2021]", "2019 2020 2021"),
    ],
)
def test_local_dates(read, dates, periods):
    rows = [f"{date},{i}.5" for i, date in enumerate(dates.split("|"))]
    expected = dict(zip(periods.split(), [0.5, 1.5, 2.5], strict=True))
    assert read("\n".join([",a", *rows])) == {"a": expected}


def test_months_that_a_spreadsheet_took_for_numbers(tmp_path):
    save_workbook(tmp_path, {"x": [["시점", "a"], [2022.09, 5], [2022.1, 6], [2022.11, 7]]})
    assert series_of(tmp_path) == {"a": {"2022-09": 5, "2022-10": 6, "2022-11": 7}}


def test_weeks_beside_their_year_are_dated_by_their_sunday(read):
    text = "year,week,a\n2020,53,53\n" + "".join(f"2021,{w},{w}\n" for w in range(1, 10))
    assert read(text) == {"a": {"2021-01": (53 + 1 + 2 + 3 + 4) / 5, "2021-02": 6.5}}


@pytest.mark.parametrize("cell", ["2.5E", "2.5 v", "r2.5", "2.5 1)", "2.5ᵖ", "2.5[p]", "2.5^"])
def test_flags(read, cell):
    assert read(f"date,a\n2022-01,1.5\n2022-02,{cell}\n")["a"]["2022-02"] == 2.5


@pytest.mark.parametrize("cells", [("1.5", "2.5k"), ("1.5", "2.5O"), ("950B", "1.1T")])
def test_units_and_slips_are_no_flags(read, cells):
    with pytest.raises(InputError, match=r"row \d, column 2"):
        read("date,a\n2022-01,{}\n2022-02,{}\n".format(*cells))


@pytest.mark.parametrize(
    "text",
    [
        "series_id,year,period,value\n7,2022,M01,1.5\n7,2022,M02,2.5\n7,2022,M13,2\n"
        "8,2022,M01,3.5\n8,2022,M02,4.5\n8,2022,M13,4\n",
        "ID;Branch;Perioden;Output\n0;7;2022MM01;1.5\n1;7;2022MM02;2.5\n"
        "2;8;2022MM01;3.5\n3;8;2022MM02;4.5\n",
    ],
)
def test_long_tables_whose_codes_are_numbers(read, text):
    expected = {"7": {"2022-01": 1.5, "2022-02": 2.5}, "8": {"2022-01": 3.5, "2022-02": 4.5}}
    assert read(text) == expected


LONG = "geo,trade,year,value\n" + "".join(
    f"Norland,{trade},{year},{year % 10 + i}.5\n"
    for i, trade in enumerate(["Mills", "Rope"])
    for year in range(2010, 2016)
)


@pytest.mark.parametrize(
    "text",
    [
        LONG.replace("Norland", "NORLAND", 1),
        LONG.replace("Mills", "Mills.", 1),
        LONG + "Total,,24150,42\n",
        LONG + "1,Includes the ferries.\n",
    ],
)
def test_slips_totals_and_footnotes_in_a_long_table(read, text):
    assert read(text) == read(LONG)


def test_a_label_on_one_row_is_pointed_out(tmp_path):
    (tmp_path / "a.csv").write_text(LONG.replace("Mills", "Mils", 1))
    with pytest.warns(DataWarning, match="only one row is labelled 'Mils'"):
        read_panel(tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "2022,2022,,Line\nFeb,Jan,,Line\n2.5,1.5,a,1\n4.5,3.5,b,2\n",
        ",2022-02,,2022-01,TIME\np,2.5,,1.5,a\n,4.5,,3.5,b\n",
        "OBS_VALUE,TIME_PERIOD,geo\n1.5,2022-01,a\n2.5,2022-02,a\n3.5,2022-01,b\n4.5,2022-02,b\n",
        "OBS_VALUE,TIME_PERIOD,geo,DATAFLOW\n1.5,2022-01,a,X\n2.5,2022-02,a,X\n"
        "3.5,2022-01,b,X\n4.5,2022-02,b,X\n",
        "a,b,sasdate\n5,2,transform\n1.5,3.5,2022-01\n2.5,4.5,2022-02\n",
        "sasdate,a,b,by\ntransform,5,2,me\n2022-01,1.5,3.5,me\n2022-02,2.5,4.5,you\n",
    ],
)
def test_columns_in_any_order(read, text):
    expected = {"a": {"2022-01": 1.5, "2022-02": 2.5}, "b": {"2022-01": 3.5, "2022-02": 4.5}}
    assert read(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "Nr,Label,2022-01,2022-02 1/\n10,a,1.5,2.5\n20,b,3.5,4.5\n30,c,5.5,***\n",
        "Period,a,b,c\n,(1),(2),(3)\n2022-01,1.5,3.5,5.5\n2022-02,2.5,4.5,\n",
        "Products,a,b,c\nReference period,2002=100,,\n2022-01,1.5,3.5,5.5\n2022-02,2.5,4.5,F\n",
        "series,start,end,value\na,2022-01-01,2022-01-31,1.5\na,2022-02-01,2022-02-28,2.5\n"
        "b,2022-01-01,2022-01-31,3.5\nb,2022-02-01,2022-02-28,4.5\nc,2022-01-01,2022-01-31,5.5\n",
    ],
)
def test_numbering_units_and_spans_are_neither_names_nor_values(read, text):
    assert read(text) == {
        "a": {"2022-01": 1.5, "2022-02": 2.5},
        "b": {"2022-01": 3.5, "2022-02": 4.5},
        "c": {"2022-01": 5.5},
    }


def test_a_frequency_alone_is_no_name(read):
    text = "what,freq,date,value\nip,M,2022-01,1\nip,M,2022-02,2\nip,Q,2022Q1,3\nip,Q,2022Q2,4\n"
    assert list(read(text)) == ["ip_M", "ip_Q"]


def test_a_providers_legend_neither_blocks_nor_loses_series_in_silence(tmp_path):
    data = [["date", "a", "b"], ["2022-01", 1, 2], ["2022-02", 3, 4]]
    legend = [["Name", "Frequency"], ["a", "M"], ["b", "M"], ["elsewhere", "Q"]]
    save_workbook(tmp_path, {"Data": data, "Legend": legend[:3], "Sources": legend[:3]})
    assert list(read_panel(tmp_path).monthly) == ["a", "b"]
    save_workbook(tmp_path, {"Data": data, "Legend": legend})
    with pytest.warns(DataWarning, match="not taken as the series table.*lack elsewhere"):
        assert list(read_panel(tmp_path).monthly) == ["a", "b"]
    save_workbook(tmp_path, {"Data": data, "Legend": legend[:2]})
    with pytest.warns(DataWarning, match="taken as the series table, and leaves out b"):
        read_panel(tmp_path)


def test_the_toolbox_may_give_blocks_by_place_alone(tmp_path):
    def sheet(code, name, months):
        rows = [[f"01/{month:02}/2022", 100 + month] for month in months]
        return [["transfo", code], ["groups", 1], ["date", name], ["", "A title"], *rows]

    sheets = {"Quarterly": sheet(3, "q", (3, 6, 9)), "Monthly": sheet(2, "m", range(1, 10))}
    save_workbook(tmp_path, sheets | {"blocks": [[1, 1], [1, "0"]]})
    table = read_panel(tmp_path).series[["frequency", "transform", "blocks"]]
    assert table.T.to_dict("list") == {
        "q": ["Q", "dlog_annual", "block1"],
        "m": ["M", "diff", "block1 block2"],
    }


def test_two_cyrillic_words_are_not_taken_for_east_asian_ones(tmp_path):
    (tmp_path / "a.csv").write_text("date,Тоде Домиса\n2022-01,1\n", encoding="cp1251")
    assert list(series_of(tmp_path)) == ["Тоде Домиса"]


def test_a_stray_byte_does_not_garble_utf_8(tmp_path):
    text = "Source \0\ndate,Umsätze für Öl,Präzisionsgeräte in Süd\n2022-01,1,2\n"
    (tmp_path / "a.csv").write_bytes(text.encode().replace(b"\0", b"\xa9"))
    with pytest.warns(DataWarning, match="stray bytes"):
        assert list(read_panel(tmp_path).monthly) == ["Umsätze für Öl", "Präzisionsgeräte in Süd"]


def test_repeated_labels_are_told_apart_by_their_lines(read):
    text = "Line,,2022Q1,2022Q2\n1,Exports,1,2\n2, Goods,3,4\n3,Imports,5,6\n4, Goods,7,8\n"
    assert list(read(text)) == ["Exports", "2_Goods", "Imports", "4_Goods"]


def test_sheets_are_pieces_of_a_series_only_if_they_differ_just_in_years(tmp_path):
    early = [["date", "value"], ["2021-11", 1], ["2021-12", 2]]
    late = [["date", "value"], ["2022-01", 3], ["2022-02", 4]]
    save_workbook(tmp_path, {"Data 2021": early, "Data 2022": late})
    assert list(series_of(tmp_path)["value"].values()) == [1, 2, 3, 4]
    save_workbook(tmp_path, {"Mills": early, "Kiosks": late})
    assert list(series_of(tmp_path)) == ["Mills", "Kiosks"]


def test_files_that_are_joined_on_a_name_that_says_nothing_are_told(tmp_path):
    (tmp_path / "old.csv").write_text("date,value\n2021-11,1\n2021-12,2\n")
    (tmp_path / "new.csv").write_text("date,value\n2022-01,3\n2022-02,4\n")
    with pytest.warns(DataWarning, match="'value' is joined into one series"):
        assert list(read_panel(tmp_path)["value"]) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "cause", "option", "names"),
    [
        (
            "Line,2022Q1,2022Q2\n1,1.5,2.5\n2,1.6,2.6\n3,1.7,2.7\n",
            "names are only line numbers",
            {"name_column": 1},
            ["1", "2", "3"],
        ),
        (
            "date,cell,geo,value\n2022-01,c1,a,1\n2022-01,c2,b,2\n2022-02,c3,a,3\n2022-02,c4,b,4\n",
            "4 series of one value each",
            {"name_column": 3},
            ["a", "b"],
        ),
        (
            "?,101.5,102.5,103.5\n2022-02,1,2,3\n2022-03,4,5,6\n",
            "names look like values",
            {"name_row": 1},
            ["101.5", "102.5", "103.5"],
        ),
    ],
)
def test_the_last_look_names_a_cause_and_an_option_that_settles_it(
    read, text, cause, option, names
):
    with pytest.raises(InputError, match=f"{cause}.*--name-row, --name-column"):
        read(text)
    assert list(read(text, **option)) == names


@pytest.mark.parametrize(
    "header", ["series,when,freq,value", "id,stichtag,frequency,amount", "name,t,transform,obs"]
)
def test_a_long_table_with_columns_that_a_series_table_has_too(read, header):
    rows = "a,2021-01,M,1.5\na,2021-02,M,2.5\nb,2021Q1,Q,3.5\nb,2021Q2,Q,4.5\nc,2021-02,M,5.5\n"
    assert read(f"{header}\n{rows}") == {
        "a": {"2021-01": 1.5, "2021-02": 2.5},
        "b": {"2021Q1": 3.5, "2021Q2": 4.5},
        "c": {"2021-02": 5.5},
    }


@pytest.mark.parametrize(
    "text",
    [
        "date,a,date,b\n2020-02,1,2020Q1,7\n2020-03,2,2020Q2,8\n2020-04,3,,\n",
        "Title\n,a,,,b\n2020-02-29,1,,2020Q1,7\n2020-03-31,2,,2020Q2,8\n2020-04-30,3,,,\n",
        "date_q,b,date_m,a\n2020Q1,7,2020-02,1\n2020Q2,8,2020-03,2\n,,2020-04,3\n",
        "quarter,month,a,b\n2020Q1,2020-02,1,7\n2020Q1,2020-03,2,7\n2020Q2,2020-04,3,8\n",
        "month,quarter,b,a\n2020-02,2020Q1,,1\n2020-03,2020Q1,7,2\n2020-04,2020Q2,8,3\n",
    ],
)
def test_each_series_is_dated_by_its_own_column(read, text):
    assert read(text) == {
        "a": {"2020-02": 1, "2020-03": 2, "2020-04": 3},
        "b": {"2020Q1": 7, "2020Q2": 8},
    }


def test_a_note_of_when_values_came_out_does_not_date_them(read):
    text = "date,a,release date,b\n2020-01,1,2020-02-15,5\n2020-02,2,2020-03-15,6\n"
    assert read(text)["b"] == {"2020-01": 5, "2020-02": 6}


def countries(path, frequency, values):
    periods = pd.period_range("2020-01", periods=len(values), freq=frequency, name="date")
    pd.DataFrame(values, periods, ["North", "South"]).to_csv(path)


@pytest.mark.parametrize("frequency", "MQ")
def test_a_file_for_each_indicator(tmp_path, frequency):
    gdp, sales = 100 + np.random.default_rng(0).normal(size=(2, 24, 2)).cumsum(axis=1)
    countries(tmp_path / "gdp.csv", frequency, gdp)
    countries(tmp_path / "sales.csv", "M", sales)
    found = series_of(tmp_path)
    assert sorted(found) == ["gdp.North", "gdp.South", "sales.North", "sales.South"]
    assert list(found["gdp.South"].values()) == list(gdp[:, 1])
    (tmp_path / "series.csv").write_text("series\nsales.North\ngdp.South\n")
    assert list(series_of(tmp_path)) == ["sales.North", "gdp.South"]


@pytest.mark.parametrize("aggregation", [np.mean, np.sum])
def test_files_of_the_same_series_are_not_named_apart(tmp_path, aggregation):
    months = 100 + np.random.default_rng(0).normal(size=(24, 2)).cumsum(axis=0)
    countries(tmp_path / "fast.csv", "M", months)
    countries(tmp_path / "slow.csv", "Q", aggregation(months.reshape(8, 3, 2), axis=1))
    assert list(series_of(tmp_path)) == ["North", "South"]
    countries(tmp_path / "revised.csv", "M", months + 0.1)
    with pytest.raises(InputError, match="two values"):
        series_of(tmp_path)


def test_a_steady_series_stays_monthly_beside_a_column_of_quarters(read):
    rows = [f"2020-{m + 1:02},2020Q{m // 3 + 1},{m},{int(m > 5)}" for m in range(12)]
    assert len(read("\n".join(["date,quarter,a,step", *rows]))["step"]) == 12
