"""One simulated history of releases, in every layout, against the vintages that made it."""

import copy
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

from ssmjax import DataWarning, InputError, Panel, read_panel, read_vintages
from ssmjax.data.vintages import day_in_name, folder

DAYS = pd.to_datetime(["2021-01-29", "2021-02-26", "2021-04-29", "2021-05-27", "2021-07-29"])


def simulate(seed, withdraws=False):
    """Each series' triangle. `jobs` starts late, and with `withdraws` loses its first months."""
    rng = np.random.default_rng(seed)
    triangles = {}
    for name, frequency in {"gdp": "Q", "jobs": "M"}.items():
        periods = pd.period_range("2018-01", "2021-06", freq=frequency)
        values = 100 + rng.normal(1, 1, len(periods)).cumsum()
        columns = {}
        for day in DAYS[name == "jobs" :]:
            out = periods.end_time < day
            values[np.flatnonzero(out)[-2:]] += rng.normal(0, 0.1, 2)
            columns[day] = pd.Series(values.round(4), periods).where(out)
        triangles[name] = pd.DataFrame(columns)
    if withdraws:
        triangles["jobs"].iloc[:3, 2:] = np.nan
    return triangles


def check(vintages, triangles):
    assert list(vintages) == list(DAYS)
    for day, panel in vintages.items():
        assert set(panel.series.index) == set(triangles)
        for name, triangle in triangles.items():
            expected = triangle[day].dropna().to_dict() if day in triangle else {}
            assert panel[name].dropna().to_dict() == expected, (day, name)
        assert panel.series["frequency"].to_dict() == {"gdp": "Q", "jobs": "M"}


def releases(triangles, whole=False):
    """A row for each value that is new, changed or withdrawn; if `whole`, for each that stands."""
    rows = []
    for name, triangle in triangles.items():
        for period, values in triangle.iterrows():
            before = values.shift().fillna(-1)
            for day, value in values[
                values.notna() if whole else values.fillna(-1) != before
            ].items():
                rows.append((name, f"{period.start_time:%F}", f"{day:%F}", value))
    return pd.DataFrame(rows, columns=["series", "date", "released", "value"])


def real_time_periods(name, triangle, still):
    rows = releases({name: triangle})
    following = pd.to_datetime(rows.groupby("date")["released"].shift(-1))
    ends = (following - pd.Timedelta(days=1)).dt.strftime("%Y-%m-%d").fillna(still)
    columns = {"period_start_date": rows["date"], name: rows["value"]}
    columns |= {"realtime_start_date": rows["released"], "realtime_end_date": ends}
    return pd.DataFrame(columns).dropna()


def by_vintage(name, triangle):
    frame = triangle.rename(columns=lambda day: f"{name}_{day:%Y%m%d}")
    return frame.to_timestamp().rename_axis("observation_date")


TABLES = {
    "r.csv.gz": lambda rows, path: rows.to_csv(path, index=False),
    "r.csv.zip": lambda rows, path: rows.to_csv(path, index=False),
    "r.tsv": lambda rows, path: rows.to_csv(path, sep="\t", na_rep="NA"),
    "german.csv": lambda rows, path: rows.to_csv(path, sep=";", decimal=",", index=False),
    "titled.csv": lambda rows, path: path.write_text(f"Ours\n\n{rows.to_csv(index=False)}\nEnd"),
    "words.csv": lambda rows, path: rows.to_csv(path, index=False, na_rep="n/a"),
    "r.xlsx": lambda rows, path: rows.to_excel(path, index=False),
    "r.parquet": lambda rows, path: rows.to_parquet(path),
}


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(("seed", "file"), list(enumerate(TABLES)))
def test_a_table_of_releases_in_any_format_and_order(tmp_path, seed, file, whole):
    triangles = simulate(seed, withdraws=True)
    rows = releases(triangles, whole).sample(frac=1, random_state=seed)
    rows = rows.sample(frac=1, axis=1, random_state=seed)
    path = tmp_path / file
    TABLES[file](rows, path)
    vintages = read_vintages(path)
    check(vintages, triangles)
    with pytest.warns(DataWarning, match="holds 5 vintages .* last is read, that of 2021-07-29"):
        assert read_panel(path, series=vintages[DAYS[-1]].series).monthly.equals(
            vintages[DAYS[-1]].monthly
        )


