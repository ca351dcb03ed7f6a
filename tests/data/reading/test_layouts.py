"""One small data set in many shapes, and the mistakes that must not pass in silence."""

import datetime
import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ssmjax import DataWarning, InputError, Panel, read_panel
from ssmjax.data import limits

CLEAN = "date,a,b\n2020-01,1.5,10\n2020-02,-2.5,\n2020-03,1234.5,30\n"
FRAME = pd.DataFrame(
    {"a": [1.5, -2.5, 1234.5], "b": [10, np.nan, 30]},
    pd.period_range("2020-01", periods=3, freq="M", name="date"),
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_panel(path, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "Title\nUpdated,2020-05-01\n\n" + CLEAN + "Total,1233.5,40\n1) Provisional\nSource: us\n",
        "sep=;\nMonat;a;b\n,;Index;Euro\nJan 2020;1,5;10\nFeb 2020;2,5-;.\nMrz 2020;1.234,5;30\n",
        'b,a,date\n10 p,1.5e0,1/31/2020\n: c,(2.5),2/29/2020\n30*,"1,234.5",3/31/2020\n',
        ",date,a,b,flag\n0,43831,1.5,10,A\n1,43862,−2.5,n/a,A\n2,43891,1 234.5,30,P\n",
        "date  a  b\n2020-01  1.5  10\n2020-02  -2.5  NA\n2020-03  1234.5  30\n",
        "year,month,a,b\n2020,1,1.5,10\n2020,2,-2.5,\n2020,3,1234.5,30\n",
        ";;a;b\n2020;Januar;1,5;10\n;Februar;-2,5;...\n;März;1234,5;30\n",
        "Title\nseries,2020M01,2020M02,2020M03\na,1.5,-2.5,1234.5\nb,10,..,30\nSource: us\n",
        "id,unit,date,value\na,%,202001,1.5\na,%,202002,-2.5\na,%,202003,1234.5\n"
        "b,EUR,202003,30\nb,EUR,202001,10\n",
        "date,geo,value\n2020-01,a,1.5\n2020-01,b,10\n2020-02,a,-2.5\n2020-03,a,1234.5\n"
        "2020-03,b,30\n",
        CLEAN + "2020-01,1.5,\n",
        "date,a,b\n20-01-31,1.5,10\n20-02-29,-2.5,\ndate,a,b\n20-03-31,1234.5,30\n",
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.encode("utf-16-le"),
    ],
)
def test_the_clean_files_result(read, text):
    panel = read(text)
    assert panel.select(sorted(panel.series.index)) == Panel(FRAME)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("date,a,b\n", "no dated rows"),
        ("<!DOCTYPE html><html>", "web page"),
        (b"PK\x03\x04broken", "damaged"),
        (CLEAN.partition("\n")[2], "without a header"),
        (CLEAN.replace("-2.5", "about 2"), r"data.csv, row 3, column 2 \('a'\): 'about 2' is not"),
        (CLEAN.replace("-2.5", "inf"), "'inf' is not a number"),
        (CLEAN.replace("-2.5", "2.5 m"), "'2.5 m' is not a number"),
        (CLEAN.replace("-2.5", '"2,5"'), "does not suit the decimal mark"),
        (CLEAN.replace("2020-01", "2020-13"), "row 2, column 1: '2020-13' is not a date"),
        (CLEAN.replace("2020-02", "Febuary"), "row 3, column 1: 'Febuary' is not a date"),
        (CLEAN.replace("2020-03", "20200-03"), "row 4, column 1: '20200-03' is not a date"),
        (CLEAN.replace("2020-03", "9020-03"), "row 4.*Correct the year"),
        (CLEAN.replace("2020-02", ""), "row 3, column 1: values have no date"),
        (CLEAN.replace("2020-02", '"2020-02'), "row 3: a quote is never closed"),
        (CLEAN + "2020-01,9,10\n", "row 5.*two values for 2020-01: 9 here and 1.5 at.*row 2"),
        (CLEAN.replace(",b", ",a"), "two values for 2020-01"),
        (CLEAN.replace(",b", ","), "'10' has no series name"),
        ("date;a\n2020-01;1.234\n2020-02;2.345\n", "could be 1.234 or 1234.*--decimal"),
        ("a,date,b,date\n1,2020-01,5,2020-02\n2,2020-02,6,2020-03\n", "second date in its row"),
        (CLEAN + "\ndate,c,d\n2020-04,1,2\n", "row 6, column 1: a second table starts here"),
        ("date,a\n2020-S1,1\n2020-S2,2\n", "row 2, column 1: '2020-S1' is not a date"),
        ("date,a\n15-01-01,1\n15-02-01,2\n", "could have the day or the month first, or the year"),
        ("date,a\n2019Q4,1\n2020-01,2\n2020-02,3\n", "both monthly and quarterly dates"),
    ],
)
def test_mistakes_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("-2.5,", "-2.5"), "row 3 has 2 cells where most rows have 3"),
        (CLEAN + "Latest,1,2\n", "'Latest' is not a date"),
        (CLEAN + "2020,1233.5,40\n", "annual values of '.' are left out"),
        ("date,a,b,by\n2020-01,1.5,10,me\n2020-02,-2.5,,\n2020-03,1234.5,30,\n", "only text: 'by'"),
        (("Données\n" + CLEAN).encode("cp1252"), "read as cp1252"),
    ],
)
def test_assumptions_are_told(read, text, message):
    with pytest.warns(DataWarning, match=message):
        assert read(text) == Panel(FRAME)


