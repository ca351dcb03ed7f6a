"""The parts of a report, and their rendering as one self-contained HTML file."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jinja2
import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from ssmjax.data.files import PathLike, atomic_path
from ssmjax.report.charts.canvas import INK
from ssmjax.report.tables import by_column, by_row
from ssmjax.report.words import SIMULATED, minus
from ssmjax.version import __version__

# A chart is as wide as half a desktop page, which leaves its text legible on a phone.
WIDTH, HEIGHT, ROW = 4.7, 3.1, 0.17  # inches
OPEN_ROWS = 16  # a longer table starts folded
STYLE: Any = {
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Helvetica Neue", "Segoe UI", "Arial"],
    "legend.fontsize": 9,
    "text.color": INK,
    "axes.labelcolor": INK,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "svg.fonttype": "none",
    "svg.hashsalt": "ssmjax",  # the same fit gives the same file
}


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    svg: str  # in base 64


@dataclass(frozen=True)
class Table:
    """Each row has its heading and its cells. ``numeric`` marks the columns of figures."""

    title: str
    caption: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    folded: bool
    wide: bool


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Chart | Table]


@dataclass(frozen=True)
class Page:
    """It opens with one ``figure``, its ``units`` and its ``band``, beside a few ``facts``."""

    title: str
    subtitle: str
    figure: str
    units: str
    band: str
    facts: dict[str, str]
    sections: Sequence[Section]
    notes: Sequence[str] = field(default_factory=list)
    alert: str = ""
    simulated: bool = False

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


def chart(
    title: str,
    caption: str,
    plot: Callable[..., Any],
    *arguments: Any,
    rows: int = 0,
    **options: Any,
) -> Chart:
    """Draw a plot with room for so many rows, whatever style or backend the user has set."""
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        # The browser sets the text, and has fonts for the scripts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure((WIDTH, max(HEIGHT, 1.0 + ROW * rows)), layout="constrained")
        plot(*arguments, ax=figure.add_subplot(), **options).set_title("", loc="left")
        image = io.BytesIO()
        figure.savefig(image, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return Chart(title, caption, base64.b64encode(image.getvalue()).decode())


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
