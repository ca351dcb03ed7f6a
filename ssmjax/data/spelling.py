"""The ways in which one date is written."""

import datetime
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssmjax.data.text import fold, tidy


class Stamp(NamedTuple):
    """A year ("A"), quarter ("Q"), month ("M") or day ("D"), located by its first day."""

    kind: str
    year: int
    month: int = 1
    day: int = 1


# The readings of one cell. A cell that can be read in one way only has the key CERTAIN.
Readings = dict[str, Stamp]
CERTAIN, DAY_FIRST, MONTH_FIRST = "certain", "day first", "month first"
YEAR_FIRST = "year first"
AS_MONTH, AS_QUARTER, SERIAL = "month", "quarter", "spreadsheet day number"

_MONTH_NAMES = (  # English, German, French, Italian, Spanish, Dutch, Portuguese
    "january januar janner janvier gennaio enero januari janeiro",
    "february februar fevrier febbraio febrero februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril aprile abril",
    "may mai maggio mayo mei maio",
    "june juni juin giugno junio junho",
    "july juli juillet luglio julio julho",
    "august aout agosto augustus",
    "september septembre settembre septiembre setembro",
    "october oktober octobre ottobre octubre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre dicembre diciembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}
_QUARTER_WORDS = {"q", "t", "k", "qtr", "quarter", "quartal", "trim", "trimestre", "kwartaal"}
_QUARTER_SPANS = ("1-3|jan-mar", "4-6|apr-jun", "7-9|jul-sep", "10-12|oct-dec")
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_FILLERS = {"st", "nd", "rd", "th", "er", "e", "de", "of"}
_FILLERS |= {"mon", "tue", "wed", "thu", "fri", "sat", "sun", "monday", "tuesday", "wednesday"}
_FILLERS |= {"thursday", "friday", "saturday", "sunday"}
_TIME = re.compile(
    r"(?<=\d)(t|,? (at )?)\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt|cet|cest)?"
    r"([+-]\d\d(:?\d\d)?)?$"
)
# Midnight in Europe, written in UTC, falls on the day before: often in the month before.
_MIDNIGHT_IN_UTC = re.compile(
    r"([12]\d{3}-\d\d-\d\d)[t ]2[1-3]:00(:00(\.0+)?)? ?(z|utc|\+00(:?00)?)"
)
_NOTE = re.compile(r"( ?(\*+|\([a-z]{1,4}\)|\[\w{1,6}\]|[pre]\))| [pre]| \d[/)])$")  # flags
# A number that no date looks like, as 2020.03, 03.2020 and 2020.0 do.
_DECIMAL = re.compile(r"-.*|\d+,\d+|\d+\.[1-9]|\d{1,3}(\.\d{1,3}|\.\d{5,})?|\d{5,}\.0*[1-9]\d*")
_SERIAL_ORIGIN = datetime.date(1899, 12, 30)
_ISO_WEEK = re.compile(r"(\d{4})[- ]?w(\d\d?)")
# Year 0 of the Japanese eras, and of Taiwan's calendar.
_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "民國": 1911, "民国": 1911}
_ERA = re.compile(rf"({'|'.join(_ERAS)}) ?(\d{{1,3}}|元)(?=年)")
_TAIWAN_YEAR = re.compile(r"^(?=1\d\d年)")  # no other calendar is in its second century
_NUMERALS = str.maketrans("一二三四년월일", "1234年月日")
# What follows the year in East Asian dates and in some offices' codes, and its plain spelling.
_LOCAL = [
    (re.compile(rf"(\d{{4}}) ?{pattern}"), plain)
    for pattern, plain in {
        r"(?:年|jj00)": r"\1",
        r"年? ?(\d\d?) ?月份?": r"\1m\2",
        r"mm(\d\d)": r"\1m\2",
        r"年 ?(\d\d?) ?月 ?(\d\d?) ?日": r"\1-\2-\3",
        r"年? ?第?([1-4]) ?(?:季度?|4半期|분기|/4분기)": r"\1q\2",
        r"[. ] ?([1-4])/4": r"\1q\2",
        r"kw0([1-4])": r"\1q\2",
        **{
            rf"[年/ ] ?(?:{span.replace('-', ' ?[-~〜] ?')})(?:月期?|\.)?": rf"\1q{quarter}"
            for quarter, span in enumerate(_QUARTER_SPANS, 1)
        },
    }.items()
]


