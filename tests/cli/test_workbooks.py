"""`ssmjax demo --workbooks`: the raw files of the tutorial."""

import numpy as np
import pytest
from click.testing import CliRunner

import ssmjax as sj
from ssmjax.cli import main


def write(folder, *options):
    return CliRunner().invoke(main, ["demo", "--workbooks", "--out", str(folder), *options])


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("desk")
    assert "simulated" in write(folder).output
    return folder


def test_each_week_has_what_the_delays_have_published(desk):
    paths = sorted(desk.glob("weeks/*.xlsx"))
    last = sj.read_panel(paths[-1], series=desk / "series.csv")
    assert len(paths) == 12 and last.monthly.shape[1] == 12 and list(last.quarterly) == ["GDP"]
    for path in paths:
        week, expected = sj.read_panel(path), last.as_of(path.stem)
        assert week.monthly.notna().equals(expected.monthly.notna())
        assert week.quarterly.index.equals(expected.quarterly.index)


def test_only_recent_values_are_revised(desk):
    early, late = (sj.read_panel(desk / "weeks" / f"2025-{day}.xlsx") for day in ("10-03", "12-19"))
    revised = (late.monthly - early.monthly).abs().max(axis=1) > 0
    assert revised["2025-07":].any() and not revised[:"2025-06"].any()


def test_the_levels_are_raw(desk):
    growth = np.log(
        sj.read_panel(desk / "weeks" / "2025-10-03.xlsx").monthly["Retail sales"]
    ).diff()
    assert growth.mean() > 0 and growth.autocorr(12) > 0.9


def test_it_overwrites_only_its_own_files(desk, tmp_path):
    assert write(desk).exit_code == 0
    (tmp_path / "series.csv").write_text("mine")
    done = write(tmp_path)
    assert done.exit_code == 2 and "would be overwritten" in done.output
    assert [path.name for path in tmp_path.iterdir()] == ["series.csv"]


def test_options_of_the_fit_are_refused(tmp_path):
    assert "no option but --out" in write(tmp_path, "--small").output
