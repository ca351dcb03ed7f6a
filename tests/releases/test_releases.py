"""A program written against a release keeps working: its names, arguments and flags are here."""

import importlib
import sys
from pathlib import Path

import pytest

import ssmjax as sj
from tests.releases.interface import Interface, installed
from tests.releases.losses import losses

RELEASES = sorted(Path(__file__).parent.glob("*.txt"))
# Both differ between 0.2.0 and 0.3.0. `drifts` was an undocumented constant for the estimator's
# own use. `Fit.model` still gives the model, but is annotated as Any.
EXCUSED = {f"{owner}: drifts is gone" for owner in ("DynamicFactor", "EuroMInd", "Model")}
EXCUSED |= {"Fit: model no longer gives a Model"}
PLANTED = """
from typing import NamedTuple
import click

__all__ = ["Fault", "fit"]

class Fault(ValueError): ...

class Band(NamedTuple):
    lower: float
    upper: float

class Result:
    def __init__(self):
        self.mean, self.std = 0, 1
    @property
    def notes(self): ...
    def band(self, level=0.9) -> Band: ...

def fit(panel, lags=1, *, tol=None, **options) -> "Result": ...

@click.group()
def main(): ...

@main.command("run")
@click.argument("panel")
@click.option("-o", "--out")
@click.option("--lags", type=int)
@click.option("--plain", is_flag=True)
@click.option("--area", multiple=True)
@click.option("--robust", type=click.Choice(["on", "off"]))
def command(**options): ...
"""


@pytest.fixture(scope="module")
def today():
    return str(installed())


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_of_a_release_is_lost(release, today):
    assert set(losses(release.read_text(encoding="utf-8"), today)) - EXCUSED == set()


@pytest.mark.parametrize(
    "option",
    [
        {"reestimate": 2, "warm_start": True, "chunk": 2, "workers": 1},
        {"checkpoint": None, "progress": False},
        {"method": "em", "max_iter": 3, "tol": 1e-3, "exclude": None, "outliers": True},
    ],
)
def test_a_backtest_takes_the_options_that_its_signature_does_not_name(option, demo):
    with pytest.raises(sj.InputError, match="No series was named"):
        sj.backtest(sj.EuroMInd(), demo.panel, [], "2019Q1", **option)


@pytest.fixture
def after(tmp_path, monkeypatch):
    """The losses of a small package, when one piece of its source is replaced."""

    def listed(source, folder):
        (folder / "planted").mkdir(parents=True)
        (folder / "planted" / "__init__.py").write_text(source)
        monkeypatch.syspath_prepend(folder)
        package = importlib.import_module("planted")
        try:
            return str(Interface(package, package.main))
        finally:
            del sys.modules["planted"]

    def replaced(old, new):
        assert old in PLANTED
        changed = PLANTED.replace(old, new)
        return losses(listed(PLANTED, tmp_path / "old"), listed(changed, tmp_path / "new"))

    return replaced


@pytest.mark.parametrize(
    ("old", "new", "loss"),
    [
        (', "fit"]', "]", "planted: fit is gone"),
        ("tol=None", "tolerance=None", "planted: fit lost tol"),
        ("lags=1, *,", "*, lags=1,", "planted: fit no longer takes lags in place 2"),
        ("panel, lags=1", "panel, order=0, lags=1", "planted: fit no longer takes lags in place 2"),
        ("panel, lags", "panel, /, lags", "planted: fit no longer takes panel by name"),
        ("lags=1", "lags", "planted: fit now requires lags"),
        ("tol=None", "tol=None, seed", "planted: fit now requires seed"),
        (", **options) ->", ") ->", "planted: fit lost **options"),
        ('-> "Result"', "-> dict", "planted: fit no longer gives a Result"),
        ("self.std", "self.sd", "Result: std is gone"),
        ("def band", "def interval", "Result: band is gone"),
        ("level=0.9", "", "Result: band lost level"),
        ("    @property\n", "", "Result: notes is now called"),
        ("upper: float", "upper: float; mid: float", "Band: (fields) are now lower, upper, mid"),
        ("(ValueError)", "(Exception)", "Fault: (bases) lost ValueError"),
        ('"run"', '"go"', "planted --help: run is gone"),
        ('"-o", ', "", "planted run: -o is gone"),
        ('"--lags",', '"--lags", required=True,', "planted run: --lags lost optional"),
        (", is_flag=True", "", "planted run: --plain lost no value"),
        (", multiple=True", "", "planted run: --area lost repeatable"),
        ('"--area",', '"--area", type=int,', "planted run: --area lost text"),
        ('"on", ', "", "planted run: --robust lost 'on'"),
        (
            '"panel")',
            '"panel")\n@click.argument("b")',
            "planted run: argument 2 is new and required",
        ),
    ],
)
def test_a_planted_loss_is_found(after, old, new, loss):
    assert after(old, new) == [loss]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("lags=1,", "lags=1, order=0,"),
        ("*, tol=None", "tol=None, *, seed=0"),
        ("(panel,", "(panel=None,"),
        ("Result", "Outcome"),
        ("self.mean,", "self.median = 0\n        self.mean,"),
        ('"--out"', '"--out", multiple=True'),
        ('"panel")', '"panel", nargs=-1)'),
        ('"off"]', '"off", "auto"]'),
        ("type=int", "type=float"),
        ('"--plain",', '"--plain", "-p",'),
    ],
)
def test_what_keeps_old_programs_working_is_allowed(after, old, new):
    assert after(old, new) == []
