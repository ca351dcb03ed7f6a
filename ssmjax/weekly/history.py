"""What a folder of results remembers of each vintage, and how that is stored.

The layout is documented in ``docs/weekly.md``. A history of any released version must go on
opening, so a change of layout raises ``VERSION`` and converts the older ones as they are read.
"""

import json
import shutil
from dataclasses import asdict, dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from ssmjax.data.files import write_csv
from ssmjax.errors import InputError
from ssmjax.models import Fit, load
from ssmjax.models.state.saving import FILE_NAME
from ssmjax.report import words
from ssmjax.version import __version__

FORMAT, VERSION = "ssmjax history", 1
FOLDER, INDEX, TABLE = "history", "history/index.json", "history.csv"
PAGE, WORKBOOK = "briefing.html", "briefing.xlsx"

OWN, GROWTH, YEAR = "own", "growth", "year"  # the measures in which a series is followed
RELEASE, REVISION, OTHER = "release", "revision", "other"  # the kinds of change
KEYS = ["series", "period", "measure"]
FIGURES = ["mean", "std", "lower", "upper", "chance_of_fall", "carry_over"]
QUARTILES = ["lower_quartile", "upper_quartile"]
STEPS = ["previous", "news", "revisions", "refit"]  # which add up to the mean
ESTIMATES = [*KEYS, "units", "adjusted", "published", *FIGURES, *STEPS, *QUARTILES, "remainder"]
CHANGES = [*KEYS, "kind", "source", "reference", "actual", "expected", "weight", "impact"]

Rows = list[dict[str, Any]]  # an entry that does not apply is left out


@dataclass(frozen=True)
class Subject:
    """The ``series`` that are followed, in which ``units``, on data that start at ``since``.

    ``by`` is the column of the series table by which the briefing groups the news. ``timed``
    are the series whose delays the user stated.
    """

    series: list[str]
    units: str | None = None
    by: str | None = None
    since: str | None = None
    timed: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Vintage:
    """Unless it is ``dated``, the ``day`` is only that on which a command ran.

    ``released`` has the last period of each series that gained one.
    """

    day: str
    dated: bool
    refit: bool = False
    released: dict[str, str] = field(default_factory=dict)
    estimates: Rows = field(default_factory=list)


