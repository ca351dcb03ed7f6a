import numpy as np
import pandas as pd
import pytest

import ssmjax as sj
from ssmjax.realtime.scores import diebold_mariano

from .tiny import MODEL, run

pytestmark = pytest.mark.xdist_group("realtime")
ANSWERS = ["mean", "std", "model_std", "lower", "upper"]


def test_each_quarter_is_nowcast_on_the_20th_of_its_third_month(panel, test):
    table = test.forecasts
    assert table["period"].tolist() == list(pd.period_range("2018Q1", "2019Q2", freq="Q"))
    assert table["vintage"].tolist() == [
        q.asfreq("M").start_time.replace(day=20) for q in table["period"]
    ]
    assert table["horizon"].eq(0).all() and table["status"].eq("converged").all()
    growth = 100 * np.log(panel["gdp"]).diff()
    np.testing.assert_allclose(table["actual"], growth["2018Q1":"2019Q2"])
    expected = MODEL.fit(panel.as_of("2019-03-20")).nowcast("gdp", "2019Q1")
    np.testing.assert_allclose(
        table.loc[4, ["mean", "model_std"]].astype(float), [expected.mean, expected.std], rtol=1e-7
    )


def test_scores_are_those_of_the_tables(test):
    scores = test.scores().droplevel(["series", "horizon", "timing"])
    assert scores.index.tolist() == ["model", "no change", "historical mean", "ARIMA"]
    actual, mean = test.forecasts["actual"], test.forecasts["mean"]
    msfe = np.mean((actual - mean) ** 2)
    assert scores.at["model", "msfe"] == pytest.approx(msfe)
    assert scores.at["no change", "msfe_ratio"] == pytest.approx(np.mean(actual**2) / msfe)
    assert scores.at["no change", "dm"] == diebold_mariano(actual, 0 * mean, mean).statistic
    inside = actual.between(test.forecasts["lower"], test.forecasts["upper"])
    assert scores.at["model", "coverage"] == inside.mean()
    assert "6 converged" in repr(test) and "ARIMA" in repr(test)


@pytest.mark.parametrize(
    "options",
    [
        {"comparators": ["no change", "historical mean", "ARIMA"]},
        {"warm_start": True, "reestimate": 2, "outliers": 3, "prepare": {"seasonal": False}},
    ],
)
def test_nothing_looks_ahead(panel, options):
    day, rng = "2018-12-20", np.random.default_rng(1)
    known, changed = panel.as_of(day), {}
    for role in "monthly", "quarterly":
        frame = getattr(panel, role)
        later = getattr(known, role).reindex_like(frame).isna()
        changed[role] = frame.mask(later, frame * rng.uniform(1, 3, frame.shape))
    before, after = (run(data, **options) for data in (panel, panel.replace(**changed)))
    for name in "forecasts", "comparators":
        old, new = (getattr(t, name).drop(columns="actual") for t in (before, after))
        early = old["vintage"] <= day
        pd.testing.assert_frame_equal(old[early], new[early], check_exact=True)
    moved = (before.forecasts[ANSWERS] != after.forecasts[ANSWERS]).all(axis=1)
    assert moved.tolist() == [False] * 4 + [True] * 2


def test_horizons_days_and_several_series(panel, test):
    days = [(1, 31), (3, 20)]
    wide = run(panel, start="2019Q1", horizons=[-1, 0, 1], days=days, reestimate=None)
    table = wide.forecasts.set_index(["period", "horizon", "timing"]).sort_index()
    assert len(table) == 2 * 3 * 2 and len(wide.vintages) == 4 * 2
    first = table.loc[pd.Period("2019Q1")]
    assert first["vintage"].dt.strftime("%Y-%m-%d").tolist() == [
        *("2019-04-30", "2019-06-20", "2019-01-31", "2019-03-20", "2018-10-31", "2018-12-20")
    ]
    assert first.sort_values("vintage")["model_std"].is_monotonic_decreasing
    out = first.loc[-1, "month 3, day 20"]
    assert out["status"] == "published" and out["mean"] == out["actual"] and out["std"] == 0
    assert wide.scores()["count"].sort_index().tolist() == [2, 0, 2, 2, 2, 2]

    both = run(panel, series=["gdp", "e"], start="2019", reestimate=None).forecasts
    assert both.groupby("series")["period"].agg(lambda p: str(p.iloc[0])).tolist() == [
        "2019-01",
        "2019Q1",
    ]
    assert both["series"].value_counts().to_dict() == {"e": 6, "gdp": 2}


