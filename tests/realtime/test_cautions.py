"""What batches and backtests warn of, and what a checkpoint refuses."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ssmjax as sj

from . import tiny

pytestmark = pytest.mark.xdist_group("realtime")


def test_a_batch_warns_once_of_members_that_have_not_converged(panel):
    with pytest.warns(sj.ConvergenceWarning, match="2 of the 2 fits") as caught:
        sj.fit_many(tiny.MODEL, [panel, panel.until("2019-06")], max_iter=2)
    assert len(caught) == 1


def test_assumed_delays_are_named(panel):
    table = panel.series.assign(delay=[0, 0, 15, None, None, 65])
    with pytest.warns(sj.DataWarning, match="assumed.*0 days for d, e.*look ahead"):
        tiny.run(panel.replace(series=table), reestimate=None)


def test_real_vintages_are_screened_for_a_change_of_units(test):
    vintages = {date: fit.panel for date, fit in test.fits.items()}
    last, quarterly = max(vintages), vintages[max(vintages)].quarterly
    quarterly.loc["2019Q1"] *= 1000
    vintages[last] = vintages[last].replace(quarterly=quarterly)
    with pytest.warns(sj.DataWarning, match="2019-06-20.*change of units.*gdp.*2019Q1"):
        found = sj.backtest(tiny.MODEL, vintages, "gdp", reestimate=None, comparators=[])
    assert list(found.vintages["message"].str.contains("units")) == [False] * 5 + [True]


def test_a_checkpoint_is_refused_by_other_code_of_the_same_version(tmp_path):
    shutil.copytree(Path(sj.__file__).parent, tmp_path / "ssmjax")
    code = "from ssmjax.realtime.sharing import *; Checkpoint('kept', fingerprint([], 1, 2))"
    exec(code.replace("'kept'", repr(str(tmp_path / "kept"))), {})
    with (tmp_path / "ssmjax/factor/fitting/start.py").open("a") as file:
        file.write("EDITED = True\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert "is from another version of ssmjax." in done.stderr