def readings(cell: object) -> Readings:
    """Every date that a cell could mean: none if it is not a date."""
    if isinstance(cell, str):
        return {} if len(cell) > 50 or _DECIMAL.fullmatch(cell) else _read_text(cell)
    if isinstance(cell, np.datetime64):
        cell = pd.Timestamp(cell)
    if cell is pd.NaT:
        return {}
    if isinstance(cell, pd.Period):
        kind = {"Y": "A", "Q": "Q", "M": "M"}.get(cell.freqstr[0], "D")
        last = cell.asfreq("M", "end")  # a fiscal period counts for the one in which it ends
        month = {"A": 1, "Q": (last.month - 1) // 3 * 3 + 1}.get(kind, last.month)
        return {CERTAIN: Stamp(kind, last.year, month, cell.day if kind == "D" else 1)}
    if isinstance(cell, datetime.date):
        return {CERTAIN: Stamp("D", cell.year, cell.month, cell.day)}
    if isinstance(cell, int | float | np.integer | np.floating) and float(cell).is_integer():
        return _read_text(str(int(cell)))
    if isinstance(cell, float) and 1000 < cell < 3000 and round(cell, 2) == cell:
        return _read_text(f"{cell:.2f}")  # a spreadsheet makes the number 2020.1 of 2020.10
    return {}


@lru_cache(maxsize=65536)
def _read_text(text: str) -> Readings:
    if text.isascii() and text.isdigit():  # as the values of many files are
        return _existing(_all_digits([text]))
    text = fold(tidy(text)).lstrip("'")
    if eve := _MIDNIGHT_IN_UTC.fullmatch(text):
        day = _read_text(eve[1]).get(CERTAIN)
        return readings(datetime.date(*day[1:]) + datetime.timedelta(1)) if day else {}
    text = _NOTE.sub("", _TIME.sub("", text))
    text = _plain(text)
    if not re.fullmatch(r"\w[\w\s/.,:'’\-‐–]*", text):
        return {}
    if week := _ISO_WEEK.fullmatch(text):
        try:  # a week is dated by its last day
            return readings(datetime.date.fromisocalendar(int(week[1]), int(week[2]), 7))
        except ValueError:
            return {}
    text = re.sub(r"^(\d{4,8})\.0$", r"\1", text)
    tokens = [token for token in re.findall(r"[0-9]+|[^\W0-9_]+", text) if token not in _FILLERS]
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    words = [token for token in tokens if token not in numbers]
    if not numbers:
        return {}
    found = {CERTAIN: _with_words(words, numbers, tokens)} if words else _all_digits(numbers)
    if re.fullmatch(r"[0-9]{2}-[0-9]{2}-[0-9]{2}", text):
        found[YEAR_FIRST] = Stamp("D", _year(numbers[0]), int(numbers[1]), int(numbers[2]))
    return _existing(found)


def _existing(found: dict) -> Readings:
    return {key: stamp for key, stamp in found.items() if stamp and _exists(stamp)}


def _plain(text: str) -> str:
    """A date in a local spelling, such as 令和4年7月 or Jan-Mar 2022, in a plain one."""
    own = re.sub(r"^([a-z]{3} ?- ?[a-z]{3}) (\d{4})$", r"\2 \1", text)
    if not own.isascii():
        own = _TAIWAN_YEAR.sub("民國", unicodedata.normalize("NFC", own).translate(_NUMERALS))
        own = _ERA.sub(lambda era: str(_ERAS[era[1]] + int(era[2].replace("元", "1"))), own)
    found = ((pattern.fullmatch(own), plain) for pattern, plain in _LOCAL if own[:4].isdigit())
    return next((match.expand(plain) for match, plain in found if match), text)


def _with_words(words: list[str], numbers: list[str], tokens: list[str]) -> Stamp | None:
    roman = [_ROMAN[word] for word in words if word in _ROMAN]
    if len(roman) == len(numbers) == 1 and set(words) <= _QUARTER_WORDS | set(_ROMAN):
        return _quarter(_year(numbers[0]), roman[0]) if len(numbers[0]) == 4 else None
    if len(words) > 1 or len(numbers) > 2:
        return None
    word, first, last = words[0], numbers[0], numbers[-1]
    if word in _MONTHS:
        if len(numbers) == 1:  # "20-Jan" is as likely a day as a year
            is_year = len(first) > 2 or tokens[0] == word
            return Stamp("M", _year(first), _MONTHS[word]) if is_year else None
        year, day = (first, last) if len(first) > 2 else (last, first)
        return Stamp("D", _year(year), _MONTHS[word], int(day))
    if len(numbers) == 1:
        return Stamp("A", int(first)) if word in ("a", "y") and len(first) == 4 else None
    if word in _QUARTER_WORDS:
        year, part = (first, last) if len(first) > len(last) else (last, first)
        return _quarter(_year(year), int(part))
    if word == "m":
        year, part = (first, last) if len(first) >= len(last) else (last, first)
        return Stamp("M", _year(year), int(part))
    return None


def _all_digits(numbers: list[str]) -> dict[str, Stamp | None]:
    lengths, values = [len(number) for number in numbers], [int(number) for number in numbers]
    match lengths:
        case [4]:
            return {CERTAIN: Stamp("A", values[0])}
        case [5]:
            day = _SERIAL_ORIGIN + datetime.timedelta(values[0])
            return {
                SERIAL: Stamp("D", day.year, day.month, day.day),
                AS_QUARTER: _quarter(*divmod(values[0], 10)) if values[0] < 22000 else None,
            }
        case [6]:
            return {CERTAIN: Stamp("M", *divmod(values[0], 100))}
        case [8]:
            return {CERTAIN: Stamp("D", values[0] // 10000, *divmod(values[0] % 10000, 100))}
        case [4, 2] | [2, 4]:
            return {CERTAIN: Stamp("M", max(values), min(values))}
        case [4, 1] | [1, 4]:
            year, part = max(values), min(values)
            return {AS_MONTH: Stamp("M", year, part), AS_QUARTER: _quarter(year, part)}
        case [4, 1 | 2, 1 | 2]:
            return {CERTAIN: Stamp("D", *values)}
        case [1 | 2, 1 | 2, 2 | 4]:
            year = _year(numbers[2])
            return {
                DAY_FIRST: Stamp("D", year, values[1], values[0]),
                MONTH_FIRST: Stamp("D", year, values[0], values[1]),
            }
    return {}


def _year(digits: str) -> int:
    """A year; one of two digits is the latest that is at most ten years ahead. 0 if neither."""
    if len(digits) == 2:
        latest = datetime.date.today().year + 10
        return latest - (latest - int(digits)) % 100
    return int(digits) if len(digits) == 4 else 0


def _quarter(year: int, quarter: int) -> Stamp:
    return Stamp("Q", year, 3 * quarter - 2)


def _exists(stamp: Stamp) -> bool:
    try:
        datetime.date(stamp.year, stamp.month, stamp.day)
    except (ValueError, OverflowError):
        return False
    return True
