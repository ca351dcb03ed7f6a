"""`ssmjax fit`, `demo`, `nowcast` and `news`, with the files and the report that they write."""

import base64
import io
import re
import subprocess
import sys
from html import escape
from xml.etree import ElementTree

import click
import jax
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import ssmjax as sj
from ssmjax import report
from ssmjax.cli import main
from ssmjax.cli.model import choose_model
from ssmjax.cli.wording import advice
from ssmjax.errors import not_converged
from ssmjax.models.nowcaster.fit import NowcasterFit
from ssmjax.models.results.fit import queries_of
from ssmjax.runtime import cache
from tests.realtime import tiny

pytestmark = pytest.mark.xdist_group("report")
FILES = {"model.ssmjax", "nowcast.csv", "factors.csv", "report.html"}
HISTORY = {"history", "history.csv"}
ODD = {"gdp": "=1+<script>alert(1)</script>", "a": r"$\oops{$", "b": "_国内 & co"}


@pytest.fixture(autouse=True)
def own_folder_and_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"
    before = {name: getattr(jax.config, name) for name in names}
    yield
    for name, value in before.items():
        jax.config.update(name, value)


@pytest.fixture
def saved(demo, demo_fit):
    """The demo's fit as it stood a fortnight earlier, beside the later panel."""
    demo.panel.write("panel")
    older = demo_fit.apply(demo.panel.as_of("2019-12-06"))
    older.save("old.ssmjax")
    return older


def run(line, *more, status=0):
    result = CliRunner().invoke(main, [*line.split(), *more])
    assert result.exit_code == status, (result.output, result.exception)
    return result


def names_in(folder):
    return {path.name for path in folder.iterdir()} - {".ssmjax-lock"}


def test_the_demo(demo, demo_fit, tmp_path):
    demo_fit = NowcasterFit(sj.Nowcaster(), demo_fit)
    printed, out = run("demo --small").stdout, tmp_path / "ssmjax-demo"
    tables = {"gdp.csv", "monthly_levels.csv", "truth.csv"}
    assert names_in(out) == FILES | tables | {"panel", "README.txt"}
    assert sj.read_panel(out / "panel") == demo.panel
    for name in names_in(out) - {"panel", "model.ssmjax"}:
        assert "simulated" in (out / name).read_text(encoding="utf-8")[:600]
    blocks = printed.strip().split("\n\n")
    assert all("simulated" in block.splitlines()[0] for block in blocks)

    gdp = pd.read_csv(out / "gdp.csv", index_col=0)
    np.testing.assert_allclose(gdp, demo_fit.gdp(), rtol=1e-6)
    misses = np.diff(np.log(gdp["EA"].to_numpy() / demo.truth["GDP_EA"].to_numpy()))[:-3]
    model, interpolation, _ = map(float, re.search("GDP_EA(.*)", blocks[0])[1].split())
    assert model == pytest.approx(100 * np.sqrt(np.mean(misses**2)), abs=0.005)
    assert model < interpolation
    now = demo_fit.nowcast("GDP_EA")
    assert re.search(rf"GDP_EA 2019Q4 +{now.mean:.2f} +{now.std:.2f}", blocks[-1])

    page = (out / "report.html").read_text(encoding="utf-8").replace("−", "-")
    opening = page[page.index("<body") : page.index("<img")]
    assert f">{now.mean:+.2f}%<" in opening
    assert "90% interval: {:+.2f}% to {:+.2f}%".format(*now.interval()) in opening
    assert "What makes the nowcast for 2019Q4" in page and "Turbulent months" not in page
    assert re.findall(r"<h3>GDP_EA, by (\w+)", page) == ["output", "expenditure", "area"]
    assert all(link.startswith(("data:", "#")) for link in re.findall('(?:src|href)="(.*?)"', page))


