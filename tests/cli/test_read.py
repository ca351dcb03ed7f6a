import pandas as pd
import pytest
from click.testing import CliRunner

from ssmjax import read_panel
from ssmjax.cli import main


def read(*arguments):
    return CliRunner().invoke(main, ["read", *map(str, arguments)])


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("Monat;q;=a\n01.01.2020;1,5;1\n01.02.2020;;-2\n01.04.2020;2,5;3\n")
    return path


def test_tidy_output_is_formula_safe_and_reads_back(path):
    result = read(path)
    assert result.stdout.splitlines() == [
        "series,frequency,date,value",
        *("'=a,M,2020-01,1.0", "'=a,M,2020-02,-2.0", "'=a,M,2020-04,3.0"),
        *("q,Q,2020Q1,1.5", "q,Q,2020Q2,2.5"),
    ]
    path.write_text(result.stdout)
    assert read(path).stdout == result.stdout


def test_table_and_folder(path, tmp_path):
    assert read(path, "--table").stdout.splitlines()[1] == "q,Q,,,,0,,,,1"
    assert read(path, "--out", tmp_path / "panel").exit_code == 0
    assert read_panel(tmp_path / "panel") == read_panel(path)
    assert read(path, "--out", path / "panel").exit_code == 2


def test_bad_input_is_one_message(path):
    result = read(path, "--month-first")
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)


def test_a_specification_alone_prints_its_table(data_dir):
    lines = read(data_dir / "nyfed" / "original" / "Spec_US_example.xls").stdout.splitlines()
    assert len(lines) == 26
    assert lines[3].startswith("GDPC1,Q,pct_annual,,global real,")


def test_every_sheet_that_is_named_is_read(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        for name in "abc":
            frame = pd.DataFrame({"date": ["2020-01", "2020-02"], name: [1.5, 2.5]})
            frame.to_excel(book, sheet_name=name, index=False)
    rows = read(path, "--sheet", "a", "--sheet", "C").stdout.splitlines()[1:]
    assert [row[0] for row in rows] == list("aacc")
    assert "has no sheet 'd'" in read(path, "--sheet", "a", "--sheet", "d").stderr
