"""Seeded property test: a random panel in a random office's layout is read back exactly.

A panel here has a series for each indicator and area. Any names will do that tell both.
"""

import csv
import datetime
import io
import itertools
import os
import random
import warnings
from typing import NamedTuple

import openpyxl
import pandas as pd
import pytest

from ssmjax import DataWarning, InputError, read_panel

SEEDS = int(os.environ.get("SSMJAX_SEEDS", 30))  # for each kind of layout
INDICATORS = {"Mill output": "MIL", "Takings, all kiosks": "TAK", "Rope (spun)": "ROP"}
AREAS = {"Norland": "NOR", "Südmark": "SUD", "Westisle": "WES", "Eastby": "EAS"}
EAST_ASIAN = {
    "cp932": (["生産指数", "消費者物価", "完全失業率"], ["全国", "東京都", "大阪府"], "年", "月"),
    "euc_jp": (["生産指数", "消費者物価", "完全失業率"], ["全国", "東京都", "大阪府"], "年", "月"),
    "gb18030": (["工业增加值", "消费价格", "零售总额"], ["全国", "北京市", "广东省"], "年", "月"),
    "cp950": (["工業生產", "消費者物價", "外銷訂單"], ["全國", "臺北市", "高雄市"], "年", "月"),
    "cp949": (["산업생산", "소비자물가", "실업률"], ["전국", "서울", "부산"], "년 ", "월"),
}
SPELLINGS = {
    "M": ["%Y-%m", "%YM%m", "%b-%y", "%B %Y", "%Y%m", "%Y-%m-01", "%Y %b"],
    "Q": ["%YQ%q", "%Y-Q%q", "Q%q %Y", "%YT%q"],
    "Y": ["%Y"],
}
TITLES = [["Table 7. Island statistics"], ["Last updated:", "08/09/2023"], [], ["Base: 2015=100"]]
NOTES = [[], ["Symbol legend:"], ["p", "provisional"], ["1", "Includes ferries."], ["Source: us"]]


class Case(NamedTuple):
    rng: random.Random
    periods: pd.PeriodIndex
    values: dict  # by (indicator, area), with None for a missing value
    dates: list
    flags: list

    def cells(self, key):
        """A series as text, with flags on some numbers."""
        missing = self.rng.choice(["", "..", ":", "NA"])
        return [
            missing if value is None else f"{value}{self.rng.choice(self.flags)}"
            for value in self.values[key]
        ]

    def framed(self, rows):
        return TITLES[: self.rng.randint(0, 4)] + rows + NOTES[: self.rng.choice([0, 0, 3, 5])]

    def write(self, path, rows, encoding="utf-8"):
        text = io.StringIO()
        quoting = self.rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        csv.writer(text, delimiter=self.rng.choice(",;\t"), quoting=quoting).writerows(rows)
        path.write_bytes(text.getvalue().encode(encoding))

    def save(self, folder, rows):
        """As text, or sometimes as a workbook."""
        if self.rng.random() < 0.8:
            self.write(folder / "table.csv", rows)
        else:
            save_workbook(folder, {"Table": rows})


def random_case(rng, indicators=INDICATORS, areas=AREAS, frequencies="MMQQY"):
    frequency = rng.choice(frequencies)
    start = pd.Period(f"{rng.randint(1975, 2015)}-{rng.randint(1, 12)}", "M").asfreq(frequency)
    periods = pd.period_range(start, periods=rng.randint(4, 14))
    keys = [rng.sample(list(labels), rng.randint(2, 3)) for labels in (indicators, areas)]
    values = {}
    for key in itertools.product(*keys):
        level, places = rng.choice([0, 100, 2000, 44000]), rng.choice([None, 1, 2])
        values[key] = [round(level + rng.uniform(-50, 50), places) for _ in periods]
        values[key][rng.choice([0, -1, 2])] = None
    dates = list(periods.strftime(rng.choice(SPELLINGS[frequency])))
    flags = [""] * 6 + rng.choice([[], ["E", "r", "p"], [" (p)", "*", " e"], ["A", "t", "†"]])
    return Case(rng, periods, values, dates, flags)


def save_workbook(folder, sheets):
    def typed(cell):
        try:
            return float(cell)
        except (TypeError, ValueError):
            return cell or None

    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(map(typed, row)))
    book.save(folder / "book.xlsx")


def turned(rows):
    return [list(row) for row in zip(*rows, strict=True)]


def spanned(labels):
    return [label * (label != before) for before, label in itertools.pairwise(["", *labels])]