class History:
    """The vintages in order. Each has its fit and its changes in files, read when asked for."""

    def __init__(self, folder: Path, subject: Subject) -> None:
        self.folder, self.subject = folder, subject
        self.vintages: dict[str, Vintage] = {}
        self._fits: dict[str, Fit] = {}
        self._changes: dict[str, Rows] = {}
        self._unwritten: set[str] = set()
        self._dropped: set[str] = set()

    @classmethod
    def read(cls, folder: Path) -> "History | None":
        """None if the folder has none."""
        if not (path := folder / INDEX).exists():
            return None
        try:
            document = json.loads(path.read_bytes())
            if document["format"] != FORMAT:
                raise ValueError("it names another format")
            if document["version"] <= VERSION:
                history = cls(folder, Subject(**document["subject"]))
                for own in document["vintages"]:
                    history.vintages[f"{pd.Timestamp(own['day']):%Y-%m-%d}"] = Vintage(**own)
                if not history.vintages:
                    raise ValueError("it has no vintage")
                return history
        except (ValueError, TypeError, LookupError) as error:
            raise _damaged(path, error) from error
        raise InputError(
            f"{path} has format version {document['version']}, and this ssmjax reads up to "
            f"{VERSION}. Upgrade ssmjax to {document.get('written_by', 'a later release')}."
        )

    @property
    def days(self) -> list[str]:
        return sorted(self.vintages)

    @property
    def changed(self) -> bool:
        """Whether it differs from what the folder holds."""
        return bool(self._unwritten)

    def fit(self, day: str) -> Fit:
        """The estimates of that day, on its data."""
        if day not in self._fits:
            self._fits[day] = load(self.folder / _fit_file(day))
        return self._fits[day]

    def is_saved_fit(self, day: str) -> bool:
        """Whether the folder's own fit is still the one of that day."""
        own, saved = self.folder / _fit_file(day), self.folder / FILE_NAME
        return not (own.exists() and saved.exists()) or own.read_bytes() == saved.read_bytes()

    def changes(self, day: str) -> Rows:
        """What moved each estimate from the vintage before to this one."""
        if day not in self._changes:
            try:
                self._changes[day] = json.loads((self.folder / _changes_file(day)).read_bytes())
            except (ValueError, FileNotFoundError) as error:
                raise _damaged(self.folder / _changes_file(day), error) from error
        return self._changes[day]

    def estimates(self) -> pd.DataFrame:
        """A row for each vintage, series, period and measure."""
        rows = [{"vintage": day} | row for day in self.days for row in self.vintages[day].estimates]
        frame = pd.DataFrame(rows, columns=["vintage", *ESTIMATES])
        return frame.astype(dict.fromkeys(ESTIMATES[ESTIMATES.index("mean") :], float))

    def table(self) -> pd.DataFrame:
        """A row for each vintage, series and period, as ``history.csv`` has them."""
        rows = self.estimates()
        kinds = list(zip(rows["units"], rows["period"], rows["adjusted"], strict=True))
        named = {key: words.units(key[0], pd.Period(key[1]), key[2]) for key in set(kinds)}
        rows = rows.assign(units=[named[key] for key in kinds])
        rows = rows.set_index(["vintage", "series", "period"])
        table = rows.loc[rows["measure"] == OWN, [*FIGURES[:4], "units", "published", *STEPS]]
        table["chance_of_fall"] = rows["chance_of_fall"].groupby(level=[0, 1, 2]).last()
        if len(growth := rows[rows["measure"] == GROWTH]):
            table = table.assign(growth=growth["mean"], growth_units=growth["units"])
        return table.reset_index()

    def put(self, vintage: Vintage, fit: Fit, changes: Rows) -> None:
        day = vintage.day
        self.vintages[day], self._fits[day], self._changes[day] = vintage, fit, changes
        self._unwritten.add(day)
        self._dropped.discard(day)

    def drop(self, day: str) -> None:
        del self.vintages[day]
        self._unwritten.discard(day)
        self._dropped.add(day)

    def obsolete(self) -> dict[str, str | None]:
        """The files of the vintages that were dropped, as a transaction's moves."""
        return {name(day): None for day in self._dropped for name in (_fit_file, _changes_file)}

    def write(self, staged: Path) -> None:
        """Write what has changed, for a transaction. The last vintage's fit is the folder's."""
        (staged / FOLDER).mkdir(exist_ok=True)
        for day in self._unwritten:
            self._fits[day].save(staged / _fit_file(day))
            _write_json(self._changes[day], staged / _changes_file(day))
        last = self.days[-1]
        if last in self._unwritten:
            shutil.copyfile(staged / _fit_file(last), staged / FILE_NAME)
        document = {"format": FORMAT, "version": VERSION, "written_by": __version__}
        vintages = [vars(self.vintages[day]) for day in self.days]
        _write_json(
            document | {"subject": asdict(self.subject), "vintages": vintages}, staged / INDEX
        )
        write_csv(self.table(), staged / TABLE, index=False)


def as_frame(changes: Rows) -> pd.DataFrame:
    kinds = dict.fromkeys(CHANGES[:-4], object) | dict.fromkeys(CHANGES[-4:], float)
    return pd.DataFrame(changes, columns=CHANGES).astype(kinds)


def set_aside(folder: Path) -> dict[str, str | None]:
    """The moves that make room for a new history. One that no update has added to is deleted."""
    try:
        history = History.read(folder)
    except InputError:
        history = None
    if history is not None and len(history.days) == 1:
        history.drop(history.days[0])
        return history.obsolete() | dict.fromkeys([INDEX, TABLE, PAGE, WORKBOOK])
    names = [FOLDER, TABLE, PAGE, WORKBOOK, FILE_NAME] if (folder / INDEX).exists() else [TABLE]
    stem = f"history-until-{history.days[-1]}" if history else "history-earlier"
    places = (stem + f"-{k}" * (k > 1) for k in count(1))
    place = next(name for name in places if not (folder / name).exists())
    return {name: f"{place}/{name}" for name in names if (folder / name).exists()}


def _fit_file(day: str) -> str:
    return f"{FOLDER}/{day}.ssmjax"


def _changes_file(day: str) -> str:
    return f"{FOLDER}/{day}.json"


def _write_json(document: Any, path: Path) -> None:
    path.write_bytes(json.dumps(document, allow_nan=False, separators=(",", ":")).encode())


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path} is damaged ({type(error).__name__}: {error}). Restore it, or start a new history "
        "with ssmjax fit, which sets this one aside."
    )