def test_frames_with_other_headings_and_a_column_for_each_series():
    triangles = simulate(0)
    rows = releases(triangles, whole=True)
    other = rows.set_axis(["Indicator", "Period", "Vintage date", "OBS_VALUE"], axis=1)
    check(
        read_vintages(other.assign(unit="index", estimate=other["Vintage date"] + "x")), triangles
    )
    wide = rows.pivot(index=["date", "released"], columns="series", values="value").reset_index()
    check(read_vintages(wide), triangles)


@pytest.mark.parametrize("still", ["", ".", "9999-12-31", "last"])
def test_alfred_by_real_time_period(tmp_path, still):
    triangles = simulate(1, withdraws=True)
    for name, triangle in triangles.items():
        rows = real_time_periods(name, triangle, "2021-07-29" if still == "last" else still)
        with zipfile.ZipFile(tmp_path / f"{name}_1.zip", "w") as archive:
            archive.writestr("README.txt", "Series ID: X\nReal-Time Start 2021-01-29\n")
            archive.writestr("obs._by_real-time_period.csv", rows.to_csv(index=False))
    check(read_vintages(tmp_path), triangles)


def test_alfred_by_vintage_date_in_several_pieces(tmp_path):
    triangles = simulate(2, withdraws=True)
    for name, triangle in triangles.items():
        for piece in (triangle.iloc[:, :2], triangle.iloc[:, 2:]):
            path = tmp_path / f"{name}_2_Vintages_Starting_{piece.columns[0]:%Y_%m_%d}.txt"
            by_vintage(name, piece).to_csv(path, sep="\t", na_rep=".")
    check(read_vintages(tmp_path), triangles)
    check(read_vintages(sorted(tmp_path.iterdir())), triangles)


def test_alfred_with_only_new_and_revised_values(tmp_path):
    triangles = simulate(3)
    for name, triangle in triangles.items():
        changed = triangle.where(triangle != triangle.shift(axis=1))
        by_vintage(name, changed).to_csv(tmp_path / f"{name}.csv")
    with pytest.warns(DataWarning, match="leaves empty is taken as unchanged"):
        check(read_vintages(tmp_path), triangles)


def test_a_rebased_series_is_not_spliced_to_its_old_history(tmp_path):
    triangle = simulate(3)["gdp"].iloc[:, :2] * [1, 2]
    triangle.iloc[:2, 1] = np.nan
    triangle.to_csv(tmp_path / "gdp.csv")
    with pytest.warns(DataWarning, match="leaves empty is taken as withdrawn"):
        last = read_vintages(tmp_path / "gdp.csv")[DAYS[1]]
    assert last["gdp"].to_dict() == triangle[DAYS[1]].dropna().to_dict()


@pytest.mark.parametrize("turned", [False, True])
def test_triangles_are_named_by_file_or_sheet(tmp_path, turned):
    triangles = simulate(4, withdraws=True)
    (tmp_path / "files").mkdir()
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, triangle in triangles.items():
            frame = triangle.set_axis(triangle.index.astype(str)).iloc[::-1, ::-1]
            frame = frame.T if turned else frame
            frame.to_excel(book, sheet_name=name)
            frame.to_excel(tmp_path / "files" / f"{name}.xlsx")
    check(read_vintages(tmp_path / "book.xlsx"), triangles)
    check(read_vintages(tmp_path / "files"), triangles)
    with pytest.warns(DataWarning, match="The last is read"):
        panel = read_panel(tmp_path / "files")
    assert panel["gdp"].dropna().to_dict() == triangles["gdp"][DAYS[-1]].to_dict()