def code_and_label_columns(case, folder):
    rng = case.rng
    rows = [(key, *own) for key in case.values for own in enumerate(case.cells(key))]
    rng.choice([rng.shuffle, list.reverse, len])(rows)
    columns = {
        rng.choice(["Time", "Reference period", "Periodo", "REF_DATE"]): lambda k, t: case.dates[t],
        "Indicator": lambda key, t: key[0],
        "Geography": lambda key, t: key[1],
    }
    optional = {
        "indicator-code": lambda key, t: INDICATORS[key[0]],
        "geo-code": lambda key, t: AREAS[key[1]],
        "geo-number": lambda key, t: 100 + list(AREAS).index(key[1]),
        "time-code": lambda key, t: case.dates[t],
        "Prices": lambda key, t: "Current prices",
        "Decimals": lambda key, t: 1,
        "Status": lambda key, t: "p" * (t == 3),
    }
    columns |= {heading: cell for heading, cell in optional.items() if rng.random() < 0.5}
    table = [[heading, *(cell(k, t) for k, t, _ in rows)] for heading, cell in columns.items()]
    table.append([rng.choice(["Value", "v4_0", "OBS_VALUE", "Total"]), *(row[2] for row in rows)])
    rng.shuffle(table)
    case.save(folder, case.framed(turned(table)))


def dates_across(case, folder):
    rng, keys = case.rng, list(case.values)
    indicators, areas = turned(keys)
    side = [["Indicator", *rng.choice([list, spanned])(indicators)], ["Area", *areas]]
    if rng.random() < 0.5:
        side.insert(0, ["Line", *range(1, len(keys) + 1)])
    if rng.random() < 0.3:
        side.append(["Unit", *["Index"] * len(keys)])
    labels, *body = turned(side)
    header = [labels + case.dates]
    if case.periods.freqstr[0] != "Y" and rng.random() < 0.6:
        years = rng.choice([list, spanned])(list(case.periods.strftime("%Y")))
        parts = case.periods.strftime("%b" if case.periods.freqstr == "M" else "Q%q")
        header = [labels + years, rng.choice([labels, [""] * len(labels)]) + list(parts)]
    body = [row + case.cells(key) for row, key in zip(body, keys, strict=True)]
    case.save(folder, case.framed(header + body))


def wide(case, header, keys=None):
    return header + turned([case.dates, *map(case.cells, keys or case.values)])


def stacked_header(case, folder):
    rng = case.rng
    indicators, areas = turned(case.values)
    header = [["", *rng.choice([list, spanned])(indicators)], [rng.choice(["", "Date"]), *areas]]
    if rng.random() < 0.5:
        header.append(["", *["(tonnes)"] * len(areas)])
    case.save(folder, case.framed(wide(case, header)))


def stepped_header(case, folder):
    names, depth, depths = [" in ".join(key) for key in case.values], 0, []
    for _ in names:
        depths.append(depth)
        depth = case.rng.randint(0, min(depth + 1, 3))
    steps = list(zip(names, depths, strict=True))
    header = [["", *(name * (own == row) for name, own in steps)] for row in range(4)]
    case.save(folder, case.framed(wide(case, header)))


def block_of_metadata(case, folder):
    rng, count = case.rng, len(case.values)
    facts = {
        "Unit": ["$ Millions"] * count,
        "Series Type": rng.choices(["Original", "Trend"], k=count),
        "Frequency": [{"M": "Month", "Q": "Quarter", "Y": "Annual"}[case.periods.freqstr[0]]]
        * count,
        "Collection Month": [1] * count,
        "Series Start": [case.dates[0]] * count,
        "Series End": [case.dates[-1]] * count,
        "No. Obs": rng.sample(range(5, 50), count),
        "Weight": rng.sample(range(5, 5000), count),
        "Last update": ["2024-01-31"] * count,
        "Series ID": [f"{INDICATORS[i]}.{AREAS[a]}" for i, a in case.values],
    }
    header = [[label, *facts[label]] for label in rng.sample(list(facts), rng.randint(2, 9))]
    names = [rng.choice(["", "Title", "Date"]), *(" ; ".join(key) for key in case.values)]
    header.insert(rng.choice([0, len(header)]), names)
    case.save(folder, case.framed(wide(case, header)))


