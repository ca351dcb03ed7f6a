"""Daily and weekly series, against pandas' own resampling."""

import numpy as np
import pandas as pd
import pytest

from ssmjax import DataWarning, DynamicFactor, InputError, Panel, load, read_panel

pytestmark = pytest.mark.filterwarnings("ignore:.*(averaged to months|Left out of the)")


def walk(start, end, frequency="B", name="x"):
    days = pd.date_range(start, end, freq=frequency)
    return pd.DataFrame({name: np.random.default_rng(0).normal(size=len(days)).cumsum()}, days)


def by_days(weeks):
    days = pd.date_range(weeks.index[0] - pd.Timedelta(days=6), weeks.index[-1])
    return weeks.reindex(days).bfill() / 7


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
    shared = role == "weekly" and aggregation == "sum"
    days = by_days(frame["x"])["2021":] if shared else frame["x"]
    expected = days.resample("ME").agg(aggregation).to_period()[:-1]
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
    if step == "W-FRI":  # a month needs the week that holds its last day
        ends = panel["x"].index.to_timestamp(how="end").normalize()
        last_days = pd.Series(ends + 0 * pd.offsets.Week(weekday=4), panel["x"].index)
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


def test_a_sum_or_mean_that_lacks_scattered_working_days_is_left_out():
    days = pd.DataFrame({"x": 10.0}, pd.bdate_range("2021-01-01", "2021-12-31"))
    few = days[(days.index.month != 6) | days.index.day.isin([1, 11, 22, 30])]
    for frame, aggregation in [
        (days.drop(pd.bdate_range("2021-06-08", "2021-06-17")), "sum"),
        (days.drop(pd.to_datetime(["2021-06-02", "2021-06-15", "2021-06-24"])), "sum"),
        (few, "sum"),
        (few, "mean"),
    ]:
        with pytest.warns(DataWarning, match=r"incomplete: 2021-06 \(x\)\.$"):
            found = Panel(daily=frame, series=table(aggregation=aggregation))["x"]
        assert list(found.index[found.isna()].astype(str)) == ["2021-06"]
    assert Panel(daily=few, series=table(aggregation="last"))["x"]["2021-06"] == 10


def test_holidays_and_days_without_a_calendar_leave_a_sum_whole():
    days = pd.DataFrame({"x": 10.0}, pd.bdate_range("2019-01-01", "2021-12-31"))
    closed = ((days.index.month == 5) & days.index.day.isin([3, 4, 5, 6])) | (days.index.day == 15)
    found = Panel(daily=days[~closed], series=table(aggregation="sum"))["x"]
    expected = days[~closed]["x"].resample("ME").sum().to_period()
    assert found["2019-06":].to_dict() == expected["2019-06":].to_dict()
    events = days[np.random.default_rng(0).random(len(days)) < 0.6]
    assert Panel(daily=events, series=table(aggregation="sum"))["x"].count() >= 34


@pytest.mark.parametrize("step", ["W-SAT", "W-WED", "2W-SUN"])
def test_a_weekly_sum_shares_its_weeks_among_months_by_their_days(step):
    weeks = pd.Series(3.0, pd.date_range("2019-01-01", "2021-12-31")).resample(step).sum()[1:-1]
    found = Panel(weekly=weeks.to_frame("x"), series=table(aggregation="sum"))["x"]
    assert len(found) >= 34 and found.tolist() == pytest.approx(3.0 * found.index.days_in_month)


def test_a_weekly_sum_keeps_the_signal_of_its_days():
    days = pd.date_range("2010-01-01", "2019-12-31")
    rates = np.exp(walk("2010-01-01", "2019-12-31", "MS")["x"].to_period() / 100)
    weeks = pd.Series(rates[days.to_period("M")].to_numpy(), days).resample("W-SAT").sum()[1:-1]
    found = Panel(weekly=weeks.to_frame("x"), series=table(aggregation="sum"))["x"]
    assert np.log(found / found.index.days_in_month).diff().corr(np.log(rates).diff()) > 0.98


def test_a_missing_week_spoils_both_its_months_and_a_late_one_loses_nothing():
    frame, sums = walk("2021-01-01", "2021-06-09", "W-SAT"), table(aggregation="sum")
    with pytest.warns(DataWarning, match=r"incomplete: 2021-03 \(x\), 2021-04 \(x\)"):
        Panel(weekly=frame.drop("2021-04-03"), series=sums)
    late = frame.rename({pd.Timestamp("2021-04-03"): pd.Timestamp("2021-04-04")})
    totals = (Panel(weekly=one, series=sums)["x"].sum() for one in (frame, late))
    assert next(totals) == pytest.approx(next(totals))


def test_whole_weeks_count_in_the_month_of_their_date():
    frame = walk("2021-01-01", "2021-05-29", "W-SAT")
    panel = Panel(weekly=frame, series=table(aggregation="sum", whole_weeks="yes"))
    assert panel["x"].tolist() == pytest.approx(frame["x"].resample("ME").sum().tolist())
    sums = table(aggregation="sum")
    assert panel.replace(series=sums) == Panel(weekly=frame, series=sums)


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


def test_a_fit_keeps_its_days_and_its_unfinished_month(tmp_path):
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
    for day in "2021-05-28", "2021-05-31":
        assert fit.news(panel.as_of(day), "a", "2021-05").impacts["series"].tolist() == ["x"]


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
