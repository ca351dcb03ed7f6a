import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj

MONTHS = pd.period_range("2000-01", "2019-12", freq="M")
SEASON = np.sin(2 * np.pi * MONTHS.month.to_numpy() / 12)
GROWTH, *NOISE = np.random.default_rng(1).normal(size=(8, len(MONTHS)))
ACTIVITY = pd.Series(100 * np.exp((0.2 + GROWTH).cumsum() / 100), MONTHS)


@pytest.fixture(scope="module")
def raw():
    monthly = pd.DataFrame(
        {
            "sales": ACTIVITY * np.exp(0.1 * SEASON),
            "balance": -(GROWTH + 0.3 * NOISE[0]).cumsum() + 8 * SEASON,
            "survey": 50 + NOISE[1],
            "prices": np.exp(NOISE[2].cumsum().cumsum() / 5000),
            "rate": 8 * np.exp(np.linspace(0, -4, len(MONTHS)) + 0.05 * NOISE[3].cumsum()),
            "spiky": NOISE[4] + 40 * np.isin(MONTHS.astype(str), ["2005-03", "2019-06"]),
            "constant": 1.0,
            "trend": np.arange(1.0, len(MONTHS) + 1),
            "empty": np.nan,
        }
    )
    monthly.loc["2008-02":"2008-04", "sales"] = monthly.loc[:"2001-05", "sales"] = np.nan
    gdp = ACTIVITY.groupby(MONTHS.asfreq("Q")).sum().to_frame("gdp")
    annual = ACTIVITY["2013":].groupby(lambda month: month.asfreq("Y")).sum().to_frame("short")
    return sj.Panel(monthly=monthly, quarterly=gdp, annual=annual)


@pytest.fixture(scope="module")
def prepared(raw):
    return sj.prepare(raw.until("2017-08"))


def test_simulated_series_get_the_treatment_that_made_them(prepared):
    table = prepared.series
    expected = {"sales": "dlog", "balance": "diff", "survey": "none", "prices": "dlog2"}
    expected |= {"spiky": "none", "gdp": "dlog"}
    assert table["transform"][list(expected)].to_dict() == expected
    assert "log" not in table.at["rate", "transform"]
    assert list(table.index[table["seasonal"]]) == ["sales", "balance"]
    assert list(table.index[~table["keep"]]) == ["constant", "trend", "empty"]
    assert table.at["short", "finding"] == "too short to test"


def test_adjustment_recovers_the_level_also_after_the_sample_and_keeps_gaps(raw, prepared):
    sales = prepared.apply(raw).panel["sales"]
    assert sales.isna().equals(raw["sales"].isna())
    assert np.log(sales / ACTIVITY).abs().max() < 0.02  # the pattern is 0.1 high


def test_outliers_are_flagged_and_left_in(raw, prepared):
    later = prepared.apply(raw)
    spikes = later.outliers.query("series == 'spiky'")
    assert spikes["period"].astype(str).tolist() == ["2005-03", "2019-06"]
    assert later.panel["spiky"].equals(raw["spiky"])


def test_screening_keeps_either_sign_across_frequencies(raw):
    result = sj.prepare(raw, target="gdp")
    assert list(result.panel.series.index) == ["sales", "balance", "gdp"]
    assert result.series.at["sales", "correlation"] > 0.9
    assert result.series.at["balance", "correlation"] < -0.8
    assert "overlap" in result.series.at["short", "finding"]


def test_accounts_keep_their_place_and_transform_and_a_published_total_can_be_the_target(raw):
    table = raw.series.loc[["sales", "survey", "spiky"]]
    table.loc["survey", ["side", "aggregation", "transform"]] = ["output", "sum", "dlog"]
    panel = raw.replace(series=table, gdp=raw.quarterly.set_axis(["GDP_EA"], axis=1))
    kept = sj.prepare(panel, target="GDP_EA").panel.series
    assert kept["transform"].to_dict() == {"sales": "dlog", "survey": "dlog"}