def test_a_rolling_window_forgets(panel):
    rolling = run(panel, window=114, start="2019Q2", end="2019Q4")
    starts = [str(fit.panel.monthly.index[0]) for fit in rolling.fits.values()]
    assert starts == ["2010-01", "2010-04", "2010-07"]


def test_real_vintages_are_scored_on_the_last_and_widened_by_their_own(panel, test):
    vintages = {f"{date:%Y-%m-%d}": fit.panel for date, fit in reversed(test.fits.items())}
    revised = panel.replace(quarterly=panel.quarterly**2)
    real = run(vintages | {"2020-12": revised})
    pd.testing.assert_frame_equal(real.forecasts[ANSWERS], test.forecasts[ANSWERS])
    np.testing.assert_allclose(real.forecasts["actual"], 2 * test.forecasts["actual"])
    assert run(vintages, actual=panel).forecasts["actual"].equals(test.forecasts["actual"])


def test_a_failure_is_a_row(panel, test):
    vintages = {date: fit.panel for date, fit in test.fits.items()}
    first, second = list(vintages)[:2]
    vintages[first] = panel.until("2010-02")
    vintages[second] = vintages[second].replace(quarterly=vintages[second].quarterly * np.nan)
    result = run(vintages, actual=panel, comparators="historical mean")
    assert result.forecasts["status"].tolist() == ["failed"] * 2 + ["converged"] * 4
    assert result.vintages["status"].tolist() == ["failed"] + ["converged"] * 5
    assert "left out" in result.forecasts.at[1, "message"]
    assert result.scores()["count"].tolist() == [4, 4]
    with pytest.raises(sj.FitError, match=r"No vintage gave a forecast.*fewer than three"):
        run({first: vintages[first]})


def test_gdp_and_the_componentwise_model(demo, demo_fit):
    names, model = ["GDP_DE", "FCE_DE"], sj.EuroMInd()
    test = sj.backtest(model, demo.panel, names, "2019Q4", "2019Q4", comparators="componentwise")
    expected = [demo_fit.nowcast(name, "2019Q4").mean for name in names]
    np.testing.assert_allclose(test.forecasts["mean"], expected, rtol=1e-9)
    own = demo.panel.select(demo.panel.series.query("area == 'DE'").index)
    apart = sj.EuroMInd(componentwise=True).fit(own)
    expected = [apart.nowcast(name, "2019Q4").mean for name in names]
    np.testing.assert_allclose(test.comparators["mean"], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"series": "GDP"}, "gdp"),
        ({"series": []}, "No series"),
        ({"series": 3}, "not a name"),
        ({"start": None}, "first period"),
        ({"start": "2019Q4"}, "backwards"),
        ({"start": "2025Q1", "end": "2026Q1"}, "ends in 2019Q4"),
        ({"start": "1990Q1"}, "no values published"),
        ({"days": 20}, "pairs"),
        ({"days": [(4, 1)]}, "from 1 to 3"),
        ({"horizons": 0.5}, "whole number"),
        ({"window": 2}, "window"),
        ({"prepare": "yes"}, "prepare must"),
        ({"comparators": "arma"}, "ARIMA"),
        ({"comparators": "componentwise"}, "aggregation"),
        ({"re_estimate": 2}, "reestimate"),
    ],
)
def test_bad_input(panel, options, message):
    with pytest.raises(sj.InputError, match=message):
        run(panel, **options)


def test_a_fit_is_refused_because_it_has_seen_the_future(panel, test):
    with pytest.raises(sj.InputError, match=r"fit\.model"):
        sj.backtest(test.fits[test.vintages.index[-1]], panel, "gdp", "2018Q1")
