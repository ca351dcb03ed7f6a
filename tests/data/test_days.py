"""Daily and weekly series, against pandas' own resampling."""

import numpy as np
import pandas as pd
import pytest

from ssmjax import DataWarning, DynamicFactor, InputError, Panel, load, read_panel

pytestmark = pytest.mark.filterwarnings("ignore:.*(averaged to months|Left out of the)")


def walk(start, end, frequency="B", name="x"):
    days = pd.date_range(start, end, freq=frequency)
    return pd.DataFrame({name: np.random.default_rng(0).normal(size=len(days)).cumsum()}, days)


def table(**columns):
    return pd.DataFrame(columns, ["x"])


def months(panel):
    return list(panel["x"].dropna().index.astype(str))


@pytest.mark.parametrize("aggregation", ["mean", "sum", "last"])
@pytest.mark.parametrize(("role", "step"), [("daily", "B"), ("daily", "D"), ("weekly", "W-SAT")])
def test_whole_months_in_a_panel_and_in_a_file(aggregation, role, step, tmp_path):
    frame = walk("2021-01-01", "2021-06-09", step)
    with pytest.warns(DataWarning, match=r"unfinished: 2021-06 \(x\)"):
        panel = Panel(**{role: frame}, series=table(aggregation=aggregation))
    expected = frame["x"].resample("ME").agg(aggregation).to_period()[:-1]
    assert panel["x"].to_dict() == pytest.approx(expected.to_dict(), rel=1e-13)
    assert getattr(panel, role)["x"].tolist() == frame["x"].tolist()
    frame.to_csv(tmp_path / "download.csv", date_format="%d/%m/%Y")
    assert read_panel(tmp_path / "download.csv", series=table(aggregation=aggregation)) == panel
    assert Panel(frame, series=table(aggregation=aggregation)) == panel
    panel.write(tmp_path / "panel")
    assert read_panel(tmp_path / "panel") == panel


@pytest.mark.parametrize("step", ["B", "D", "W-FRI"])
def test_as_of_any_day_has_only_what_was_out_and_only_whole_months(step):
    frame = walk("2020-10-01", "2021-06-30", step)
    panel = Panel(frame, series=table(aggregation="sum", delay=2))
    last_days = frame.index.to_series().groupby(frame.index.to_period("M")).max()
    for day in pd.date_range("2021-01-25", "2021-03-08"):
        cut, edge = panel.as_of(day), day - pd.Timedelta(days=2)
        days = cut.weekly if step == "W-FRI" else cut.daily
        assert days["x"].tolist() == frame["x"][:edge].tolist()
        assert cut["x"].to_dict() == panel["x"][last_days <= edge].to_dict(), day


def test_a_month_that_ends_in_a_holiday_is_whole_once_it_is_over():
    panel = Panel(daily=walk("2021-03-01", "2021-06-15").drop("2021-05-31"), series=table(delay=0))
    assert months(panel.as_of("2021-05-30"))[-1] == "2021-04"
    assert months(panel.as_of("2021-05-31"))[-1] == "2021-05"


def test_months_that_lack_many_days_are_left_out_and_named():
    frame = walk("2021-01-20", "2021-04-30").drop(pd.bdate_range("2021-03-03", "2021-03-26"))
    with pytest.warns(DataWarning, match=r"incomplete: 2021-01 \(x\), 2021-03 \(x\)"):
        assert months(Panel(daily=frame)) == ["2021-02", "2021-04"]
    every_day = walk("2021-01-01", "2021-02-28", "D").drop("2021-01-15")
    assert months(Panel(daily=every_day, series=table(aggregation="sum"))) == ["2021-02"]
    assert months(Panel(daily=every_day)) == ["2021-01", "2021-02"]


def test_one_file_with_days_weeks_months_and_quarters(tmp_path):
    steps = {"d": "B", "w": "W-SAT", "m": "MS", "q": "QS"}
    parts = [walk("2021-01-01", "2021-12-31", step, name) for name, step in steps.items()]
    wide = pd.concat(parts, axis=1, sort=True).rename_axis("date")
    wide.to_csv(tmp_path / "wide.csv")
    wide.melt(ignore_index=False).dropna().to_csv(tmp_path / "long.csv")
    panel = read_panel(tmp_path / "wide.csv")
    frames = panel.daily, panel.weekly, panel.monthly, panel.quarterly
    assert [list(frame) for frame in frames] == [["d"], ["w"], ["d", "w", "m"], ["q"]]
    assert panel.monthly.count().tolist() == [12, 12, 12]
    assert read_panel(tmp_path / "long.csv") == panel


def test_replacing_days_months_or_the_aggregation_leaves_no_stale_values():
    frame = walk("2021-01-01", "2021-04-30")
    panel, sums = Panel(daily=frame), Panel(daily=frame, series=table(aggregation="sum"))
    assert panel.replace(series=sums.series) == sums
    assert panel.replace(daily=2 * frame[:"2021-03-10"])["x"].tolist() == list(2 * panel["x"][:2])
    edited = panel.replace(monthly=panel.monthly + 1)
    assert edited["x"].tolist() == list(panel["x"] + 1) and edited.daily.empty
    assert panel.until("2021-02").daily.index[-1] == pd.Period("2021-02-26")
    assert panel.since("2021-02").daily.index[0] == pd.Period("2021-02-01")


def test_a_fit_keeps_its_days_and_a_month_is_news_once_it_is_whole(tmp_path):
    days = walk("2015-01-01", "2021-06-30")
    means = days["x"].resample("ME").mean()
    noise = np.random.default_rng(1).normal(size=(len(means), 2))
    panel = Panel(
        pd.DataFrame(means.to_numpy()[:, None] + noise, means.index, ["a", "b"]),
        daily=days,
        series=pd.DataFrame({"transform": "diff", "delay": [40, 40, 0]}, ["a", "b", "x"]),
    )
    DynamicFactor(1).fit(panel.as_of("2021-05-20"), method="two-step").save(tmp_path / "fit")
    fit = load(tmp_path / "fit")
    assert fit.panel == panel.as_of("2021-05-20")
    assert fit.news(panel.as_of("2021-05-28"), "a", "2021-05").impacts.empty
    impacts = fit.news(panel.as_of("2021-05-31"), "a", "2021-05").impacts
    assert impacts["series"].tolist() == ["x"]


def test_mistakes():
    frame = walk("2021-01-01", "2021-04-30")
    with pytest.raises(InputError, match="'2021-01' is not a day"):
        Panel(daily=pd.DataFrame({"x": [1, 2]}, ["2021-01", "2021-02"]))
    with pytest.raises(InputError, match="calls 'x' quarterly, but it is daily"):
        Panel(daily=frame, series=table(frequency="Q"))
    with pytest.raises(InputError, match="both daily and weekly"):
        Panel(daily=frame, weekly=frame[::5])
    with pytest.raises(InputError, match="two values for 2021-01-01"):
        Panel(daily=walk("2021-01-01", "2021-01-03", "12h"))