def test_a_vintage_named_by_its_month_or_quarter_counts_from_the_last_day(tmp_path):
    (tmp_path / "a.csv").write_text("DATE,OUT99Q4,OUT00Q1\n1999:Q2,1.5,1.6\n1999:Q3,2.5,2.5\n")
    (tmp_path / "b.csv").write_text("DATE,M199M12,M100M2\n1999:10,1.5,1.6\n1999:11,2.5,2.5\n")
    vintages = read_vintages(tmp_path)
    assert [f"{day:%F}" for day in vintages] == ["1999-12-31", "2000-02-29", "2000-03-31"]
    assert vintages["2000-02"]["M1"].tolist() == [1.6, 2.5]
    assert vintages["2000-02"]["OUT"].tolist() == [1.5, 2.5]


def test_columns_named_by_dates_need_not_be_vintages(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("date,loans_202001,loans_202002\n2020-01,1,50\n2020-02,2,51\n2020-03,3,52\n")
    assert list(read_panel(path).monthly) == ["loans_202001", "loans_202002"]
    by_vintage("gdp", simulate(0)["gdp"]).to_csv(path)
    chosen = pd.DataFrame(index=["gdp_20210129"])
    assert list(read_panel(path, series=chosen).quarterly) == ["gdp_20210129"]


def test_weekly_series_keep_their_days():
    weeks = pd.date_range("2021-01-02", periods=12, freq="7D")
    rows = pd.DataFrame({"date": weeks, "released": weeks + pd.Timedelta(days=5), "claims": 1.5})
    with pytest.warns(DataWarning, match="weekly values of claims"):
        panel = read_vintages(rows).as_of("2021-02-14")
    assert list(panel.weekly.index.to_timestamp()) == list(weeks[:6])


def test_the_table_beside_a_file_selects_and_describes(tmp_path):
    releases(simulate(0)).to_csv(path := tmp_path / "releases.csv", index=False)
    (tmp_path / "series.csv").write_text("series,transform\nJOBS,dlog\n")
    vintages = read_vintages(path)
    assert list(vintages) == list(DAYS[1:])
    assert vintages[DAYS[1]].series["transform"].to_dict() == {"JOBS": "dlog"}
    (tmp_path / "series.csv").write_text("series,transform\njob,dlog\n")
    with pytest.warns(DataWarning, match="not taken as the series table, since the data lack job"):
        read_vintages(path)
    with pytest.raises(InputError, match=r"lists 'job'.*Did you mean 'jobs'"):
        read_vintages(path, series=tmp_path / "series.csv")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,2020-01,2020-02-15,2", "row 4, column 4: .*two values .* 2020-02-15: 2 here and 1 at"),
        ("a,2020-02,soon,2", "row 4, column 3: 'soon' is not a date"),
        ("a,2020-02,,2", "row 4, column 3: '' is not a date"),
        ("a,2020-02,2020-03-15,high", "row 4, column 4: 'high' is not a number"),
        ("a,2020-02,2020-03-15,inf", "row 4, column 4: 'inf' is not a number"),
        ("a,2020-02,2020-03-15", "row 4 has fewer cells"),
        ("a,2020-02,2020-03-15,1,5", "row 4 has more cells"),
        (",2020-02,2020-03-15,2", "row 4, column 1: this row names no series"),
        ("a,2020Q2,2020-07-15,2", "dates of two frequencies"),
    ],
)
def test_mistakes_in_a_table_of_releases(tmp_path, row, message):
    text = "series,date,released,value\na,2020-01,2020-02-15,1\na,2020-01,2020-03-15,1.5\n"
    (tmp_path / "r.csv").write_text(f"{text}{row}\n")
    with pytest.raises(InputError, match=message):
        read_vintages(tmp_path / "r.csv")


def test_one_panel_is_not_vintages(tmp_path):
    (tmp_path / "a.csv").write_text("date,a\n2020-01,1\n")
    with pytest.raises(InputError, match=r"holds no vintages.*use read_panel"):
        read_vintages(tmp_path / "a.csv")


