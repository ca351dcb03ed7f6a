"""A simulated economy's weekly vintages, with revisions, and a folder that has taken them in."""

import shutil
from contextlib import contextmanager

import jax
import numpy as np
import pytest
from click.testing import CliRunner

import ssmjax as sj
from ssmjax.cli import main
from tests.realtime import tiny

START, ORDINARY, QUIET, PUBLISHED, REFIT = DAYS = (
    "2019-08-09", "2019-08-23", "2019-08-28", "2019-09-06", "2019-09-20",
)  # fmt: skip
FIT = "--factors 1 --method two-step --no-report"
DESCRIPTIONS = ["Orders <b>new</b>", "Confidence", "=1+1", "http://sales", "0012", "Real GDP"]


def vintage(day):
    """From the second on, output is revised. At the end, so is GDP's last quarter."""
    panel = tiny.simulate().as_of(ORDINARY if day == QUIET else day)
    monthly, quarterly = panel.monthly, panel.quarterly
    monthly.loc["2019-05":"2019-06", "c"] += np.array([0.8, -1.5]) * (day > START)
    quarterly.loc["2019Q2":, "gdp"] *= 1.004 if day >= REFIT else 1
    groups = ["Surveys", "Surveys", "<i>Output", "Sales", "Sales", "Accounts"]
    table = panel.series.assign(description=DESCRIPTIONS, group=groups)
    return panel.replace(monthly=monthly, quarterly=quarterly, series=table)


@contextmanager
def own_settings():
    """A command turns the compilation cache on for its whole process."""
    names = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"
    before = {name: getattr(jax.config, name) for name in names}
    yield
    for name, value in before.items():
        jax.config.update(name, value)


def run(line, status=0):
    with own_settings():
        result = CliRunner().invoke(main, line.split())
    assert result.exit_code == status, (result.output, result.exception)
    return result


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(p.relative_to(folder)): p.read_bytes() for p in files if p.name != ".ssmjax-lock"}


@pytest.fixture(scope="session")
def replay(tmp_path_factory):
    """It holds each day's data in ``data``, and the folder as it stood after each in ``after``."""
    root = tmp_path_factory.mktemp("weekly")
    for day in DAYS:
        vintage(day).write(root / "data" / day)
        if day == START:
            run(f"fit {root}/data/{day} --out {root}/out {FIT}")
        else:
            run(f"update {root}/out {root}/data/{day}" + " --refit" * (day == REFIT))
        shutil.copytree(root / "out", root / "after" / day)
    return root


@pytest.fixture
def after(replay, tmp_path, monkeypatch):
    """Makes ``out`` the folder as it stood after a day, beside ``data``."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(replay / "data", "data")
    return lambda day: shutil.copytree(replay / "after" / day, tmp_path / "out")


@pytest.fixture(scope="session")
def first_fit():
    return sj.Nowcaster(sj.DynamicFactor(1)).fit(vintage(START), method="two-step")