def test_steps_can_be_turned_off(raw):
    panel = raw.select(["sales", "spiky"])
    result = sj.prepare(panel, seasonal=False, difference=False, outliers=None)
    assert result.panel == panel
    assert result.outliers.empty


def test_later_values_change_nothing_before_them(raw, prepared):
    wild = raw.monthly
    wild.loc["2018-07":] *= 1000
    later = prepared.apply(raw.replace(monthly=wild))
    assert later.panel.until("2017-08") == prepared.panel
    assert later.panel.until("2018-06") == prepared.apply(raw.until("2018-06")).panel
    early = later.outliers[[period.year < 2017 for period in later.outliers["period"]]]
    assert early.to_numpy().tolist() == prepared.outliers.to_numpy().tolist()


def test_an_edited_table_replays_from_csv(raw, prepared, tmp_path):
    table = prepared.series.drop("rate")
    table.loc["sales", ["seasonal", "transform"]] = [False, "pct"]
    table.loc["survey", "keep"] = False
    path = tmp_path / "series.csv"
    table.to_csv(path)
    expected = prepared.apply(raw, series=table).panel
    assert expected["sales"].equals(raw["sales"])
    assert expected.series.at["sales", "transform"] == "pct"
    assert "survey" not in expected and "rate" not in expected
    for series in (path, pd.read_csv(path), pd.read_csv(path, index_col=0)):
        assert sj.prepare(raw, series=series).panel == expected


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_do_not_matter(raw, prepared, scale):
    panel = raw.until("2017-08")
    result = sj.prepare(panel.replace(monthly=panel.monthly * scale))
    columns = ["keep", "transform", "seasonal"]
    assert result.series[columns].equals(prepared.series[columns])
    assert_allclose(result.panel.monthly / scale, prepared.panel.monthly, rtol=1e-6)


def test_bad_input_is_named(raw, prepared, tmp_path):
    for message, call in {
        "Did you mean 'gdp'": lambda: sj.prepare(raw, target="gpd"),
        "'constant' is constant": lambda: sj.prepare(raw.select("constant"), target="constant"),
        "needs a Panel": lambda: sj.prepare(raw.monthly),
        "'maybe' under 'keep'": lambda: prepared.apply(
            raw, series=prepared.series.assign(keep="maybe")
        ),
        "'sales', which is not in the data": lambda: prepared.apply(raw.select("gdp")),
        "'sales' cannot be seasonally": lambda: prepared.apply(raw.until("2002")),
        "none.csv": lambda: prepared.apply(raw, series=tmp_path / "none.csv"),
    }.items():
        with pytest.raises(sj.InputError, match=message):
            call()


@pytest.mark.parametrize("name", ["chain_linked", "chain_linked_unadjusted"])
def test_only_unadjusted_gdp_is_found_seasonal(data_dir, name):
    data = pd.read_csv(data_dir / "eurostat-accounts" / f"{name}.csv", index_col=0)
    result = sj.prepare(sj.Panel(quarterly=data.filter(like="GDP_")))
    assert result.series["seasonal"].tolist() == [name.endswith("unadjusted")] * 5
    assert result.series["transform"].tolist() == ["dlog"] * 5
    assert not sj.prepare(result.panel).series["seasonal"].any()


def test_greece_is_prepared_from_bare_levels(data_dir):
    greece = sj.read_panel(data_dir / "greece")
    result = sj.prepare(sj.Panel(greece.monthly, greece.quarterly), target="GDP_EL")
    kept = result.series[result.series["keep"]]
    assert kept.at["GDP_EL", "transform"] == "dlog"
    assert result.panel["GDP_EL"].equals(greece["GDP_EL"])
    assert {"HFCE_EL", "IPMN_EL", "EMP_EL"} < set(kept.index)
    assert (kept["correlation"].abs() >= 0.4).all()
    assert kept["finding"].str.contains("unit root is not rejected").equals(kept["adf_p"] >= 0.05)
    assert not result.series["seasonal"].any()  # the source has adjusted them all
