"""`Vintages`: a dict from day to panel, which makes each panel when it is first asked for."""

from collections.abc import Callable, ItemsView, Iterable, Iterator, Mapping, ValuesView
from typing import Any

import pandas as pd

from ssmjax.data.dates import last_day
from ssmjax.data.panel import Panel
from ssmjax.errors import InputError

_UNMADE: Any = object()


class Vintages(dict[pd.Timestamp, Panel]):
    """Panels by the day of their publication, as `read_vintages` gives them.

    A day may also be written as text. Looking at the days alone makes no panel.
    """

    def __init__(self, days: Iterable[pd.Timestamp], make: Callable[[pd.Timestamp], Panel]) -> None:
        super().__init__(dict.fromkeys(days, _UNMADE))
        self._make = make

    def as_of(self, day: object) -> Panel:
        """The latest vintage that was out by the end of `day`."""
        last = last_day(day).to_timestamp()
        if not (earlier := [own for own in self if own <= last]):
            raise InputError(f"No vintage was out by {last:%Y-%m-%d}: these are {self!r}.")
        return self[max(earlier)]

    def __getitem__(self, day: object) -> Panel:
        key = self._key(day)
        if (panel := super().__getitem__(key)) is _UNMADE:
            panel = self[key] = self._make(key)
        return panel

    def __contains__(self, day: object) -> bool:
        return super().__contains__(self._key(day))

    def __repr__(self) -> str:
        span = f", {str(min(self))[:10]} to {str(max(self))[:10]}" if self else ""
        return f"{len(self)} vintages{span}"

    def _key(self, day: Any) -> Any:
        if super().__contains__(day):
            return day
        try:
            return last_day(day).to_timestamp()
        except InputError:
            return day

    # The rest keeps dict's own code, which reads the stored values, from meeting an unmade one.

    def __iter__(self) -> Iterator[pd.Timestamp]:
        return super().__iter__()  # with its own __iter__, dict(self) and | use __getitem__

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        return self.keys() == other.keys() and all(self[day] == other[day] for day in self)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def values(self) -> Any:
        return _Values(self)

    def items(self) -> Any:
        return _Items(self)

    def get(self, day: object, default: Any = None) -> Any:
        return self[day] if day in self else default  # noqa: SIM401

    def setdefault(self, day: Any, default: Any = None) -> Any:
        return self[day] if day in self else super().setdefault(day, default)

    def pop(self, day: object, *default: Any) -> Any:
        self.get(day)
        return super().pop(self._key(day), *default)

    def popitem(self) -> tuple[pd.Timestamp, Panel]:
        self.get(next(reversed(self), None))
        return super().popitem()

    def copy(self) -> "Vintages":
        twin = Vintages((), self._make)
        twin.update(super().items())
        return twin


class _Values(ValuesView):
    _mapping: Vintages

    def __reversed__(self) -> Iterator[Panel]:
        return (self._mapping[day] for day in reversed(self._mapping))


class _Items(ItemsView):
    _mapping: Vintages

    def __reversed__(self) -> Iterator[tuple[pd.Timestamp, Panel]]:
        return ((day, self._mapping[day]) for day in reversed(self._mapping))
