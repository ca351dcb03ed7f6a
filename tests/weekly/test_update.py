"""`ssmjax update`: the history against Python's own answers, and its safety."""

import json
import shutil
import subprocess
import sys
from datetime import date
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ssmjax as sj
from ssmjax.weekly import folder as shared
from tests.realtime import tiny
from tests.weekly.conftest import (
    DAYS,
    FIT,
    ORDINARY,
    PUBLISHED,
    QUIET,
    REFIT,
    START,
    contents,
    run,
    vintage,
)

pytestmark = pytest.mark.xdist_group("weekly")
STEPS = ["previous", "news", "revisions", "refit"]


def history(folder="out"):
    return pd.read_csv(Path(folder, "history.csv"), index_col=["vintage", "period"])


def days(folder="out"):
    return list(history(folder).index.unique("vintage"))


def test_every_week_adds_up_and_is_what_python_gives(replay, first_fit):
    rows = history(replay / "out")
    assert days(replay / "out") == list(DAYS)
    assert list(rows.loc[START].index) == ["2019Q1", "2019Q2", "2019Q3", "2019Q4"]
    assert rows.loc[START, STEPS].isna().all(axis=None)
    later = rows.drop(index=START)
    np.testing.assert_allclose(later[STEPS].sum(axis=1), later["mean"], atol=1e-10)
    before = rows["mean"].groupby("period").shift().drop(index=START)
    np.testing.assert_allclose(later["previous"], before, atol=1e-10)

    refitted = first_fit.model.fit(vintage(REFIT), method="two-step")
    for last, day in pairwise(DAYS):
        old = first_fit.apply(vintage(last))
        new = refitted if day == REFIT else first_fit.apply(vintage(day))
        for period, row in rows.loc[day].iterrows():
            now, news = new.nowcast("gdp", period), old.news(vintage(day), "gdp", period)
            expected = [now.mean, news.impacts["impact"].sum(), news.revisions, now.mean - news.new]
            np.testing.assert_allclose(row[["mean", *STEPS[1:]]].astype(float), expected, atol=1e-9)
            # A fit's first variances reuse the mode's last pass, and its later ones take another.
            ends = row[["lower", "upper"]].astype(float)
            np.testing.assert_allclose(ends, now.interval(), atol=1e-9)
    moved = later[STEPS[1:]].abs().groupby("vintage").max() > 1e-3
    assert moved.to_numpy().astype(int).tolist() == [[1, 1, 0], [0, 0, 0], [1, 0, 0], [1, 1, 1]]


def test_the_folders_fit_and_tables_follow_the_latest_vintage(replay):
    assert sj.load(replay / "out").panel == vintage(REFIT)
    table = pd.read_csv(replay / "out/nowcast.csv", index_col="period")["mean"]
    np.testing.assert_allclose(table, history(replay / "out").loc[REFIT, "mean"][table.index])


@pytest.mark.parametrize(
    "words", [f"data/{REFIT}", f"data/{REFIT} --refit", f"data/{QUIET}", "new"]
)
def test_the_same_data_twice_change_nothing(after, words):
    before = contents(out := after(REFIT))
    shutil.copytree(f"data/{REFIT}", "new")
    assert "Nothing has changed" in run(f"update out {words}").stderr
    assert contents(out) == before


def test_an_earlier_day_is_put_in_its_place(after, replay):
    out = after(START)
    for day in PUBLISHED, ORDINARY, QUIET:
        run(f"update out data/{day}")
    in_order = replay / "after" / PUBLISHED
    pd.testing.assert_frame_equal(history(), history(in_order), atol=1e-10)
    assert (out / "briefing.html").read_text("utf-8") == (in_order / "briefing.html").read_text(
        "utf-8"
    )
    assert sj.load(out).panel == vintage(PUBLISHED)


