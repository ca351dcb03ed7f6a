import csv

import pandas as pd
import pytest

from ssmjax.data.files import atomic_path, unescape, write_csv


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_files_are_staged_in_a_folder_that_is_no_more_private_than_others(tmp_path):
    """On Windows, a file keeps the permissions of the folder in which it was made."""
    (tmp_path / "ordinary").mkdir()
    with atomic_path(tmp_path / "out.txt") as temporary:
        temporary.write_text("new")
        assert temporary.parent.stat().st_mode == (tmp_path / "ordinary").stat().st_mode


def test_an_error_names_the_users_path(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(OSError) as caught:
        write_csv(pd.DataFrame({"a": [1]}), tmp_path / "taken")
    assert caught.value.filename == str(tmp_path / "taken")


def test_text_cannot_become_a_formula_and_numbers_stay_exact(tmp_path):
    texts = ["=1+1", "+x", "-y", "@z", "\tw", " =v", "'=u"]
    frame = pd.DataFrame({"=a": texts, "b": -0.1 - 0.2}, index=pd.Index(texts, name="@i"))
    write_csv(frame, tmp_path / "new" / "out.csv")
    header, *rows = csv.reader((tmp_path / "new" / "out.csv").read_text().splitlines())
    assert header == ["'@i", "'=a", "b"]
    for text, (label, cell, number) in zip(texts, rows, strict=True):
        assert label == cell == "'" + text
        assert unescape(cell) == text
        assert float(number) == -0.1 - 0.2


def test_both_levels_of_an_index_are_made_safe(tmp_path):
    index = pd.MultiIndex.from_tuples([("=a", pd.Period("2020Q1"))], names=["series", "date"])
    write_csv(pd.DataFrame({"x": [1.5]}, index), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "series,date,x\n'=a,2020Q1,1.5\n"
