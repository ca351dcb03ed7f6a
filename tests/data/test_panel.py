import json
import pickle

import numpy as np
import pandas as pd
import pytest

from ssmjax import DataWarning, InputError, Panel, read_panel

MONTHS = pd.period_range("2019-01", "2020-12", freq="M", name="date")
QUARTERS = pd.period_range("2019Q1", "2020Q4", freq="Q", name="date")


def frame(index, *names):
    values = np.random.default_rng(len(index)).uniform(1, 2, (len(index), len(names)))
    return pd.DataFrame(values, index, list(names))


def table(**rows):
    return pd.DataFrame.from_dict(rows, orient="index").reindex(list(rows))


@pytest.fixture
def panel():
    return Panel(
        frame(MONTHS, "survey", "output"),
        frame(QUARTERS, "VA_DE", "wages"),
        frame(pd.period_range("2019", "2020", freq="Y"), "=stock"),
        table(
            VA_DE={"transform": "dlog", "delay": 65, "area": "DE", "side": "output"},
            output={"transform": 5, "delay": 45, "note": "007"},
            survey={"delay": -5, "blocks": ["global", "soft"]},
            wages={"delay": 100, "area": "NA", "sign": -1, "blocks": "Global"},
            **{"=stock": {"delay": 200, "aggregation": "Last"}},
        ),
        gdp=frame(QUARTERS, "GDP_DE", "GDP_FR"),
        current_prices=frame(QUARTERS, "VA_DE"),
    )


def test_the_table_is_canonical_and_orders_the_data(panel):
    assert list(panel.series.columns) == [
        *("frequency", "transform", "aggregation", "blocks", "delay"),
        *("area", "component", "side", "sign", "note"),
    ]
    assert list(panel.series.loc["output"]) == ["M", "dlog", "", "", 45, "", "", "", 1, "007"]
    assert list(panel.series["blocks"]) == ["", "", "global soft", "global", ""]
    assert panel.series.at["wages", "area"] == "NA"
    assert list(panel.monthly) == ["output", "survey"]
    assert "monthly: 2 series, 2019-01 to 2020-12" in repr(panel)


def test_a_panel_cannot_be_changed(panel):
    before = pickle.loads(pickle.dumps(panel))
    for part in (panel.monthly, panel.series):
        part.iloc[0, 0] = part.iloc[2, 0] if part.shape[1] > 2 else 0.0
    with pytest.raises(AttributeError):
        panel.monthly = None
    assert panel == before
    source = frame(MONTHS, "a")
    built = Panel(source)
    source.iloc[0, 0] = -1
    assert built["a"].iloc[0] > 0


@pytest.mark.parametrize(
    "index",
    [
        MONTHS.to_timestamp(),
        MONTHS.to_timestamp(how="end"),
        MONTHS.to_timestamp().tz_localize("Europe/Berlin"),
        MONTHS.astype(str),
        MONTHS.strftime("%YM%m"),
        MONTHS.to_timestamp().date,
        MONTHS.year * 100 + MONTHS.month,
    ],
)
def test_any_usual_date_index_in_any_order(index):
    clean = frame(MONTHS, "a")
    assert Panel(clean.set_axis(index).iloc[::-1]) == Panel(clean)


def test_gaps_a_date_column_and_quarters_on_a_monthly_calendar():
    clean = frame(MONTHS, "a")
    assert Panel(clean.reset_index()) == Panel(clean)
    assert Panel(clean.drop(MONTHS[3]))["a"].isna().tolist() == [i == 3 for i in range(24)]
    mixed = clean.assign(q=clean["a"].iloc[1::3])
    quarterly = Panel(mixed, series=table(a={}, q={"frequency": "quarterly"}))["q"]
    np.testing.assert_array_equal(quarterly, clean["a"].iloc[1::3])
    assert quarterly.index.equals(QUARTERS)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({}, "no series"),
        ({"monthly": np.ones((3, 2))}, "must be a pandas DataFrame"),
        ({"monthly": pd.DataFrame({"a": [1.0, 2.0]})}, "row 1: '0' is not a date"),
        ({"monthly": frame(QUARTERS, "a")}, "go in `quarterly`"),
        ({"quarterly": frame(MONTHS, "a")}, "two values for 2019Q1"),
        ({"monthly": frame(MONTHS, "a", "a")}, "two columns named 'a'"),
        ({"monthly": frame(MONTHS, "a"), "quarterly": frame(QUARTERS, "a")}, "both monthly and"),
        ({"monthly": frame(MONTHS, "a") * np.inf}, "'a' is infinite at 2019-01"),
        ({"monthly": frame(MONTHS, "a").assign(b="text")}, "'b' has 'text' at 2019-01"),
        ({"quarterly": frame(QUARTERS, "a"), "series": table(a={"frequency": "M"})}, "its dates"),
        ({"monthly": frame(MONTHS, "output"), "series": table(outptu={})}, "mean 'output'"),
        ({"monthly": frame(MONTHS, "a"), "series": table(a={"transform": "dlgo"})}, "mean 'dlog'"),
        ({"monthly": frame(MONTHS, "a"), "series": table(a={"delay": 1.5})}, "whole number"),
        ({"monthly": frame(MONTHS, "a"), "series": table(a={"sign": 2})}, "not a valid sign"),
    ],
)
def test_bad_input(parts, message):
    with pytest.raises(InputError, match=message):
        Panel(**parts)


def test_a_misspelt_heading_is_pointed_out():
    with pytest.warns(DataWarning, match="Did you mean 'transform'"):
        Panel(frame(MONTHS, "a"), series=table(a={"transfrom": "dlog"}))


