"""Codes for a missing value: found where they are codes, and never taken from true values."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from ssmjax import DataWarning, InputError, Panel, read_panel, read_vintages
from ssmjax.cli import main

MONTHS = pd.period_range("2015-01", periods=60, freq="M", name="date")


def economy(seed=0):
    rng = np.random.default_rng(seed)
    rate, steps = rng.normal(size=(2, len(MONTHS)))
    return pd.DataFrame({"rate": rate, "index": 100 + (0.5 + steps).cumsum()}, MONTHS).round(2)


@pytest.mark.parametrize("layout", ["wide", "long", "across"])
@pytest.mark.parametrize("code", [999, -999, -9999, 99999, -999.9, 9999.99, -8888, 1e30])
def test_any_code_in_any_layout_is_an_empty_cell(tmp_path, code, layout):
    frame = economy().mask(np.random.default_rng(1).random((60, 2)) < 0.2)
    coded = frame.fillna(code)
    long = coded.melt(ignore_index=False).sample(frac=1, random_state=0)
    {"wide": coded, "long": long, "across": coded.T}[layout].to_csv(path := tmp_path / "a.csv")
    with pytest.warns(DataWarning, match=f"missing value {frame.isna().sum().sum()} times"):
        panel = read_panel(path)
    assert panel.monthly[list(frame)].equals(Panel(frame).monthly)
    assert read_panel(path, missing=code) == panel
    assert read_panel(path, missing=[]).monthly[list(frame)].equals(Panel(coded).monthly)


@pytest.mark.parametrize("seed", range(10))
def test_a_series_that_passes_through_a_code_keeps_it(seed):
    rng = np.random.default_rng(seed)
    walk = rng.normal(1, 10 ** rng.uniform(0, 2.5), 60).cumsum().round()
    frame = pd.DataFrame({"a": walk - rng.choice(walk) + rng.choice([999, -999, 9999])}, MONTHS)
    assert read_panel(frame) == Panel(frame)


def test_a_true_value_beside_the_same_code_is_kept_and_pointed_out():
    frame = economy().assign(jobs=np.arange(970.0, 1030), none=999.0)
    frame.iloc[5, 0] = 999
    with pytest.warns(DataWarning) as caught:
        panel = read_panel(frame)
    assert panel.monthly.count().to_dict() == {"rate": 59, "index": 60, "jobs": 60, "none": 0}
    assert "999 is read as a number in 'jobs'" in str(caught[1].message)


def test_a_fall_of_99_percent_is_only_pointed_out():
    frame = economy()
    frame.iloc[40, 0] = -99
    with pytest.warns(DataWarning, match="-99 is read as a number"):
        assert read_panel(frame) == Panel(frame)


def test_a_code_among_wild_values_is_pointed_out():
    frame = economy()[["rate"]] * 2000
    frame.iloc[::9] = -999
    with pytest.warns(DataWarning, match="-999 is read as a number 7 times"):
        assert read_panel(frame) == Panel(frame)


def test_a_written_panel_reads_back_with_its_spike(tmp_path):
    frame = economy()
    frame.iloc[7, 1] = 9999
    Panel(frame).write(tmp_path / "panel")
    with pytest.warns(DataWarning, match="9999 is read as a number"):
        assert read_panel(tmp_path / "panel") == Panel(frame)


def test_codes_in_a_table_of_releases(tmp_path):
    rows = economy()["rate"].rename("value").reset_index().assign(released="2020-01-15")
    rows.loc[3, "value"] = -999
    rows.to_csv(tmp_path / "rate.csv", index=False)
    with pytest.warns(DataWarning, match="row 5, column 2: -999 is read as a code"):
        assert read_vintages(tmp_path / "rate.csv")["2020-01-15"]["rate"].count() == 59


def test_named_numbers_and_words(tmp_path):
    (tmp_path / "a.csv").write_text("date;a\n2020-01;-1,5\n2020-02;k.A.\n2020-03;0\n2020-04;-999\n")

    def values(*codes):
        flags = [word for code in codes for word in ("--missing", code)]
        result = CliRunner().invoke(main, ["read", str(tmp_path / "a.csv"), *flags])
        assert not result.stderr
        return [float(line.split(",")[-1]) for line in result.stdout.splitlines()[1:]]

    assert values("K.A.") == [-1.5, 0, -999]
    assert values("k.a.", "-1,5", "none") == [0, -999]
    with pytest.raises(InputError, match=r"`missing` must be .* missing=\[\]"):
        read_panel(tmp_path / "a.csv", missing=False)