def test_the_last_day_can_be_corrected(after, replay):
    after(QUIET)
    run(f"update out data/{REFIT} --as-of {PUBLISHED}")
    assert "replaces" in run(f"update out data/{PUBLISHED}").stderr
    pd.testing.assert_frame_equal(history(), history(replay / "after" / PUBLISHED), atol=1e-10)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"out data/{START} --as-of 2019-08-01", "starts with the fit's own vintage"),
        (f"out data/{ORDINARY} --as-of 2019-08-25 --refit", "New estimates cannot start"),
        (f"out data/{START} --as-of {ORDINARY}", "only its last vintage"),
        (f"out data/{START} --as-of 2019-10-01", "older than those of"),
        (f"out data/{REFIT} --units pcnt", "Did you mean 'pct'"),
        (f"out data/{REFIT} --series gpd", "Did you mean 'gdp'"),
        (f"out data/{REFIT} --by grup", "Did you mean 'group'"),
        (f"out data/{REFIT}/monthly.csv", "lacks gdp"),
        (f"data data/{REFIT}", "not a folder of results"),
    ],
)
def test_a_refusal_gives_its_reason_and_changes_nothing(after, words, message):
    before = contents(out := after(PUBLISHED))
    assert message in run(f"update {words}", status=2).stderr
    assert contents(out) == before


def test_other_units_restate_the_history_and_stay(after, first_fit):
    after(ORDINARY)
    run(f"update out data/{ORDINARY} --units pct_yoy")
    run(f"update out data/{PUBLISHED}")
    rows = history().xs("2019Q3", level="period")
    fits = [first_fit.apply(vintage(day)) for day in rows.index]
    expected = [fit.nowcast("gdp", "2019Q3", units="pct_yoy").mean for fit in fits]
    np.testing.assert_allclose(rows["mean"], expected)
    np.testing.assert_allclose(rows[STEPS][1:].sum(axis=1), expected[1:])
    assert set(rows["units"]) == {"% on the year"}


def test_a_folder_that_holds_only_an_older_releases_fit(after):
    Path("out").mkdir()
    shutil.copy(Path(__file__).parents[1] / "models/state/format-3.ssmjax", "out/model.ssmjax")
    old = sj.load("out")
    monthly = old.panel.monthly
    name = monthly.columns[0]
    monthly.loc[monthly[name].last_valid_index() + 1, name] = monthly[name].dropna().iloc[-2]
    (newer := old.panel.replace(monthly=monthly)).write("newer")
    run("update out newer")
    first, last = days()
    assert first < last == date.today().isoformat()
    for period, row in history().loc[last].iterrows():
        means = [fit.nowcast(row["series"], period).mean for fit in (old, old.apply(newer))]
        np.testing.assert_allclose(row[["previous", "mean"]].astype(float), means)


def test_a_fit_with_no_day_makes_way_for_a_dated_update(after):
    shutil.copytree(f"data/{START}", "first")
    run(f"fit first --out out {FIT}")
    assert days() == [date.today().isoformat()]
    assert "given no day" in run(f"update out data/{ORDINARY}").stderr
    assert days() == ["2019-07-31", ORDINARY]  # by the delays, its last release
    assert len(list(Path("out/history").glob("*.ssmjax"))) == 2


def test_data_that_run_past_their_day_are_cut_and_so_is_the_start(after):
    tiny.simulate().write("whole")
    run(f"fit whole --out out --as-of {START} --since 2011 {FIT}")
    assert "run past" in run(f"update out whole --as-of {ORDINARY}").stderr
    assert sj.load("out").panel == tiny.simulate().as_of(ORDINARY).since("2011")


def test_a_table_of_releases_gives_the_days_own_vintage(after):
    rows = [
        (name, str(period), day, value)
        for day in DAYS
        for name in vintage(day).series.index
        for period, value in vintage(day)[name].dropna().items()
    ]
    releases = pd.DataFrame(rows, columns=["series", "date", "released", "value"])
    releases.drop_duplicates(["series", "date", "value"]).to_csv("releases.csv", index=False)
    after(QUIET)
    run(f"update out releases.csv --as-of {PUBLISHED}")
    assert sj.load("out").panel == vintage(PUBLISHED)


