import jax
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from ssmjax.cli import backtest, main

pytestmark = pytest.mark.xdist_group("realtime")


@pytest.fixture
def invoke(panel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(backtest, "use_compilation_cache", lambda: None)
    panel.write("panel")
    return lambda line: CliRunner().invoke(main, ["backtest", *line.split()])


def test_it_writes_the_tables_and_the_report(invoke, test, tmp_path):
    result = invoke("panel --series gdp --start 2018Q1 --end 2019Q2 --factors 1 --plain --out out")
    assert result.exit_code == 0, result.output
    errors = test.scores()["rmse"].droplevel([0, 1, 2])
    assert " ".join(result.stdout.split()).startswith(
        "On gdp, the model lost to assuming no change. Its typical error (RMSE) over 6 quarters "
        f"was {errors['model']:.2f} points, {errors['model'] / errors['no change'] - 1:.0%} more"
    )
    assert repr(test).splitlines()[0] in result.stdout
    written = pd.read_csv("out/forecasts.csv")
    assert written.loc[0, ["vintage", "period"]].tolist() == ["2018-03-20", "2018Q1"]
    np.testing.assert_allclose(written["std"], test.forecasts["std"])
    np.testing.assert_allclose(pd.read_csv("out/scores.csv")["msfe"], test.scores()["msfe"])
    assert "gdp" in (tmp_path / "out" / "report.html").read_text()


def test_real_vintages(invoke, test, tmp_path):
    for date, fit in test.fits.items():
        fit.panel.write(f"dated/{date:%Y-%m-%d}")
    line = "dated --vintages --series gdp --reestimate 6 --lags 1 --comparator arima --indicator a"
    result = invoke(f"{line} --out out")
    assert result.exit_code == 0, result.output
    assert pd.read_csv("out/vintages.csv")["status"].tolist() == ["converged"] + ["filtered"] * 5
    assert set(pd.read_csv("out/comparators.csv")["method"]) == {"ARIMA", "bridge"}
    assert "\nBacktest of Nowcaster(" in result.stdout


def test_first_releases_from_a_table_in_other_units(invoke, panel):
    """Each quarter comes out 1% too high, and is put right at the end."""
    rows = [
        (name, period, period.end_time.normalize() + pd.Timedelta(days=delay), value)
        for name, delay in panel.series["delay"].items()
        for period, value in panel[name].dropna().items()
    ]
    final = pd.DataFrame(rows, columns=["series", "date", "released", "value"])
    first = final.assign(released=final["released"].clip(lower="2018-12-20"))
    early = first["date"].astype(str).eq("2019Q1")
    first.loc[early, "value"] *= 1.01
    pd.concat([first, final[early].assign(released=pd.Timestamp("2020-06-01"))]).to_csv(
        "all.csv", index=False
    )
    line = "all.csv --vintages --table panel/series.csv --series gdp --start 2019Q1 --end 2019Q1"
    line += " --plain --factors 1 --reestimate 99 --comparator arima --units pct --out out"
    result = invoke(f"{line} --actual first")
    assert result.exit_code == 0, result.output
    growth = 100 * (1.01 * panel["gdp"]["2019Q1"] / panel["gdp"]["2018Q4"] - 1)
    np.testing.assert_allclose(pd.read_csv("out/forecasts.csv")["actual"], growth)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("panel --series gdp --out out", "--start"),
        ("panel --series gdp --start 2018Q1 --actual first --out out", "needs real --vintages"),
        ("panel --series gpd --start 2018Q1 --out out", "gdp"),
        ("panel --series gdp --start 2018Q1 --day 4 1 --out out", "from 1 to 3"),
        ("panel --series gdp --start 2018Q1 --exclude 2015 2014 --out out", "backwards"),
        ("panel --series gdp --start 2018Q1 --out panel", "holds data"),
        ("panel --series gdp --start 2018Q1 --distributed --out out", "found no cluster"),
    ],
)
def test_bad_input_is_one_message_and_no_files(invoke, tmp_path, monkeypatch, line, message):
    def no_cluster():
        raise ValueError("coordinator_address should be defined.")

    monkeypatch.setattr(jax.distributed, "initialize", no_cluster)
    result = invoke(line)
    assert result.exit_code == 2 and message in result.stderr
    assert not (tmp_path / "out").exists()
