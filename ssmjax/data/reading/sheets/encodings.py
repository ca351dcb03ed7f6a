"""The encoding of a text file: what its first bytes mark, or else what makes it legible."""

import codecs
import math
import re
from itertools import islice
from typing import NamedTuple

import charset_normalizer

from ssmjax.data.reading.sheets.sheet import FORMATS, warn
from ssmjax.data.text import quote
from ssmjax.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 200_000


class _Script(NamedTuple):
    """A script's code pages, its everyday characters, and those that tables are full of.

    Each national standard puts the everyday characters in one range of its codes.
    """

    code_pages: tuple[str, ...]
    standard: str
    everyday: tuple[bytes, bytes]
    size: int
    frequent: str

    def log_chance(self, character: str) -> float:
        """Roughly how likely a character of a table in this script is to be this one."""
        if character in self.frequent:
            return math.log(0.5 / len(self.frequent))
        is_kana = "\u3040" <= character <= "\u30ff" and self.standard == "euc_jp"
        if is_kana or "\u3000" <= character <= "\u301f" or "\uff01" <= character <= "\uff5e":
            return math.log(1e-3)  # with punctuation and wide letters
        code = character.encode(self.standard, errors="ignore")
        is_everyday = len(code) == 2 and self.everyday[0] <= code <= self.everyday[1]
        return math.log(0.5 / self.size) if is_everyday else _RARE


_SCRIPTS = (
    _Script(
        ("cp932", "euc_jp"),
        "euc_jp",
        (b"\xb0\xa1", b"\xcf\xd3"),
        2965,
        "年月日期四半総合計指数生産業鉱工製造品目類物価消費者支出入輸国内実質名率前同比失完全有効求"
        "人売上高小販額金利円億万百単位季節調整済値原系列建設住宅着在庫荷機械受注賃雇用食料時点付"
        "のとびをにはくイウエトスルンサービギリクラドー",
    ),
    _Script(
        ("gb18030",),
        "gb2312",
        (b"\xb0\xa1", b"\xd7\xf9"),
        3755,
        "年月日期季度时间总合计指数标生产业工制造品物价格消费者支出入进口国内实际名率同比环增长加值"
        "失就人民居售零销额金利元亿万单位调整当累建筑房地投资固定货币供应量发电社会第一二三城镇市全",
    ),
    _Script(
        ("cp950",),
        "big5",
        (b"\xa4\x40", b"\xc6\x7e"),
        5401,
        "年月日期季度時間總合計指數標生產業工製造品物價格消費者支出入進口國內實際名率同比增長加值失"
        "就人民售零銷額金利元億萬單位調整當累建築房地投資固定貨幣供給量發電外訂毛臺台第一二三市全",
    ),
    _Script(
        ("cp949",),
        "euc_kr",
        (b"\xb0\xa1", b"\xc8\xfe"),
        2350,
        "년월일분기시점날짜총합계지수생산업광공제조품목물가소비자출입국내실질명률율전동대증감취고용인"
        "구판매액금리원억만백단위절정건설주택투재서스경상도화통량환항별및",
    ),
)
_RARE = math.log(1e-6)
_IN_A_WORD = re.compile(r"[a-z][^\0-\x7f]|[^\0-\x7f][a-z]")


def decode(data: bytes, source: str, encoding: str | None) -> str:
    """The text of a file. An encoding that had to be guessed is named in a warning."""
    encoding = encoding or _marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {quote(encoding)}. Try utf-8 or cp1252.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"{source} is not valid {encoding}. Save it as UTF-8.") from None
    if re.search(rb"[\0-\x08]", data):
        raise InputError(f"{source} is neither text nor a workbook. {FORMATS}")
    encoding = _code_page(data)
    fault = "has stray bytes" if encoding == "utf-8" else "is not UTF-8"
    warn(
        f"{source} {fault} and was read as {encoding}. "
        "If names look wrong, give `encoding` (--encoding)."
    )
    return data.decode(encoding, errors="replace")


def _marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        half = data[offset:4000:2]
        if half.count(0) > len(half) / 2 and data[1 - offset : 4000 : 2].count(0) < len(half) / 10:
            return encoding
    return None


def _code_page(data: bytes) -> str:
    """A legacy encoding. A few accents are too little for a detector, and most often Western."""
    lines = islice((line for line in data.splitlines() if not line.isascii()), 500)
    cells = (cell for line in lines for cell in re.split(rb"[\t,;]", line)[:200])
    sample = b"\n".join(dict.fromkeys(cell for cell in cells if not cell.isascii()))
    letters = [letter for letter in sample.decode(errors="replace") if not letter.isascii()]
    if letters and letters.count("\ufffd") <= len(letters) / 6:
        return "utf-8"  # with a stray byte
    if _is_cyrillic(sample):
        return "cp1251"
    east_asian = _east_asian(sample)
    if east_asian or not re.search(rb"[\x80-\xff]{3}", data):
        return east_asian or "cp1252"
    words = b" ".join(re.findall(rb"[^\n\r\t,;0-9]+", data[:_SAMPLE]))
    best = charset_normalizer.from_bytes(words).best()
    return best.encoding if best and not best.encoding.startswith("utf") else "cp1252"


def _is_cyrillic(sample: bytes) -> bool:
    """Whether cp1251 gives words in ordinary case, with about as many vowels as consonants."""
    words = re.findall(r"[A-Za-z]*[^\0-\x7f]+[A-Za-z]*", sample.decode("cp1251", "replace"))
    letters = "".join(words).lower()
    is_cased = all(re.fullmatch("[А-Я]?[а-яё]+|[А-Я]{1,4}", word) for word in words)
    has_capital = any(word.istitle() for word in words)
    vowels = sum(map(letters.count, "аеёиоуыэюя"))
    return is_cased and has_capital and len(letters) > 5 and 0.33 < vowels / len(letters) < 0.6


def _east_asian(words: bytes) -> str | None:
    """The code page under which the words are likeliest, if they are legible under any.

    These code pages share their bytes, and a table has too few words for a general detector.
    """
    scores = {}
    for script in _SCRIPTS:
        for code_page in script.code_pages:
            try:
                text = words.decode(code_page)
            except UnicodeError:
                continue
            # An accent swallows the next letter, and leaves one character inside a Latin word.
            if 2 * len(_IN_A_WORD.findall(text)) >= len(words) - len(text):
                continue
            chances = [script.log_chance(letter) for letter in text if not letter.isascii()]
            frequent = sum(letter in script.frequent for letter in text)
            if chances.count(_RARE) <= len(chances) / 5:
                scores[code_page] = (frequent >= len(chances) / 8, sum(chances))
    best = max(scores, key=scores.__getitem__, default=None)
    # Cyrillic and Greek can pass for everyday characters, but seldom for frequent ones.
    return best if best and (scores[best][0] or _is_double_byte(words)) else None


def _is_double_byte(words: bytes) -> bool:
    best = charset_normalizer.from_bytes(words).best()
    return best is not None and len(str(best)) < len(words) and "utf" not in best.encoding
