"""`Contents`: the series and the series table that were read."""

from dataclasses import dataclass, field

import pandas as pd

from ssmjax.data.dates import DAYS
from ssmjax.data.frames import assemble
from ssmjax.data.panel import Panel
from ssmjax.data.parts import DATA
from ssmjax.data.reading.series.merge import ByFrequency
from ssmjax.data.table import parse_table
from ssmjax.data.text import listing, quote, suggest
from ssmjax.errors import InputError

_FROM_DATA_FILES = ("transform", "blocks", "description", "group")


@dataclass
class Contents:
    """What was read, before it is checked as a panel. `settings` are in the order of the files."""

    source: str
    table: pd.DataFrame | None = None
    table_source: str = "The series table"
    by_frequency: ByFrequency = field(default_factory=dict)
    settings: dict[str, dict[str, str]] = field(default_factory=dict)
    companions: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def frequencies(self) -> dict[str, str]:
        """The frequency of each series."""
        return {name: frequency for frequency, own in self.by_frequency.items() for name in own}

    @property
    def series(self) -> dict[str, pd.Series]:
        """Each series by its name."""
        return {name: one for own in self.by_frequency.values() for name, one in own.items()}

    @property
    def is_unrelated(self) -> bool:
        """Whether there are data and a series table, with no series in common."""
        names = list(self.frequencies)
        return self.table is not None and bool(names) and not self.table.index.isin(names).any()

    def check_table(self) -> None:
        """Refuse a table that lists a series which was not read."""
        names = self.settings | self.frequencies
        listed = [] if self.table is None else self.table.index.tolist()
        for name in (name for name in listed if name not in names):
            unlisted = [other for other in names if other not in listed]
            if len(namesakes := [quote(own) for own in names if own.endswith(f".{name}")]) > 1:
                raise InputError(
                    f"{self.table_source} lists {quote(name)}, which has different values in "
                    f"several sheets or files: {listing(namesakes, 4)}. Choose the sheets to read "
                    "with `sheet` (--sheet, once for each), or list it by one of these names."
                )
            raise InputError(
                f"{self.table_source} lists {quote(name)}, which is not in {self.source}. "
                + (suggest(name, unlisted) if unlisted else "Add its data, or remove its row.")
            )

    def panel(self) -> Panel:
        """The panel. What the table leaves open is taken from the data files."""
        if not (names := list(self.settings | self.frequencies)):
            raise InputError(
                f"{self.source} holds a series table but no data. Read it with the data: "
                "read_panel(data, series=table)."
            )
        self.check_table()
        table = parse_table(pd.DataFrame(index=names)) if self.table is None else self.table.copy()
        for column in _FROM_DATA_FILES:
            found = [self.settings.get(name, {}).get(column, "") for name in table.index]
            # In a table, no blocks mean all factors.
            if any(found) and (column != "blocks" or self.table is None):
                given = table[column] if column in table else [""] * len(table)
                table[column] = [own or other for own, other in zip(given, found, strict=True)]
        frames = {}
        for role, frequency in (DATA | DAYS).items():
            own = self.by_frequency[frequency]
            frames[role] = assemble({n: own[n] for n in table.index if n in own}, frequency)
        return Panel(**frames, **self.companions, series=table)