def test_until_and_since_keep_whole_periods(panel):
    cut = panel.until("2020-05").since("2019-02")
    assert (str(cut.monthly.index[0]), str(cut.monthly.index[-1])) == ("2019-02", "2020-05")
    for part in (cut.quarterly, cut.gdp, cut.current_prices):
        assert part.index.equals(QUARTERS[1:5])
    assert cut.annual.shape == (0, 1)
    assert cut.series.equals(panel.series)
    with pytest.raises(InputError, match="no values until 2001: it covers 2019-01 to 2020-12"):
        panel.until("2001")


def test_as_of_is_the_definition_cell_by_cell(panel):
    delays = panel.series["delay"].to_dict()
    for day in pd.date_range("2019-02-01", "2021-08-01", freq="13D"):
        vintage = panel.as_of(day)
        for name, delay in (delays | {"GDP_DE": 65, "GDP_FR": 100}).items():
            full = panel[name]
            is_out = full.index.end_time.normalize() + pd.Timedelta(days=delay) <= day
            assert vintage[name].dropna().equals(full[is_out])
        assert vintage.current_prices.index.equals(vintage["VA_DE"].dropna().index)


def test_a_value_is_known_on_the_day_of_its_release(panel):
    assert str(panel.as_of("2020-06-04")["VA_DE"].last_valid_index()) == "2020Q1"
    assert str(panel.as_of("2020-06-03")["VA_DE"].last_valid_index()) == "2019Q4"


def test_default_delays_repeat_the_ragged_edge_every_month():
    data = frame(MONTHS, "a", "b", "c")
    data.iloc[-1:, 1] = data.iloc[-3:, 2] = np.nan
    panel = Panel(data, frame(QUARTERS[:-1], "q"))
    assert panel.as_of("2020-12") == panel
    for month in MONTHS[6:]:
        edge = panel.as_of(month).monthly.apply(pd.Series.last_valid_index)
        assert list(edge) == [month, month - 1, month - 3]


def test_select_and_replace(panel):
    assert list(panel.select(["wages", "survey"]).series.index) == ["wages", "survey"]
    with pytest.raises(InputError, match="Did you mean 'wages'"):
        panel.select("wage")
    hidden = panel.replace(
        monthly=panel.monthly[["survey"]], quarterly=panel.quarterly.assign(output=1.0, new=2.0)
    )
    assert list(hidden.series.loc["output"].iloc[:2]) == ["Q", "dlog"]
    assert list(hidden.series.loc["new"].iloc[:2]) == ["Q", ""]
    assert panel.replace() == panel
    with pytest.raises(InputError, match="Did you mean 'monthly'"):
        panel.replace(montly=None)


def test_transformed(panel):
    values = panel.transformed()
    np.testing.assert_allclose(values["Q"]["VA_DE"], 100 * np.log(panel["VA_DE"]).diff())
    assert values["M"]["survey"].equals(panel["survey"])


def test_a_written_folder_reads_back_exactly(panel, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    early, sparse = (
        panel.as_of("2019-02-20"),
        panel.replace(monthly=panel.monthly.iloc[::3].reindex(MONTHS)),
    )
    for version in (panel, early, sparse, panel.select("survey").replace(gdp=None)):
        version.write(tmp_path)
        assert read_panel(tmp_path) == version
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_failed_write_leaves_the_earlier_panel(panel, tmp_path, monkeypatch):
    panel.write(tmp_path / "old")
    to_csv = pd.DataFrame.to_csv

    def fail_last(frame, **options):
        if "transform" in frame:
            raise OSError("disk full")
        return to_csv(frame, **options)

    monkeypatch.setattr(pd.DataFrame, "to_csv", fail_last)
    for name in ("old", "new"):
        with pytest.raises(OSError, match="disk full"):
            panel.until("2019").write(tmp_path / name)
    assert read_panel(tmp_path / "old") == panel
    assert [path.name for path in tmp_path.iterdir()] == ["old"]


def test_assumed_delays_stay_known_until_they_are_stated(panel, tmp_path):
    assert panel.assumed_delays == {}
    data = frame(MONTHS, "a", "b", "c")
    data.iloc[-2:, 1] = np.nan
    own = Panel(data, series=table(a={}, b={}, c={"delay": 0}))
    expected = {"a": 0, "b": 46}
    own.until("2019").write(tmp_path)  # its straight edge would suggest other delays
    for version in (
        *(own, own.since("2020"), own.as_of("2020-06"), own.select(["c", "b", "a"])),
        *(own.replace(monthly=data + 1), own.replace(series=own.series), read_panel(tmp_path)),
    ):
        assert version.assumed_delays == expected
        assert list(version.series) == list(own.series)
    assert own.replace(series=own.series.assign(delay=[30, 46, 0])).assumed_delays == {"b": 46}
    assert Panel(data, series=own.series).assumed_delays == {}
    path = tmp_path / "series.csv"
    path.write_text(path.read_text().replace("b,M,,,,46", "b,M,,,,50"))
    assert read_panel(tmp_path).assumed_delays == {"a": 0}


@pytest.mark.parametrize(
    "label", [np.inf, -np.inf, "inf", 10**400, 1j, {"a": 1}, b"x", pd.Timestamp(0), "\udc80"]
)
def test_any_label_can_be_saved(label, tmp_path):
    labels = pd.DataFrame({"weight": [label, 1.5]}, ["a", "b"], dtype=object)
    own = Panel(frame(MONTHS, "a", "b"), series=labels)
    cells = own.series["weight"].tolist()
    assert json.loads(json.dumps(cells, allow_nan=False)) == cells
    own.write(tmp_path)
    assert read_panel(tmp_path) == own