def test_options_settle_what_is_open(read):
    text = "date;Česko\n01/03/2020;1.234\n01/03/2021;2.345\n".encode("cp1250")
    panel = read(text, decimal=",", dayfirst=True, encoding="cp1250")
    assert panel.annual.to_dict("list") == {"Česko": [1234, 2345]}


def test_a_number_that_may_mean_missing_is_pointed_out(read):
    with pytest.warns(DataWarning, match="row 3.*-999 is read as a number"):
        read(CLEAN.replace("-2.5", "-999"))


@pytest.mark.parametrize("month", [0, 1, 2])
def test_quarters_in_any_month_of_a_monthly_sheet(read, month):
    rows = [f"2020-{m + 1:02},{m},{m // 3 + 10 if m % 3 == month else ''}" for m in range(12)]
    panel = read("\n".join(["date,m,q", *rows]))
    assert panel["q"].to_dict() == {pd.Period(f"2020Q{q + 1}"): q + 10 for q in range(4)}
    assert list(panel.monthly) == ["m"]


def test_years_down_and_quarters_across_are_one_series(read):
    panel = read("Year,Q1,Q2,Q3,Q4\n2019,1,2,3,4\n2020,5,6,,\n")
    assert list(panel.quarterly["data"].dropna()) == [1, 2, 3, 4, 5, 6]
    assert list(read("Year,M1,M2,M3\n2019,1,2,3\n2020,5,6,7\n").annual) == ["M1", "M2", "M3"]


def test_two_header_rows_make_one_name(read):
    panel = read(",DE,,FR,\ndate,ip,cpi,ip,cpi\n2020-01,1,2,3,4\n2020-02,5,6,7,8\n")
    assert panel.monthly.iloc[0].to_dict() == {"DE_ip": 1, "DE_cpi": 2, "FR_ip": 3, "FR_cpi": 4}


def test_eurostats_two_formats_agree(read):
    tsv = "freq,unit,geo\\TIME_PERIOD\t2020-Q1 \t2020-Q2 \n"
    tsv += "Q,I21,AT\t1.125 bp\t: @C\nQ,I21,BE\t3 n\t4 \n"
    rows = ["AT,2020-Q1,1.125,bp", "AT,2020-Q2,,c", "BE,2020-Q1,3,n", "BE,2020-Q2,4,"]
    sdmx = "DATAFLOW,LAST UPDATE,freq,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n" + "".join(
        f"ESTAT:X(1.0),05/03/26 11:00:00,Q,I21,{row}\n" for row in rows
    )
    assert read(tsv) == read(sdmx)
    assert read(tsv).quarterly.iloc[0].to_dict() == {"Q.I21.AT": 1.125, "Q.I21.BE": 3}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_a_panel_folder(tmp_path):
    path = workbook(
        tmp_path / "book.xlsx",
        Notes=[["Updated", datetime.date(2020, 5, 1)], ["Version", 3]],
        Monthly=[[], [None, "Date", "IP"], *([None, datetime.date(2020, m, 1), m] for m in (1, 2))],
        GDP=[["quarter", "GDP_DE"], ["2020Q1", "5,5"], ["2020Q2", "#N/A"]],
        Series=[["Series", "Transform"], ["gdp_de", "DLOG"], ["ip", 2]],
    )
    panel = read_panel(path)
    assert panel.series["transform"].to_dict() == {"gdp_de": "dlog", "ip": "diff"}
    assert (list(panel["ip"]), list(panel["gdp_de"].dropna())) == ([1, 2], [5.5])
    assert list(read_panel(path, sheet="monthly").series.index) == ["IP"]
    with pytest.raises(InputError, match="Did you mean 'Monthly'"):
        read_panel(path, sheet="montly")


