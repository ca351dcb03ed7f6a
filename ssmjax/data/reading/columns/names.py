"""A name for each column, from a header of one row, or of stepped or stacked rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ssmjax.data.frames import DATE_HEADINGS
from ssmjax.data.spelling import readings

_CODE_ROWS = {"idbank", "seriesid", "serieskey", "series", "mnemonic", "cdid", "ticker"}
_UNIT_ROWS = {"unit", "units", "einheit", "unite", "unidad", "unita", "単位", "单位"}
_LINE_ROWS = {"line", "lineno", "linenumber", "row", "zeile", "lfdnr", "ligne", "no", "nr"}
_FIGURE_ROWS = re.compile(r"weights?|gewicht|decimals|n(o|umber)?(of)?obs(ervations)?|baseyear")
_UNIT = r"\(.*\)|\[.*\]|\d{4} ?= ?100|[-%]"
_DEEPEST = 12  # rows that one header may span


def are_line_numbers(names: Sequence[str]) -> bool:
    """Whether names count upwards from the start, perhaps over a few lines without values."""
    names = [name.strip("().") for name in names]
    if not names or not all(re.fullmatch(r"0|[1-9][0-9]{0,5}", name) for name in names):
        return False
    numbers = list(map(int, names))
    return numbers == sorted(set(numbers)) and numbers[-1] <= 1.5 * len(numbers) + 1


@dataclass(frozen=True)
class Rows:
    """The text above a table, each row's label, and the columns that need a name.

    Only the rows among the `candidates` may hold names.
    """

    text: list[list[str]]
    labels: list[str]
    needed: list[int]
    candidates: list[int]

    def best(self) -> int:
        """The row of codes, or the one that heads the dates, or else the one with most names."""

        def merit(row: int) -> tuple[bool, bool, bool, int, int, int]:
            names = self._filled(row)
            is_numbers = self._is_numbers(row)
            is_codes = self.labels[row] in _CODE_ROWS and len(names) == len(self.needed)
            is_marked = self.labels[row] in DATE_HEADINGS and bool(names)
            is_marked &= not self._is_units(row)
            is_names = len(names) > len(self.needed) / 2 and not self._is_units(row)
            return (
                is_codes and not are_line_numbers(names),
                is_marked and not are_line_numbers(names),
                is_names and not is_numbers,
                len(names),
                len(set(names)),
                row if is_marked else -row,
            )

        return max(self.candidates, key=merit)

    def names(self, row: int) -> list[str]:
        """The names in `row`, with as much of the other rows as it takes to tell columns apart."""
        if self._count(self.text[row]) == len(self.needed) and not self._is_numbers(row):
            return list(self.text[row])
        near = sorted(self.candidates, key=lambda other: abs(other - row))[:_DEEPEST]
        words = [other for other in near if other == row or not self._is_numbers(other)]
        stepped = self._stepped(row, sorted(words))
        if self._count(stepped) == len(self.needed):
            return stepped
        rows = sorted(words)
        most = self._count(self.stacked(rows))
        for other in sorted(
            words, key=lambda other: (not self._is_units(other), -abs(other - row))
        ):
            fewer = [kept for kept in rows if kept != other]
            if other != row and self._count(self.stacked(fewer)) >= most:
                rows = fewer
        names = self.stacked(rows)
        for prefixes in (self._sections(row), *(self.text[r] for r in near if self._is_lines(r))):
            names = self._prefixed(names, prefixes)
        return names

    def stacked(self, rows: list[int]) -> list[str]:
        """Each column's path through these rows. A group spans the columns up to the next one."""
        names, path = list(self.text[rows[-1]]), [""] * len(rows)
        needed = set(self.needed)
        for column, own in enumerate(zip(*(self.text[row] for row in rows), strict=True)):
            if column in needed and any(own):
                top = next(level for level, text in enumerate(own) if text)
                path[top:] = own[top:]
                names[column] = "_".join(filter(None, path))
            elif column not in needed:
                names[column] = next(filter(None, own[::-1]), "")
        return names

    def _stepped(self, row: int, rows: list[int]) -> list[str]:
        """Each column's lowest text, in the rows that have text above only some columns."""
        names = list(self.text[row])
        steps = [r for r in rows if len(self._filled(r)) < len(self.needed)]
        steps = [r for r in steps if not self._is_units(r)]
        for column in self.needed:
            names[column] = next(filter(None, (self.text[r][column] for r in steps[::-1])), "")
        return names

    def _sections(self, row: int) -> list[str]:
        """The nearest earlier name that has no values, as "Exports" is before "Goods"."""
        sections, section, needed = [], "", set(self.needed)
        for column, name in enumerate(self.text[row]):
            section = name.rstrip(": ") if name and column and column not in needed else section
            sections.append(section)
        return sections

    def _prefixed(self, names: list[str], prefixes: list[str]) -> list[str]:
        """The names, with a prefix on repeated ones if that tells any apart."""
        counts, longer = Counter(names[column] for column in self.needed), list(names)
        for column in self.needed:
            if names[column] and counts[names[column]] > 1 and prefixes[column]:
                longer[column] = f"{prefixes[column]}_{names[column]}"
        return longer if self._count(longer) > self._count(names) else names

    def _count(self, names: list[str]) -> int:
        return len({names[column] for column in self.needed} - {""})

    def _filled(self, row: int) -> list[str]:
        return [self.text[row][column] for column in self.needed if self.text[row][column]]

    def _is_lines(self, row: int) -> bool:
        return self.labels[row] in _LINE_ROWS or are_line_numbers(self._filled(row))

    def _is_numbers(self, row: int) -> bool:
        """Line numbers, weights or dates. Other whole numbers may be codes."""
        if self.labels[row] in _CODE_ROWS | DATE_HEADINGS:
            return are_line_numbers(self._filled(row))
        cells = self._filled(row)
        is_figures = all(re.fullmatch(r"-?\d+[.,]\d+", c) or _is_written_date(c) for c in cells)
        is_figures |= bool(_FIGURE_ROWS.fullmatch(self.labels[row]))
        return self._is_lines(row) or (bool(cells) and is_figures)

    def _is_units(self, row: int) -> bool:
        cells = self._filled(row)
        are_units = bool(cells) and all(re.fullmatch(_UNIT, c) for c in cells)
        return self.labels[row] in _UNIT_ROWS or are_units


def _is_written_date(cell: str) -> bool:
    return not cell.isdigit() and bool(readings(cell))