def test_a_folder_is_read_on_demand_from_any_working_directory(tmp_path, monkeypatch):
    (tmp_path / "days").mkdir()
    for month in range(1, 10):
        (tmp_path / "days" / f"2020-0{month}.csv").write_text(f"date,a\n2019-12,{month}\n")
    read, paths = folder.read_contents, []
    monkeypatch.setattr(folder, "read_contents", lambda *a: paths.append(a[0].stem) or read(*a))
    monkeypatch.chdir(tmp_path)
    vintages = read_vintages("days")
    monkeypatch.chdir(tmp_path / "days")
    assert len(vintages) == 9
    assert "2020-04" in vintages
    assert vintages["2020-03"] is vintages.as_of("2020-04-29")
    assert vintages["2020-03"]["a"].tolist() == [3]
    assert paths == ["2020-09", "2020-03"]
    with pytest.raises(InputError, match="No vintage was out by 2020-01-30"):
        vintages.as_of("2020-01-30")


@pytest.mark.parametrize(
    "use",
    [
        dict,
        copy.copy,
        lambda v: pickle.loads(pickle.dumps(v)),
        lambda v: dict(v.copy()),
        lambda v: {**v},
        lambda v: (dict(v | {1: 2}), {1: 2} | v),
        lambda v: (list(reversed(v.values())), list(reversed(v.items())), list(reversed(v))),
        lambda v: (v.get(DAYS[1]), v.get(3, 4), v.setdefault(DAYS[2]), v.setdefault(5, 6), len(v)),
        lambda v: (v.pop(DAYS[0]), v.pop(DAYS[0], None), v.popitem(), list(v)),
        lambda v: (isinstance(v, dict), v == {}, v != {}, DAYS[0] in v, None in v),
        lambda v: list(pd.Series(v)),
    ],
)
def test_vintages_behave_as_a_dict(use):
    rows = releases(simulate(0))
    lazy = read_vintages(rows)
    plain = {day: lazy[day] for day in lazy}
    assert all(isinstance(panel, Panel) for panel in plain.values())
    assert use(read_vintages(rows)) == use(plain)


@pytest.mark.parametrize(
    ("path", "day"),
    [
        ("data/us_20200415.csv.gz", "2020-04-15"),
        ("2020-04-15/", "2020-04-15"),
        ("2020-02.xlsx", "2020-02-29"),
        ("run_123456_2020.04.15.csv", "2020-04-15"),
        ("tracker 18 Dec 2026.xlsx", "2026-12-18"),
        ("data_April_3rd_2020.csv", "2020-04-03"),
        ("version 2 final 2020.csv", None),
        ("2020-04-15/latest.csv", None),
        ("2020-13-01.csv", None),
    ],
)
def test_the_day_in_a_name(path, day):
    assert day_in_name(path) == (day and pd.Timestamp(day))


def test_real_releases_against_pandas(data_dir):
    path = data_dir / "us-weekly" / "releases.csv.gz"
    vintages = read_vintages(path, series=path.with_name("series.csv"))
    rows = pd.read_csv(path, converters={"value": float}).sort_values("released", kind="stable")
    assert [f"{day:%F}" for day in vintages] == list(rows["released"].unique())
    for day in list(vintages)[::93]:
        known = rows[rows["released"] <= f"{day:%F}"].groupby(["series", "date"])["value"].last()
        for name in vintages[day].series.index:
            own = vintages[day][name].dropna()
            found = dict(zip(own.index.asfreq("M", "end").astype(str), own, strict=True))
            assert found == known.get(name, pd.Series()).to_dict()


def test_a_typed_table_with_units_a_total_and_slips_in_its_names(tmp_path):
    triangles = simulate(5)
    header, *rows = releases(triangles).to_csv(index=False).splitlines()
    rows[1], rows[-1] = rows[1].replace("gdp", "GDP"), rows[-1].replace("jobs", "jobs.")
    lines = [header, ",,,index", *rows[:5], ",,,", *rows[5:], "Total,,,1234.5"]
    (tmp_path / "r.csv").write_text("\n".join(lines))
    check(read_vintages(tmp_path / "r.csv"), triangles)


def test_days_of_release_as_a_spreadsheet_numbers_them(tmp_path):
    triangles = simulate(6)
    for name, triangle in triangles.items():
        serials = (triangle.columns - pd.Timestamp("1899-12-30")).days
        triangle.set_axis(serials, axis=1).to_csv(tmp_path / f"{name}.csv")
    check(read_vintages(tmp_path), triangles)
    assert len(read_panel(tmp_path / "gdp.csv").series) == len(DAYS)  # they could be codes
