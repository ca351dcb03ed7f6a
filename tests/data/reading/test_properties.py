"""Seeded property tests: random dialects read back equal, and random bytes never crash."""

import csv
import io
import random
import warnings

import numpy as np
import pandas as pd
import pytest

from ssmjax import DataWarning, InputError, Panel, read_panel

DAYS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d %b %Y", "%Y-%m-%dT00:00:00"]
PERIODS = {
    "M": ["%Y-%m", "%YM%m", "%b %Y", "%B-%Y", "%m/%Y", "%Y%m"],
    "Q": ["%YQ%q", "%Y-Q%q", "Q%q %Y", "%Y q%q", "%qQ%Y"],
}
NAMES = ["GDP", "ip total", "Umsätze", "prix, à la conso", 'a "b"', "x;y", "M1", "10y", "NA"]


def random_panel(rng):
    """Monthly series, quarterly ones or both, and the one frame that holds them all."""
    names, start = rng.sample(NAMES, rng.randint(2, 4)), rng.randint(1950, 2020)
    split = rng.choice([0, 1, len(names)])
    frames = {}
    for frequency, own, length in (("M", names[:split], 24), ("Q", names[split:], 8)):
        index = pd.period_range(str(start), periods=length, freq=frequency)
        columns = {}
        for name in own:
            scale = 10 ** rng.randint(0, 6)
            values = [round(rng.uniform(-scale, scale), 2) for _ in index]
            values[rng.randrange(1, length - 1)] = np.nan
            columns[name] = values
        frames[frequency] = pd.DataFrame(columns, index)
    panel = Panel(frames["M"], frames["Q"])
    if not split:
        return panel, frames["Q"]
    months = frames["Q"].index.asfreq("M", "start") + rng.randrange(3)
    return panel, frames["M"].join(frames["Q"].set_axis(months))


def random_file(rng, frame):
    decimal = rng.choice(".,")
    group = rng.choice(["", "", " ", "\xa0", "'", ",."[decimal == ","]])
    missing = rng.choice(["", "NA", ".", ":", "#N/A", "NaN", "-", "n/a", "..."])

    def number(value):
        marks = str.maketrans({",": group, ".": decimal})
        return missing if np.isnan(value) else f"{value:,.2f}".translate(marks)

    if rng.random() < 0.5:
        dates = frame.index.strftime(rng.choice(PERIODS[frame.index.freqstr[0]]))
    else:
        dates = frame.index.to_timestamp(how=rng.choice("se")).strftime(rng.choice(DAYS))
    heading = rng.choice(["date", "DATE", "Period", "TIME_PERIOD", "Datum"])
    body = [[date, *map(number, row)] for date, row in zip(dates, frame.to_numpy(), strict=True)]
    rng.choice([list.reverse, rng.shuffle, len])(body)
    rows = [[heading, *frame], *body]
    shape = rng.choice(["wide", "wide", "long", "across"])
    if shape == "long":
        rows = [["series", heading, "value"]]
        rows += [[name, row[0], row[i]] for i, name in enumerate(frame, 1) for row in body]
    elif shape == "across":
        rows = [list(row) for row in zip(*rows, strict=True)]
    titles = [["Main indicators, 2015 = 100"], [], ["Exported", "2021-05-04"]]
    notes = [[], ["Source: the office, 2021"], ["1) Provisional."]]
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=rng.choice(",;\t|"),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(titles[: rng.randint(0, 3)] + rows + notes[: rng.randint(0, 3)])
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    return text.getvalue().encode(encoding)


@pytest.mark.filterwarnings("ignore:.*was read as cp1252")
def test_a_panel_in_a_random_dialect_reads_back_equal(tmp_path):
    path = tmp_path / "data.csv"
    for seed in range(300):
        rng = random.Random(seed)
        panel, frame = random_panel(rng)
        path.write_bytes(random_file(rng, frame))
        assert read_panel(path) == panel, seed


def damaged(rng, data):
    data = bytearray(data)
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(len(data) + 1)
        piece = rng.choice([rng.randbytes(2), b"", b",", b'"', b"\n", b";", b"9999", b"series"])
        data[at : at + rng.choice([0, 1, 2, 40])] = piece
    return bytes(data)


def word_salad(rng):
    words = ["date", "series", "value", "year", "month", "transform", "frequency", "TIME_PERIOD"]
    words += ["OBS_VALUE", "a", "b", "", "", "2020", "2021", "2020-01", "2020-02", "2020Q1", "Q"]
    words += ["1", "2", "1.234", "1,5", "Jan", "1e999", "1/2/2020", "43831", "Block1-x", "-"]
    width = rng.randint(1, 4)
    return "\n".join(";".join(rng.choices(words, k=width)) for _ in range(rng.randint(1, 5)))


def test_arbitrary_bytes_give_a_panel_or_an_input_error(tmp_path):
    path, outcomes = tmp_path / "data", set()
    frame = random_panel(random.Random(0))[1].to_timestamp()
    frame.to_excel(tmp_path / "book.xlsx")
    binary = [(tmp_path / "book.xlsx").read_bytes(), frame.to_parquet()]
    starts = [b"", b"\xff\xfe", b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"]
    for seed in range(1000):
        rng = random.Random(seed)
        match seed % 5:
            case 0:
                data = rng.choice(starts) + rng.randbytes(rng.randrange(200))
            case 1:
                data = damaged(rng, rng.choice(binary))
            case 2:
                data = damaged(rng, random_file(rng, frame.to_period()))
            case _:
                data = word_salad(rng).encode()
        path.write_bytes(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            try:
                outcomes.add(type(read_panel(path)))
            except InputError:
                outcomes.add(InputError)
    assert outcomes == {Panel, InputError}
