"""Real downloads against a plain reading of each file, and folders of vintages."""

import csv

import numpy as np
import pandas as pd
import pytest

from ssmjax import DataWarning, InputError, read_panel, read_vintages


def rows(path, separator=","):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, delimiter=separator))


def cells(panel):
    return {
        (name, str(period)): value
        for name in panel.series.index
        for period, value in panel[name].dropna().items()
    }


def wide(names, body, date, first=1):
    return {
        (name, date(row)): float(cell.replace(",", "."))
        for row in body
        for name, cell in zip(names, row[first:], strict=False)
        if cell
    }


def destatis(path):
    header, *body = rows(path, ";")
    return wide(header[1:], body, lambda row: row[0])


def insee(path):
    _, codes, _, *body = rows(path, ";")
    return wide(codes[1:2], body, lambda row: row[0])


def fred(path):
    header, *body = rows(path)
    return wide(header[1:], body, lambda row: row[0][:7])


def ecb(path):
    header, *body = rows(path)
    keys = [title.rpartition("(")[2][:-1] for title in header[2:]]
    return wide(keys, body, lambda row: row[1], first=2)


def eurostat_tsv(path):
    header, *body = rows(path, "\t")
    return {
        (row[0].replace(",", "."), month.strip()): float(cell.split()[0])
        for row in body
        for month, cell in zip(header[1:], row[1:], strict=True)
        if cell[0] != ":"
    }


def eurostat_sdmx(path):
    body = rows(path)[1:]
    return {(f"NAMQ_10_GDP.{r[6]}", r[7].replace("-", "")): float(r[8]) for r in body if r[8]}


def fred_md(path):
    header, _, *body = rows(path)
    return wide(header[1:], body, lambda row: "{2}-{0:0>2}".format(*row[0].split("/")))


@pytest.mark.parametrize(
    ("name", "plain"),
    [
        ("as-delivered/destatis_umsatz_gastgewerbe.csv", destatis),
        ("as-delivered/insee_valeurs_mensuelles.csv", insee),
        ("as-delivered/fred_DEEPUINDXM.csv", fred),
        ("as-delivered/ecb_data_portal_quarterly.csv", ecb),
        ("as-delivered/eurostat_irt_lt_mcby_m.tsv", eurostat_tsv),
        ("as-delivered/eurostat_sdmx_namq_10_gdp.csv", eurostat_sdmx),
        ("fred-md/2020-02.csv", fred_md),
        ("fred-md/2020-05.csv", fred_md),
    ],
)
def test_every_value_of_a_download(data_dir, name, plain):
    assert cells(read_panel(data_dir / name)) == plain(data_dir / name)


def test_fred_md_brings_its_transforms(data_dir):
    path = data_dir / "fred-md" / "2020-05.csv"
    expected = {"INDPRO": "dlog", "UNRATE": "diff", "CPIAUCSL": "dlog2", "NONBORRES": "dpct"}
    table = pd.DataFrame({"transform": ["", "", "", "", "log"]}, [*expected, "RPI"])
    transforms = read_panel(path, series=table).series["transform"]
    assert transforms.to_dict() == expected | {"RPI": "log"}


@pytest.mark.parametrize("day", ["2016-06-29", "2016-12-16", "2016-12-23"])
def test_the_new_york_feds_workbooks_equal_their_csv_copies(data_dir, day):
    original = data_dir / "nyfed" / "original"
    plain = pd.read_csv(data_dir / "nyfed" / "vintages" / f"{day}.csv", index_col=0)
    everything = read_panel(original / f"{day}.xls")
    assert list(everything.quarterly) == ["GDPC1", "ULCNFB", "A261RX1Q020SBEA"]
    for name, column in plain.dropna(how="all", axis=1).items():
        ours, column = everything[name].dropna(), column.dropna()
        np.testing.assert_allclose(ours, column, rtol=1e-12)
        assert ours.index.equals(pd.DatetimeIndex(column.index).to_period(ours.index.freq))
    model = read_panel(original / f"{day}.xls", series=original / "Spec_US_example.xls")
    columns = ["frequency", "transform", "blocks", "description"]
    table = pd.read_csv(data_dir / "nyfed" / "series.csv", index_col=0)
    assert model.series[columns].to_dict("split") == table[columns].to_dict("split")


def test_the_euro_area_folder(data_dir):
    panel = read_panel(data_dir / "euro-area")
    for role in ("monthly", "quarterly", "gdp", "current_prices"):
        plain = pd.read_csv(data_dir / "euro-area" / f"{role}.csv", index_col=0)
        np.testing.assert_allclose(getattr(panel, role)[plain.columns], plain, rtol=1e-15)
    assert str(panel.as_of("2012-06-20").gdp.index[-1]) == "2012Q1"


@pytest.fixture
def vintages(tmp_path):
    (tmp_path / "series.csv").write_text("series,transform\na,diff\nlate,none\n")
    folder = tmp_path / "vintages"
    folder.mkdir()
    (folder / "us_20200415.csv").write_text("date,a,late,unused\n2020-01,2,5,0\n2020-02,3,6,0\n")
    (folder / "2020-02.csv").write_text("date,a\n2020-01,1\n")
    (folder / "2020-03-10").mkdir()
    (folder / "2020-03-10" / "monthly.csv").write_text("date,a\n2020-01,1.5\n")
    return folder


def test_vintages_come_in_order_with_the_same_series(vintages):
    panels = read_vintages(vintages)
    assert [f"{day:%F}" for day in panels] == ["2020-02-29", "2020-03-10", "2020-04-15"]
    assert [panel["a"].iloc[0] for panel in panels.values()] == [1, 1.5, 2]
    assert [panel["late"].count() for panel in panels.values()] == [0, 0, 2]
    assert all(list(panel.series["transform"]) == ["diff", "none"] for panel in panels.values())


def test_mistakes_among_vintages(vintages):
    with pytest.raises(InputError, match="lists 'b'"):
        read_vintages(vintages, series=pd.DataFrame(index=["a", "b"]))
    (vintages / "latest.csv").touch()
    with pytest.warns(DataWarning, match="no date in the name: latest.csv"):
        read_vintages(vintages)
    (vintages / "2020-04-15.csv").touch()
    with pytest.raises(InputError, match="both the vintage of 2020-04-15"):
        read_vintages(vintages)
    with pytest.raises(InputError, match="holds no vintages"):
        read_vintages(vintages / "2020-03-10")