def test_a_fit_that_was_saved_into_the_folder_counts_as_a_refit(after, first_fit):
    after(QUIET)
    other = sj.DynamicFactor(1).fit(vintage(QUIET), method="two-step")
    other.save("out/model.ssmjax")
    assert "count as a refit" in run(f"update out data/{PUBLISHED}").stderr
    old, new = (f.apply(vintage(PUBLISHED)).nowcast("gdp").mean for f in (first_fit, other))
    assert history().loc[(PUBLISHED, "2019Q3"), "refit"] == pytest.approx(new - old)


def test_a_refit_may_drop_a_series(after, first_fit):
    after(QUIET)
    fewer = vintage(PUBLISHED).select([*"acde", "gdp"])
    fewer.write("fewer")
    line = f"update out fewer --as-of {PUBLISHED}"
    assert "lacks b" in run(line, status=2).stderr
    run(f"{line} --refit --table fewer/series.csv")
    row = history().loc[PUBLISHED, "2019Q3"]
    assert row[STEPS].sum() == pytest.approx(row["mean"])
    assert row["mean"] == pytest.approx(
        first_fit.model.fit(fewer, method="two-step").nowcast("gdp").mean
    )
    assert "Nothing has changed" in run(f"{line} --refit --table fewer/series.csv").stderr


def test_a_new_fit_sets_a_history_aside(after):
    before = contents(out := after(PUBLISHED))
    result = run(f"fit data/{REFIT} --out out {FIT}")
    aside = f"history-until-{PUBLISHED}"
    assert aside in result.stderr and days() == [REFIT]
    kept = contents(out / aside)
    assert kept.items() <= before.items() and before.keys() - kept == {
        "nowcast.csv",
        "factors.csv",
        "recipe.csv",
    }
    assert "earlier history" not in run(f"fit data/{START} --out out {FIT}").stderr
    assert {path.stem for path in (out / "history").iterdir()} == {"index", START}


def test_what_is_not_ours_or_is_too_new_is_left_alone(after):
    index = after(START) / "history/index.json"
    index.write_text(json.dumps(json.loads(index.read_text()) | {"version": 2}))
    assert "Upgrade ssmjax" in run(f"update out data/{ORDINARY}", status=2).stderr
    index.write_text("{")
    assert "is damaged" in run(f"update out data/{ORDINARY}", status=2).stderr
    shutil.rmtree(index.parent)
    assert "Move it" in run(f"update out data/{ORDINARY}", status=2).stderr


class Killed(BaseException):
    pass


@pytest.mark.parametrize("moves", [0, 3])
def test_a_run_that_dies_among_its_files_loses_nothing(after, replay, monkeypatch, moves):
    out, move, done = after(START), shared._move, []

    def die(old, new):
        if len(done) == moves:
            raise Killed
        done.append(move(old, new))

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(shared, "_move", die)
        run(f"update out data/{ORDINARY}")
    run(f"update out data/{QUIET}")
    assert contents(out) == contents(replay / "after" / QUIET)


def test_a_run_waits_for_another_and_outlives_its_death(after, replay):
    """The other has the lock and has staged a file when it is killed."""
    out = after(START)
    code = (
        "import pathlib, time; from ssmjax.weekly.folder import *; out = pathlib.Path('out')\n"
        "with locked(out, print), transaction(out) as staged:\n"
        "    (staged / 'history.csv').write_text('half'); print(flush=True); time.sleep(200)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as holder:
        holder.stdout.readline()
        line = [sys.executable, "-m", "ssmjax", "update", "out", f"data/{ORDINARY}"]
        with subprocess.Popen(line, **pipes) as waiter:
            waited = any("Waiting for another run" in text for text in waiter.stderr)
            assert waited and days() == [START]
            holder.kill()
            waiter.communicate()
    assert waiter.returncode == 0
    assert contents(out).keys() == contents(replay / "after" / ORDINARY).keys()
    pd.testing.assert_frame_equal(history(), history(replay / "after" / ORDINARY), atol=1e-10)