def test_a_plain_factor_model_whose_names_stay_text(tmp_path):
    plain = tiny.simulate()
    sj.Panel(
        monthly=plain.monthly.rename(columns=ODD),
        quarterly=plain.quarterly.rename(columns=ODD),
        series=plain.series.rename(index=ODD).assign(description="<b>bold</b>"),
    ).write("panel")
    (out := tmp_path / "out").mkdir()
    for name in "model.ssmjax", "gdp.csv", "mine.txt":
        (out / name).write_text("from before")
    result = run("fit panel --out out --until 2019-08 --max-iter 2 --exclude 2012-01 2012-03")
    assert names_in(out) == FILES | HISTORY | {"recipe.csv", "mine.txt"}
    fit = sj.load(out)
    assert (len(fit.history), str(fit.factors.index[-1])) == (2, "2019-08")
    assert "not converged" in result.stderr
    assert "2012-01 to 2012-03" in result.stderr
    row, following = pd.read_csv(out / "nowcast.csv").itertuples()
    assert following.period == "2019Q4"
    assert (row.series, row.period) == ("'" + ODD["gdp"], "2019Q3")
    assert row.mean == pytest.approx(fit.nowcast(ODD["gdp"]).mean)

    page = (out / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "<b>" not in page
    assert f"<h1>{escape(ODD['gdp'])}" in page
    assert "Its figures are provisional" in page
    charts = [ElementTree.fromstring(base64.b64decode(s)) for s in re.findall('64,(.*?)"', page)]
    assert set(ODD.values()) <= {text for chart in charts for text in chart.itertext()}


def test_a_late_failure_leaves_earlier_results_as_they_were(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(report, "write_fit_report", fail)
    tiny.simulate().write("panel")
    (tmp_path / "old").mkdir()
    (tmp_path / "old/nowcast.csv").write_text("from before")
    for out in "old", "new":
        result = run(f"fit panel --until 2019-08 --max-iter 0 --out {out}", status=2)
        assert "No space left" in result.stderr
    assert names_in(tmp_path) == {"panel", "old"}
    assert [path.read_text() for path in (tmp_path / "old").iterdir()] == ["from before"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit panel --out panel", "holds data"),
        ("fit panel --out panel/series.csv/out", "Cannot write"),
        ("fit panel --out out --target GDP_E", "Did you mean 'GDP_"),
        ("fit panel --out out --model euromind --factors 2", "--factors is for"),
        ("fit panel --out out --until 1900", "no values until"),
        ("fit panel --out out --lags -1", "lags must be"),
        ("nowcast nothing panel", "no saved fit"),
        ("nowcast panel/series.csv panel", "not a saved ssmjax fit"),
    ],
)
def test_bad_input_is_refused_before_any_work(demo, tmp_path, line, message):
    demo.panel.write("panel")
    result = run(line, status=2)
    assert message in result.stderr
    assert "Fitting" not in result.stderr
    assert names_in(tmp_path) == {"panel"}
    assert sj.read_panel("panel") == demo.panel


def test_the_demo_spares_a_panel_of_the_users():
    tiny.simulate().write("mine/panel")
    assert "not the demo's" in run("demo --out mine", status=2).stderr
    assert sj.read_panel("mine/panel") == tiny.simulate()


def test_the_default_model_follows_the_table(demo):
    assert choose_model(demo.panel, None, None, 2) == sj.EuroMInd(lags=2)
    assert choose_model(demo.panel, None, 3, 1) == sj.DynamicFactor(3)
    assert choose_model(tiny.simulate(), None, None, 1) == sj.DynamicFactor()
    assert choose_model(tiny.simulate(), None, None, None) == sj.DynamicFactor(2, 2)
    assert choose_model(tiny.simulate(), None, None, None, plain=True) == sj.DynamicFactor()
    assert choose_model(tiny.simulate(), None, None, None, False).robust is False
    assert choose_model(demo.panel, None, None, None, True) == sj.EuroMInd(robust=True)


@pytest.mark.parametrize(
    ("words", "robust"),
    [("", "auto"), ("--robust", True), ("--no-robust", False), ("--robust OFF", False)],
)
def test_the_spellings_of_robust(words, robust):
    command = main.commands["fit"]
    for line in f"{words} panel --out out", f"panel --out out {words}":
        given = command.make_context("fit", line.split()).params
        assert (given["paths"], given["robust"]) == (("panel",), robust)


def test_plain_and_no_report(tmp_path):
    tiny.simulate().write("panel")
    line = "fit panel --out out --until 2019-08 --factors 1 --method two-step --no-report"
    run(f"{line} --target e --precision double")
    layered = sj.load("out")
    assert queries_of(layered).record.settings.precision == "double"
    assert layered.targets == ["e"]
    (tmp_path / "out/report.html").write_text("from before")
    code = "import sys, ssmjax.cli as c; c.main(standalone_mode=False); print(*sys.modules)"
    words = [sys.executable, "-c", code, *line.split(), "--plain"]
    modules = subprocess.run(words, capture_output=True, text=True, check=True).stdout.split()
    assert "jax" in modules and not {"matplotlib", "jinja2", "statsmodels"} & set(modules)
    assert names_in(tmp_path / "out") == FILES - {"report.html"} | HISTORY
    assert type(sj.load("out")) is sj.Fit
    assert pd.read_csv("out/nowcast.csv")["mean"][0] == pytest.approx(layered.nowcast("gdp").mean)


def test_the_report_shows_turbulence_and_outliers(tmp_path):
    monthly = (panel := tiny.simulate()).monthly
    monthly.loc["2015-04"] -= 30
    monthly.loc["2012-07", "c"] = 25
    panel.replace(monthly=monthly).write("panel")
    run("fit panel --out out --until 2019-08 --factors 1 --method two-step")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    section = page[page.index("Down-weighted values") : page.index("Loadings")]
    assert "Volatility" in page and "2012-07" in section and "25.0" in section


def test_new_data_in_other_units_are_reported_once(saved, demo):
    monthly = demo.panel.monthly
    last = monthly["OUT_VABTE_DE"].last_valid_index()
    monthly.loc[last, "OUT_VABTE_DE"] *= 1000
    demo.panel.replace(monthly=monthly).write("panel")
    for command in "nowcast", "news":
        warned = run(f"{command} old.ssmjax panel").stderr
        assert warned.count("change of units") == 1
        assert "OUT_VABTE_DE" in warned and str(last) in warned


def test_nowcast(saved, demo, demo_fit):
    printed = run("nowcast old.ssmjax panel --csv --interval 0.5 --save new.ssmjax").stdout
    table = pd.read_csv(io.StringIO(printed), index_col=["series", "period"])
    assert list(table.index) == [(n, p) for n in ("GDP_EA", "GDP_DE") for p in ("2019Q4", "2020Q1")]
    found = table.loc[("GDP_DE", "2019Q4"), ["lower", "upper"]].to_numpy(float)
    np.testing.assert_allclose(found, demo_fit.nowcast("GDP_DE").interval(0.5))
    assert sj.load("new.ssmjax").panel == demo.panel

    printed = run("nowcast old.ssmjax --series FCE_EA --period 2020Q1 --levels").stdout
    assert f"{saved.nowcast('FCE_EA', '2020Q1', levels=True).mean:,.0f}" in printed
    printed = run("nowcast old.ssmjax panel --as-of 2019-11-20 --series GDP_EA").stdout
    assert re.findall(r"2019Q\d", printed) == ["2019Q3", "2019Q4"]
    assert "Did you mean" in run("nowcast old.ssmjax --series GDPEA", status=2).stderr


def test_news(saved, demo_fit):
    old, new = (fit.nowcast("GDP_DE", "2019Q4").mean for fit in (saved, demo_fit))
    line = "news old.ssmjax panel --series GDP_DE --period 2019Q4"
    printed = run(line).stdout
    assert re.search(rf"Old nowcast +{old:.3f}\n.*\n.*\nNew nowcast +{new:.3f}", printed)
    assert "OUT_VABTE_DE 2019-10" in printed
    for options in "--csv", "--csv --by area":
        table = pd.read_csv(io.StringIO(run(f"{line} {options}").stdout))
        assert table["impact"].sum() == pytest.approx(new - old, abs=1e-9)
    assert "no releases" in run(f"{line} --as-of 2019-12-06").stderr
    assert "fewer values of VABTE_EA" in run(f"{line} --as-of 2019-12-01").stderr
    assert "Did you mean 'area'" in run(f"{line} --by aera", status=2).stderr


def test_units_years_and_repeated_periods(saved):
    line = "nowcast old.ssmjax --series GDP_EA --period 2020Q1 --period 2019 --units pct --csv"
    table = pd.read_csv(io.StringIO(run(line).stdout), dtype={"period": str}, index_col="period")
    expected = [saved.nowcast("GDP_EA", period, units="pct").mean for period in table.index]
    np.testing.assert_allclose(table["mean"], expected)
    assert table["units"].to_dict() == {"2020Q1": "% on the quarter", "2019": "% on the year"}
    assert "contradicts" in run(f"{line} --levels", status=2).stderr

    line = "news old.ssmjax panel --series GDP_DE --units pct_annual"
    assert re.findall(r"Releases for GDP_DE (\w+)", run(line).stdout) == ["2019Q4", "2020Q1"]
    rows = pd.read_csv(io.StringIO(run(f"{line} --period 2020Q1 --period 2019Q4 --csv").stdout))
    news = saved.news(sj.read_panel("panel"), "GDP_DE", "2020Q1", units="pct_annual")
    moved = rows.groupby("target_period")["impact"].sum()
    assert moved["2020Q1"] == pytest.approx(news.new - news.old) and len(moved) == 2


def test_a_scenario_by_flag_or_file(saved, tmp_path):
    values = {"OUT_VABTE_DE": {"2019-12": -3.0, "2020-03": 1.5}, "FCE_DE": {"2019Q4": -1.0}}
    rows = [f"{name},{at},{value}" for name, own in values.items() for at, value in own.items()]
    (tmp_path / "shock.csv").write_text("\n".join(["series,period,value", *rows]))
    flags = " ".join(f"--assume {row.replace(',', ' ')}" for row in rows)
    line = "nowcast old.ssmjax --series GDP_DE --period 2020Q1 --csv"
    old, new = (fit.nowcast("GDP_DE", "2020Q1").mean for fit in (saved, saved.scenario(values)))
    for words in flags, "--scenario shock.csv":
        result = run(f"{line} {words}")
        found = pd.read_csv(io.StringIO(result.stdout)).loc[0, ["mean", "baseline", "effect"]]
        np.testing.assert_allclose(found.astype(float), [new, old, new - old])
        assert "Assuming OUT_VABTE_DE 2019-12 = -3 (% on the month" in result.stderr
    assert "two values" in run(f"{line} {flags} --scenario shock.csv", status=2).stderr
    assert "as data" in run(f"{line} {flags} --save new.ssmjax", status=2).stderr


def test_series_names_the_target_and_still_takes_a_table(tmp_path):
    panel = tiny.simulate().until("2019-08")
    for role in "monthly", "quarterly":
        getattr(panel, role).to_csv(f"{role}.txt", sep=";", decimal=",")
    panel.series.to_csv("table.csv")
    line = "fit monthly.txt quarterly.txt --out out --factors 1 --method two-step --no-report"
    run(f"{line} --decimal , --series table.csv --series e --target gdp")
    assert sj.load("out").targets == ["e", "gdp"] and sj.load("out").panel == panel
    assert "more than one" in run(f"{line} --series a.csv --table table.csv", status=2).stderr
    assert "2019Q4" in run("nowcast out monthly.txt quarterly.txt --decimal ,").stdout


@pytest.mark.parametrize("command", ["fit", "update", "nowcast", "news", "backtest"])
def test_every_command_takes_the_shared_options(command):
    flags = {flag for option in main.commands[command].params for flag in option.opts}
    assert {"--series", "--table", "--units", "--sheet", "--decimal", "--name-row"} <= flags


@pytest.mark.parametrize(
    ("command", "note", "said"),
    [
        ("fit", "At its floor (ar_floor=-1 lifts it): a.", "At its floor: a."),
        ("fit", "Robust. robust=False gives more.", "Robust. --robust off gives more."),
        ("update", "Robust. robust=False gives more.", "Robust."),
        ("fit", 'Extreme. robust="auto" helps. Or shrinkage=2.', "Extreme. --robust auto helps."),
        (
            "fit",
            not_converged(2, 2),
            "The fit has not converged: it stopped at its limit of 2 iterations. Raise --max-iter.",
        ),
    ],
)
def test_advice_suggests_only_what_the_command_can_do(command, note, said):
    assert advice(note, click.Context(main.commands[command])) == said


def test_the_cache_folder(tmp_path, monkeypatch):
    def folder_given(variable):
        monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", variable or "")
        if variable is None:
            monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
        cache.use_compilation_cache()
        return jax.config.jax_compilation_cache_dir

    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_, **__: tmp_path / "user")
    (tmp_path / "file").touch()
    assert folder_given(None) == str(tmp_path / "user/compiled")
    assert folder_given("chosen") == "chosen"
    assert folder_given("file/inside") is None
    assert folder_given("") is None
