"""A plot as a part of a page."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from ssmjax.report.charts.canvas import labels
from ssmjax.report.page import Chart
from ssmjax.report.palette import INK

# A chart is as wide as half a desktop page, which leaves its text legible on a phone.
WIDTH, HEIGHT, ROW = 4.7, 3.1, 0.17  # inches
LONGEST_NAME = 36  # characters in a row's label. A code says more than a clipped description.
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


def chart(
    title: str,
    caption: str,
    plot: Callable[..., Any],
    *arguments: Any,
    rows: int = 0,
    names: Mapping[str, str] = {},
    **options: Any,
) -> Chart:
    """Draw a plot with room for so many rows, whatever style or backend the user has set.

    ``names`` gives rows other labels.
    """
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        # The browser sets the text, and has fonts for the scripts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure((WIDTH, max(HEIGHT, 1.0 + ROW * rows)), layout="constrained")
        ax = plot(*arguments, ax=figure.add_subplot(), **options)
        ax.set_title("", loc="left")
        if names:
            fitting = {code: name for code, name in names.items() if len(name) <= LONGEST_NAME}
            better = dict(zip(labels(fitting), labels(fitting.values(), LONGEST_NAME), strict=True))
            shown = [label.get_text() for label in ax.get_yticklabels()]
            ax.set_yticks(ax.get_yticks(), [better.get(text, text) for text in shown])
        image = io.BytesIO()
        figure.savefig(image, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return Chart(title, caption, base64.b64encode(image.getvalue()).decode())
