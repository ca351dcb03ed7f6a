"""Text files: their separator and their rows."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import pandas as pd

from ssmjax.data.frames import DATE_HEADINGS
from ssmjax.data.reading.sheets.encodings import decode
from ssmjax.data.reading.sheets.sheet import FORMATS, Sheet, check_cells
from ssmjax.data.spelling import readings
from ssmjax.data.table import NAME_HEADINGS
from ssmjax.data.text import keyword
from ssmjax.errors import InputError

_SEPARATORS = "\t;|,"  # on a tie the earlier wins, since a comma may be a decimal mark
_SAMPLE = 200_000


def text_sheet(data: bytes, source: str, name: str, encoding: str | None) -> Sheet:
    """The cells of a CSV or TSV file."""
    text = decode(data, source, encoding).lstrip("\ufeff").rstrip("\x1a\0")
    if re.match(r'\s*(<[?!a-zA-Z][^\n]*>|\[?\s*\{\s*"|%PDF)', text[:2000]):
        raise InputError(f"{source} is a web page, XML, JSON or PDF, not a table. {FORMATS}")
    if re.search(r"[\0-\x08]", text):
        raise InputError(f"{source} is neither text nor a workbook. {FORMATS}")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if stated := re.match(r'"?sep=([^\n"])"?[^\w\n]*(?=\n)', text, re.IGNORECASE):
        separator, text = stated[1], text[stated.end() :]
    else:
        separator = _separator(text[:_SAMPLE])
    if separator == " ":
        text = re.sub(r"(?m)^ +|(?<! ) +$", "", text)
    check_cells(text.count(separator) + text.count("\n"), source)
    try:
        rows = list(_rows(text, separator, source))
    except csv.Error as error:
        raise InputError(f"{source} cannot be split into cells: {error}. {FORMATS}") from None
    return Sheet.of(source, name, [row for _, row in rows], [n for n, _ in rows], separator)


def plain_body(data: bytes, width: int, texts: list[int]) -> pd.DataFrame | None:
    """The rows under the first of a UTF-8 file with commas, by column. None if any is irregular.

    The columns `texts` are categories, and others are numbers where they can be.
    """
    import pyarrow.csv

    category = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
    names, pool = list(map(str, range(width))), pyarrow.system_memory_pool()
    try:
        table = pyarrow.csv.read_csv(
            pyarrow.py_buffer(data),
            pyarrow.csv.ReadOptions(use_threads=False, skip_rows=1, column_names=names),
            convert_options=pyarrow.csv.ConvertOptions(
                column_types={names[column]: category for column in texts}, null_values=["", "."]
            ),
            memory_pool=pool,
        )
    except pyarrow.ArrowInvalid:
        return None
    is_binary = pyarrow.binary() in table.schema.types
    if is_binary or data.count(b"\n") > table.num_rows + 1:  # rows would lose their numbers
        return None
    return table.to_pandas(memory_pool=pool, use_threads=False).set_axis(range(width), axis=1)


def _separator(sample: str) -> str:
    """The separator that brings out a known heading, and then the most dates."""

    def score(separator: str) -> tuple[bool, int]:
        try:
            reader = csv.reader(io.StringIO(sample), delimiter=separator, skipinitialspace=True)
            rows = [row[:20] + row[-1:] for row in islice(reader, 100) if len(row) > 1]
        except csv.Error:
            return False, 0
        headings = {*DATE_HEADINGS, *NAME_HEADINGS}
        has_heading = any(keyword(cell) in headings for row in rows[:15] for cell in row)
        return has_heading, sum(any(map(readings, row)) for row in rows)

    scores = {separator: score(separator) for separator in _SEPARATORS if separator in sample}
    best = max(scores, key=scores.__getitem__, default=",")
    if any(scores.get(best, ())):
        return best
    return " " if score(" ")[1] > 1 else max(",;\t|", key=sample.count)


def _rows(text: str, separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of the line on which it starts."""
    end = "\0"  # a last line that an unclosed quote would swallow
    reader = csv.reader(io.StringIO(f"{text}\n{end}"), delimiter=separator, skipinitialspace=True)
    line = 1
    for row in reader:
        if row == [end]:
            return
        if row and row[-1].endswith(end):
            raise InputError(f"{source}, row {line}: a quote is never closed. Remove or close it.")
        if row and not row[0].startswith("```"):
            yield line, row
        line = reader.line_num + 1