def test_spreadsheet_errors_and_unsaved_formulas_do_not_pass_as_missing(tmp_path):
    rows = [["date", "a"], ["2020-01", 1], ["2020-02", "#DIV/0!"]]
    with pytest.raises(InputError, match=r"sheet 'x', row 3, column 2.*#DIV/0!"):
        read_panel(workbook(tmp_path / "a.xlsx", x=rows))
    with pytest.warns(DataWarning, match="without a saved result, as in B3"):
        read_panel(workbook(tmp_path / "b.xlsx", x=[*rows[:2], ["2020-02", "=B2+1"]]))


def test_parquet_frames_and_archives(tmp_path):
    FRAME.to_parquet(tmp_path / "wide.parquet")
    long = FRAME.to_timestamp().melt(ignore_index=False).reset_index()
    long.to_parquet(tmp_path / "long.parquet")
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.writestr("about.csv", "unit;index\nbase;2015\n")
        archive.writestr("values.csv", CLEAN)
    for source in (*tmp_path.iterdir(), long, FRAME):
        assert read_panel(source) == Panel(FRAME), source


def test_files_merge_by_series_and_by_date(tmp_path):
    for name, part in {"1": FRAME[["a"]][:2], "2": FRAME[["a"]][1:], "3": FRAME[["b"]]}.items():
        part.to_csv(tmp_path / f"{name}.csv")
    assert read_panel(sorted(tmp_path.iterdir())) == read_panel(tmp_path) == Panel(FRAME)
    (FRAME + 1).to_csv(tmp_path / "4.csv")
    with pytest.raises(InputError, match=r"4\.csv, row 2.*1\.csv, row 2"):
        read_panel(tmp_path)


def test_the_table_in_a_dialect_selects_series(tmp_path):
    (tmp_path / "Monthly.CSV").write_text(CLEAN.replace(",10", ",broken"))
    (tmp_path / "extra.tsv").write_text("date\tq\n2020Q1\t7\n")
    table = "My model\n\nTransform;SERIES;Delay\nDiff; A ;30 days\n;q;\nSource: me\n"
    (tmp_path / "series.csv").write_text(table, encoding="utf-16")
    series = read_panel(tmp_path).series
    assert series[["frequency", "transform", "delay"]].T.to_dict("list") == {
        "A": ["M", "diff", 30],
        "q": ["Q", "", 0],
    }


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("series,transform\na,dlgo\n", r"series.csv, row 2, column 'transform'.*mean 'dlog'"),
        ("series,transform\naa,dlog\n", r"series.csv lists 'aa'.*Did you mean 'a'"),
        ("series\na\n\na\n", "row 4: 'a' is listed twice"),
        ("series,blocks\na,global,real\n", "'real' has no heading"),
        ("what,how\na,dlog\n", "no column 'series'"),
    ],
)
def test_mistakes_in_the_table(tmp_path, table, message):
    (tmp_path / "monthly.csv").write_text(CLEAN)
    (tmp_path / "series.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        read_panel(tmp_path)


def test_a_missing_file_gets_a_suggestion(tmp_path):
    (tmp_path / "monthly.csv").write_text(CLEAN)
    with pytest.raises(InputError, match=r"does not exist. Did you mean 'monthly\.csv'"):
        read_panel(tmp_path / "montly.csv")


def test_limits(read, tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "stray.xlsx")
    with pytest.raises(InputError, match="17,179,869,184 cells, beyond the limit"):
        read_panel(tmp_path / "stray.xlsx")
    with pytest.raises(InputError, match="beyond the limit"):
        read("date" + "," * 10_000 + "\n2020-01,1" * 5_000)
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    with pytest.raises(InputError, match="more than the limit"):
        read(gzip.compress(CLEAN.encode() * 1000))
    monkeypatch.setattr(limits, "SERIES", 1)
    with pytest.raises(InputError, match="beyond the limits"):
        read(CLEAN)
