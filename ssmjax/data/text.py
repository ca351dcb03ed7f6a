"""Small helpers for the words in cells and messages."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

_INVISIBLE: dict[int, str | None] = {
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad")),
    **dict.fromkeys(range(0xD800, 0xE000), "\ufffd"),  # half a character, which no file can hold
}


def tidy(text: str) -> str:
    """Drop invisible characters, compose accents and reduce all white space to single spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def fold(text: str) -> str:
    """Lower case without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def keyword(text: object) -> str:
    """The form in which headings and options are compared: 'Time Period' is 'timeperiod'."""
    return re.sub(r"[\W_]+", "", fold(str(text)))


def quote(value: object) -> str:
    """A value as a message shows it: quoted, on one line and short."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: Iterable[object], most: int = 8) -> str:
    """The first few names, separated by commas."""
    shown = [str(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def closest(word: object, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that a misspelt word most resembles, if any does."""
    folded = {fold(choice): choice for choice in choices}
    matches = difflib.get_close_matches(fold(str(word))[:200], folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists the choices."""
    choices = list(choices)
    match = closest(word, choices)
    return f"Did you mean {quote(match)}?" if match else f"Choose from: {listing(choices, 14)}."