def sheet_for_each_indicator(case, folder):
    rng, sheets = case.rng, {}
    is_titled, is_across = rng.random() < 0.5, rng.random() < 0.5
    for number, indicator in enumerate(dict.fromkeys(key[0] for key in case.values), 1):
        keys = [key for key in case.values if key[0] == indicator]
        rows = wide(case, [["TIME", *(key[1] for key in keys)]], keys)
        title = [[f"Extracted on 12/09/2023 10:15:0{number}"], ["Indicator", indicator], []]
        name = f"Sheet {number}" if is_titled else indicator
        sheets[name] = title * is_titled + (turned(rows) if is_across else rows) + NOTES[:3]
    day = datetime.date(2023, 9, 8)
    others = {
        "Cover": [["Island statistics"], ["Published", day], ["Edition", 12]],
        "Contents": [["Sheet", "From", "To", "Rows"]]
        + [[name, case.dates[0], case.dates[-1], len(case.dates)] for name in sheets],
        "Structure": [["Dimension", "Label"], *(["Time", date] for date in case.dates)],
        "Weights": [["Area", "Weight"], *([area, rng.random()] for area in AREAS)],
        "Changes": [["Date", "Change"], [day, "New base"], [day.replace(2021), "Added rope"]],
    }
    sheets = [*sheets.items(), *rng.sample(list(others.items()), rng.randint(0, 3))]
    rng.shuffle(sheets)
    save_workbook(folder, dict(sheets))


def one_name_in_several_files(case, folder):
    is_labelled, heading = case.rng.random() < 0.5, case.rng.choice(["Total", "value"])
    for number, key in enumerate(case.values):
        rows = wide(case, [["Periodo", heading]], [key])
        if is_labelled:
            rows = [["Sector", "Area", *rows[0]], *([*key, *row] for row in rows[1:])]
        case.write(folder / f"{9000 + number if is_labelled else ' '.join(key)}.csv", rows)


def stata(case, folder):
    unit = {"M": "tm", "Q": "tq", "Y": "ty"}[case.periods.freqstr[0]]
    dates, kind = case.periods.to_timestamp(), case.rng.choice(["float32", "float64"])
    if case.rng.random() < 0.5:
        columns = {f"{INDICATORS[i]}_{AREAS[a]}": own for (i, a), own in case.values.items()}
        frame = pd.DataFrame(columns, dtype=kind).assign(t=dates)
    else:
        by_area = pd.DataFrame(case.values, dates, dtype=kind).rename(columns=INDICATORS)
        parts = (own.droplevel(1).T.assign(area=AREAS[a]) for a, own in by_area.T.groupby(level=1))
        frame = pd.concat(parts).rename_axis("t").reset_index()
        frame["area"] = frame["area"].astype(case.rng.choice(["category", object]))
    version = case.rng.choice([114, 117, 118])
    frame.to_stata(folder / "a.dta", convert_dates={"t": unit}, write_index=False, version=version)


def read(folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return read_panel(folder)


def assert_exact(panel, case, seed):
    found = {name: panel[name].dropna().to_dict() for name in panel.series.index}
    assert len(found) == len(case.values), (seed, list(found))
    for key, values in case.values.items():
        expected = {p: v for p, v in zip(case.periods, values, strict=True) if v is not None}
        names = [name for name, own in found.items() if own == expected]
        assert len(names) == 1, (seed, key, list(found))
        for label in key:
            code = (INDICATORS | AREAS).get(label, label)
            number = str(100 + list(AREAS).index(label)) if label in AREAS else label
            assert any(word in names[0] for word in (label, code, number)), (seed, key, names)


@pytest.mark.parametrize(
    "write",
    [
        code_and_label_columns,
        dates_across,
        stacked_header,
        stepped_header,
        block_of_metadata,
        sheet_for_each_indicator,
        one_name_in_several_files,
        stata,
    ],
)
def test_a_random_layout_reads_back_exactly(write, tmp_path):
    for seed in range(SEEDS):
        case, folder = random_case(random.Random(seed)), tmp_path / str(seed)
        folder.mkdir()
        write(case, folder)
        assert_exact(read(folder), case, seed)


def test_east_asian_text_reads_back_exactly(tmp_path):
    for seed in range(SEEDS):
        rng = random.Random(seed)
        encoding = rng.choice(list(EAST_ASIAN))
        indicators, areas, year, month = EAST_ASIAN[encoding]
        case = random_case(rng, indicators, areas, "M")._replace(flags=[""])
        if rng.random() < 0.7:
            case = case._replace(dates=[f"{p.year}{year}{p.month}{month}" for p in case.periods])
        rows = wide(case, [["", *map(" ".join, case.values)]])
        case.write(tmp_path / "table.csv", rng.choice([list, turned])(rows), encoding)
        assert_exact(read(tmp_path), case, seed)


def test_a_header_of_the_wrong_length_is_refused_with_its_cause(tmp_path):
    for seed in range(SEEDS):
        case = random_case(rng := random.Random(seed))
        names = [" ".join(key) for key in case.values]
        at = rng.randrange(len(names))
        names[at : at + 1] = rng.choice([[], [names[at], "Stray"]])
        case.write(tmp_path / "table.csv", case.framed(wide(case, [["date", *names]])))
        with pytest.raises(InputError, match=r"the header in row \d+ has \d+ cells while"):
            read(tmp_path)
