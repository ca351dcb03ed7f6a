"""The parts of a report, and their rendering as one self-contained HTML file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import jinja2
import pandas as pd

from ssmjax.data.files import PathLike, atomic_path
from ssmjax.models import Fit
from ssmjax.report.tables import by_column, by_row, decisions, names_in_words
from ssmjax.report.words import INTERVAL, SIMULATED, headline_figures, minus
from ssmjax.version import __version__

OPEN_ROWS = 16  # a longer table starts folded


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    svg: str  # in base 64


@dataclass(frozen=True)
class Drawing:
    """A chart whose SVG stands in the page itself, over ``keys`` from names to their colours."""

    title: str
    caption: str
    markup: str
    keys: Mapping[str, str]
    wide: bool = False


@dataclass(frozen=True)
class Mark:
    """What sets a row apart: small print under its heading, a colour before it, or bold type."""

    note: str = ""
    colour: str = ""
    strong: bool = False


@dataclass(frozen=True)
class Table:
    """Each row has its heading and its cells. ``numeric`` marks the columns of figures.

    A table with ``marks`` has one for each row. On a phone, its figures stand under their heading.
    """

    title: str
    caption: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    folded: bool = False
    wide: bool = False
    marks: Sequence[Mark] = ()

    @property
    def widths(self) -> list[int]:
        """Each column's longest cell or word of its heading, in characters."""
        columns = zip(self.header, *self.rows, strict=True)
        return [max(map(len, [*heading.split(), *cells])) for heading, *cells in columns]


Part = Chart | Drawing | Table


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]
    text: str = ""


@dataclass(frozen=True)
class Headline:
    figure: str
    units: str
    band: str

    @classmethod
    def of(cls, transform: str, units: str, mean: float, lower: float, upper: float) -> "Headline":
        """``units`` is the transform in words."""
        figure, *ends = headline_figures(transform, mean, lower, upper)
        return cls(figure, units.removeprefix("% "), f"{INTERVAL}: {' to '.join(ends)}")


def headlines(own: Headline, growth: Headline | None, adjusted: bool) -> list[Headline]:
    """A level has its growth beside it. Where a season is in the way, adjusted growth leads."""
    if growth is None:
        return [own]
    return [growth, replace(own, units=f"{own.units}, not adjusted")] if adjusted else [own, growth]


@dataclass(frozen=True)
class Page:
    """It opens with one or two ``headlines``, beside a few ``facts``.

    The paragraphs of the ``summary`` follow, and a ``verdict`` comes before them all.
    """

    title: str
    subtitle: str
    headlines: Sequence[Headline]
    facts: dict[str, str]
    sections: Sequence[Section]
    notes: Sequence[str] = field(default_factory=list)
    alert: str = ""
    simulated: bool = False
    dateline: str = ""
    verdict: str = ""
    summary: Sequence[str] = ()

    def write(self, path: PathLike) -> None:
        """Write the whole file or nothing."""
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        text = templates.get_template("report.html").render(
            page=self, version=__version__, simulated=SIMULATED
        )
        with atomic_path(path) as temporary:
            temporary.write_bytes(text.encode())


def table(
    title: str, caption: str, frame: pd.DataFrame, *, own_units: bool = False, wide: bool = False
) -> Table:
    """With ``own_units``, each row is rounded for itself, and otherwise each column."""
    frame = frame.reset_index(allow_duplicates=True)
    numeric = [dtype.kind in "if" for dtype in frame.dtypes]
    text = (by_row if own_units else by_column)(frame)
    rows = [
        [
            minus(str(cell)) if figure else str(cell)
            for cell, figure in zip(row, numeric, strict=True)
        ]
        for row in text.to_numpy()
    ]
    header = list(map(str, frame.columns))
    return Table(title, caption, header, rows, numeric, len(rows) > OPEN_ROWS, wide)


def preparation(fit: Fit, which: str = "") -> Section:
    """What the fit's recipe decided, if anything. ``which`` is a sentence that says whose it is."""
    rows = decisions(fit).rename(index=names_in_words(fit), columns=str.capitalize)
    caption = f"What the model sees of each series, where the series table left that open. {which}"
    parts = [table("Decided by tests", caption.strip(), rows.rename_axis("Series"), wide=True)]
    return Section("How the data were prepared", parts if len(rows) else [])
