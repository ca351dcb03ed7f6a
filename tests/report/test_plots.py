import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib.figure import Figure

import ssmjax as sj
from ssmjax.models.inference.news import News
from ssmjax.report import words
from ssmjax.report.charts.canvas import plain
from tests.realtime import tiny

pytestmark = pytest.mark.xdist_group("report")


@pytest.fixture
def ax():
    return Figure().add_subplot()


def row_names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def made_up_news(names, impacts, revisions):
    rows = pd.DataFrame({"series": names, "impact": np.array(impacts, float)})
    new, table = 1 + revisions + sum(impacts), pd.DataFrame(index=names)
    return News("gdp", pd.Period("2020Q1"), 1.0, new, revisions, rows, table)


def test_monthly_gdp_lies_over_a_third_of_each_published_quarter(demo, demo_fit, ax):
    assert sj.plot.monthly(demo_fit, since="2018", ax=ax) is ax
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(y, demo_fit.gdp()["EA"]["2018":])
    assert str(x[0]) == "2018-01-16"
    band, published = ax.collections
    segments = np.array(published.get_segments())
    np.testing.assert_allclose(3 * segments[:, 0, 1], demo.panel["GDP_EA"]["2018":])
    assert list(segments[0, :, 0]) == [dates.datestr2num(d) for d in ("2018-01-01", "2018-04-01")]
    upper = demo_fit.monthly("GDP_EA").interval(0.9)[1]
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(upper.max())
    assert "simulated" in ax.get_title("left")
    assert not plt.get_fignums()


def test_the_nowcast_has_its_interval(demo_fit, ax):
    sj.plot.nowcast(demo_fit, "GDP_DE", level=0.5, ax=ax)
    drawn = ax.collections[0].get_segments()[0][:, 1]
    np.testing.assert_allclose(drawn, demo_fit.nowcast("GDP_DE").interval(0.5))


def test_the_waterfall_runs_unbroken_from_the_old_nowcast_to_the_new(ax):
    news = made_up_news(list("abcde"), [0.1, -0.5, 0.02, 0.3, -0.01], revisions=0.2)
    sj.plot.news(news, most=2, ax=ax)
    assert row_names(ax) == ["Old nowcast", "Revisions", "b", "d", "3 others", "New nowcast"]
    starts = [bar.get_x() for bar in ax.patches]
    ends = [bar.get_x() + bar.get_width() for bar in ax.patches]
    np.testing.assert_allclose([news.old, *ends], [*starts, news.new])


def test_no_news_on_a_new_figure():
    ax = sj.plot.news(made_up_news([], [], 0.0))
    ax.figure.savefig(io.BytesIO())
    plt.close(ax.figure)
    assert row_names(ax) == ["Old nowcast", "New nowcast"]


def test_names_are_not_read_as_formulas(ax):
    names = [r"$\nonsense{$", "US$ per C$", r"a\$b$", "x\0y"]
    sj.plot.news(made_up_news(names, [4, 3, 2, 1], 0.0), ax=ax)
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(image := io.StringIO(), format="svg")
    for name in [*names[:3], "x y"]:
        assert f">{name}</text>" in image.getvalue()
    assert plain("a" * 200 + "_DE", 28).endswith("…aaaaa_DE")


def test_the_model_plots_show_the_estimates(demo_fit):
    a, b, c, d = Figure().subplots(4)
    cells = sj.plot.loadings(demo_fit, ax=a).collections[0].get_array()
    np.testing.assert_array_equal(cells.filled(0), demo_fit.loadings)
    bars = sj.plot.variance_shares(demo_fit, "FCE_DE", ax=b).patches
    shares = demo_fit.variance_shares().loc["FCE_DE"]
    np.testing.assert_allclose([bar.get_x() + bar.get_width() for bar in bars], shares.cumsum())
    factor = sj.plot.factors(demo_fit, "common", ax=c).lines[0].get_ydata()
    np.testing.assert_array_equal(factor, demo_fit.factors["common"])
    history = sj.plot.convergence(demo_fit, ax=d).lines[0].get_ydata()
    np.testing.assert_array_equal(history, demo_fit.history)


def test_availability_spreads_a_quarter_over_its_months(ax):
    panel = sj.Panel(
        monthly=pd.DataFrame({"m": [1, None, 2, 3]}, ["2020-02", "2020-03", "2020-04", "2020-05"]),
        quarterly=pd.DataFrame({"q": [1.0]}, ["2020Q1"]),
    )
    missing = sj.plot.availability(panel, ax=ax).images[0].get_array().mask
    assert missing.astype(int).tolist() == [[1, 0, 1, 0, 0], [0, 0, 0, 1, 1]]


def test_the_path_over_fits_keeps_its_period(demo, demo_fit, ax):
    early = demo_fit.apply(demo.panel.as_of("2019-11-20"))
    sj.plot.nowcast_path({"2019-12-20": demo_fit, "2019-11-20": early}, ax=ax)
    expected = [fit.nowcast("GDP_EA", "2019Q3").mean for fit in (early, demo_fit)]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)
    assert ax.lines[1].get_ydata()[0] == expected[1]  # the outcome


def test_the_backtest_plots_take_each_periods_last_vintage(tmp_path):
    test = tiny.run(days=[(1, 20), (3, 20)], start="2019Q1", comparators="no change")
    last, (a, b, c, d) = test.forecasts.iloc[1::2], Figure().subplots(4)
    made, actual = sj.plot.backtest(test, ax=a).lines[:2]
    np.testing.assert_array_equal(made.get_ydata(), last["mean"])
    np.testing.assert_array_equal(actual.get_ydata(), last["actual"])
    sj.plot.backtest_errors(test, ax=b)
    errors = last["actual"] - last["mean"]
    np.testing.assert_allclose([bar.get_height() for bar in b.patches], errors)
    rival = last["actual"].to_numpy() - test.comparators["mean"].to_numpy()[1::2]
    np.testing.assert_allclose(b.lines[0].get_ydata(), rival)
    path = sj.plot.nowcast_path(test, period="2019Q1", ax=c).lines[0].get_ydata()
    np.testing.assert_array_equal(path, test.forecasts["mean"][:2])
    points = sj.plot.parameter_drift(test, ax=d).lines[0].get_xydata()
    np.testing.assert_array_equal(points, test.metric_scaling().coordinates)
    with pytest.raises(sj.InputError, match="no horizon 2"):
        sj.plot.backtest(test, horizon=2)

    sj.plot.report(test, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 4
    assert f"<dd>{np.sqrt((errors**2).mean()):.2f} over 2 periods" in page


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        ("factors", {"names": "comon"}, "Did you mean 'common'"),
        ("loadings", {"series": []}, "Name at least one"),
        ("monthly", {"since": "2031"}, "ends in 2019-12"),
        ("nowcast_path", {}, "mapping from days to fits"),
    ],
)
def test_bad_arguments_leave_no_figure(demo_fit, plot, options, message):
    with pytest.raises(sj.InputError, match=message):
        getattr(sj.plot, plot)(demo_fit, **options)
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.456, "0.46"), (-12.345, "-12.35"), (123.45, "123.5"), (950081.2, "950,081"),
     (0.00123, "0.0012"), (0.0, "0.00"), (np.nan, "")],
)  # fmt: skip
def test_numbers(value, text):
    assert words.number(value) == text
