"""The briefing's two charts, as SVG inside the page.

Across, positions are shares of the width, and down they are pixels. So a chart fills any screen
while its text keeps its size, and no plotting library has to load.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pandas as pd

from ssmjax.report.palette import BLUE, GREY, INK, PALE
from ssmjax.report.words import minus

MOST_DATES = 5  # named under a chart: as many as a phone has room for
WIDEST_BAR = 4.0  # per cent of the width

Text = Callable[[float], str]


@dataclass(frozen=True)
class _Axes:
    """A strip of the picture from ``top`` to ``bottom``, for values from ``high`` to ``low``."""

    svg: Element
    top: float
    bottom: float
    low: float
    high: float

    @classmethod
    def ruled(cls, svg: Element, top: int, bottom: int, values: Any, label: str) -> "_Axes":
        """With round values, and a line at each."""
        ticks = _round_values(np.nanmin(values), np.nanmax(values), (bottom - top) // 36)
        axes = cls(svg, top, bottom, ticks[0], ticks[-1])
        for tick in ticks:
            y = axes.y(tick)
            _add(svg, "line", x1=0, x2="100%", y1=y, y2=y, stroke=PALE if tick else GREY)
            _add(svg, "text", minus(f"{tick:z,.10g}"), x=-8, y=y + 4, text_anchor="end")
        _add(svg, "text", label, x=0, y=top - 10)
        return axes

    def y(self, value: float) -> float:
        return self.top + (self.bottom - self.top) * (self.high - value) / (self.high - self.low)

    def line(self, x: Any, values: Any, colour: str, dashes: str = "none") -> None:
        style = {"stroke_width": 2, "stroke_dasharray": dashes, "stroke_linejoin": "round"}
        self._stretched("polyline", x, values, fill="none", stroke=colour, **style)

    def band(self, x: Any, lower: Any, upper: Any, opacity: float) -> None:
        if len(x) == 1:
            x, lower, upper = [x[0] - 1, x[0] + 1], [*lower] * 2, [*upper] * 2
        outline = [*x, *x[::-1]], [*lower, *upper[::-1]]
        self._stretched("polygon", *outline, fill=BLUE, fill_opacity=opacity)

    def point(self, x: float, value: float, colour: str, hint: str, radius: float = 3) -> None:
        dot = _add(self.svg, "circle", cx=_share(x), cy=self.y(value), r=radius, fill=colour)
        _add(dot, "title", hint)

    def label(self, x: float, value: float, text: str, colour: str, below: bool) -> None:
        place: dict[str, Any] = {"x": _share(x), "y": self.y(value) + (20 if below else -11)}
        anchor = "end" if x > 90 else "middle"
        _add(self.svg, "text", text, **place, text_anchor=anchor, fill=colour).set("class", "value")

    def bar(self, x: float, width: float, ends: Sequence[float], colour: str, hint: str) -> None:
        top, bottom = sorted(map(self.y, ends))
        box: dict[str, Any] = {
            "x": _share(x - width / 2),
            "width": _share(width),
            "y": top,
            "height": bottom - top,
        }
        _add(_add(self.svg, "rect", **box, fill=colour), "title", hint)

    def _stretched(self, shape: str, x: Any, values: Any, **style: Any) -> None:
        """A shape's points cannot be shares, so it is drawn in a frame that stretches."""
        height = self.bottom
        box = {"viewBox": f"0 0 100 {height}", "preserveAspectRatio": "none"}
        frame = _add(self.svg, "svg", width="100%", height=height, overflow="visible", **box)
        points = " ".join(f"{a:.2f},{self.y(b):.1f}" for a, b in zip(x, values, strict=True))
        _add(frame, shape, points=points, vector_effect="non-scaling-stroke", **style)


def path(
    estimates: pd.DataFrame,
    impacts: pd.DataFrame,
    colours: Mapping[str, str],
    labels: tuple[str, str],
    figure: Text,
    change: Text,
) -> str:
    """One period's estimate by day, over bars of what moved it.

    Args:
        estimates: by day, the ``mean``, ``lower``, ``upper`` and whether it was ``published``.
        impacts: days by groups.
        labels: of the upper axis and of the lower.
        figure, change: how to write an estimate, and an impact.
    """
    days, svg = estimates.index, _picture(392)
    step = np.median(np.diff(days)) if len(days) > 1 else pd.Timedelta(days=7)
    end = max(days[-1], days[0] + 4 * step) + step / 2
    start = days[0] - step / 2

    def across(when: Any) -> Any:
        return np.asarray(100 * (when - start) / (end - start))

    x, means, out = across(days), estimates["mean"].to_numpy(), estimates["published"].to_numpy()
    lower, upper = estimates["lower"].to_numpy(), estimates["upper"].to_numpy()
    above = _Axes.ruled(svg, 24, 216, [lower, upper], labels[0])
    above.band(x[~out], lower[~out], upper[~out], 0.14)
    above.line(x[~out], means[~out], BLUE)
    if out.any():
        above.line(x[-2:], means[-2:], INK, "3 4")
    for day, at, mean, published in zip(days, x, means, out, strict=True):
        radius = 4.5 if day == days[-1] else 2.5 if len(days) < 45 else 1.5
        hint = f"{day.day} {day:%b %Y}: {figure(mean)}"
        above.point(at, mean, INK if published else BLUE, hint, radius)
    falling = len(means) > 1 and means[-1] < means[-2]
    above.label(x[-1], means[-1], figure(means[-1]), INK if out[-1] else BLUE, falling)

    stacks = [impacts.clip(upper=0).sum(axis=1), impacts.clip(lower=0).sum(axis=1)]
    below = _Axes.ruled(svg, 256, 366, np.append(stacks, 0), labels[1])
    impacts = impacts[impacts.ne(0).any(axis=1)]
    gaps = np.diff(across(impacts.index), prepend=-np.inf, append=np.inf)
    usual = min(WIDEST_BAR, 75 * step / (end - start))
    widths = np.clip(0.9 * np.minimum(gaps[:-1], gaps[1:]), None, usual)
    for day, width, row in zip(impacts.index, widths, impacts.to_numpy(), strict=True):
        reached = {True: 0.0, False: 0.0}
        for group, impact in zip(impacts.columns, row, strict=True):
            if impact:
                ends = reached[impact > 0], reached[impact > 0] + impact
                hint = f"{day.day} {day:%b %Y}, {group}: {change(impact)}"
                below.bar(across(day), max(width, 0.3), ends, colours[group], hint)
                reached[impact > 0] = ends[1]
    _name_dates(svg, 386, {text: across(day) for day, text in _calendar(days, end).items()})
    return tostring(svg, "unicode")


def fan(past: pd.Series, ahead: Sequence[pd.DataFrame], label: str, figure: Text) -> str:
    """Published values, and from the last of them a band for each of the frames ``ahead``.

    Each frame has the ``mean``, ``lower`` and ``upper`` by period, and the first is the widest.
    """
    svg, widest = _picture(392), ahead[0]
    periods = past.index.append(widest.index)
    ordinals = periods.asi8 - periods.asi8[0]
    x, known = 100 * (ordinals + 0.5) / (ordinals[-1] + 1), len(past)
    axes = _Axes.ruled(svg, 24, 366, [*past, *widest["lower"], *widest["upper"]], label)
    last, onward = list(past.iloc[-1:]), x[max(known - 1, 0) :]
    for frame in ahead:
        axes.band(onward, [*last, *frame["lower"]], [*last, *frame["upper"]], 0.16)
    axes.line(x[:known], past, INK)
    axes.line(onward, [*last, *widest["mean"]], BLUE, "5 4")
    for k, (period, value) in enumerate(zip(periods, [*past, *widest["mean"]], strict=True)):
        axes.point(x[k], value, INK if k < known else BLUE, f"{period}: {figure(value)}", 3.5)
    first = widest["mean"].iloc[0]
    axes.label(x[known], first, figure(first), BLUE, bool(last) and first < last[0])
    step = -(-len(periods) // (MOST_DATES - 1))
    named = range(known % step, len(periods), step)
    _name_dates(svg, 386, {str(periods[k]): x[k] for k in named})
    return tostring(svg, "unicode")


def _round_values(low: float, high: float, most: int) -> np.ndarray:
    """Multiples of 1, 2 or 5 times a power of ten that span these in at most so many steps."""
    if not high > low:
        low, high = low - (abs(low) or 1) / 10, high + (abs(high) or 1) / 10
    power = np.floor(np.log10((high - low) / most))
    steps = (size * 10.0 ** (power + k) for k in count() for size in (1, 2, 5))
    step = next(s for s in steps if np.ceil(high / s) - np.floor(low / s) <= most + 1)
    return step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)


def _calendar(days: pd.DatetimeIndex, end: pd.Timestamp) -> dict[pd.Timestamp, str]:
    """The first days of months or, in a short span, some of the days themselves."""
    firsts = pd.date_range(days[0], end, freq="MS")
    named = firsts if len(firsts) > 2 else days
    named = named[:: -(-len(named) // MOST_DATES)]
    years = (end - days[0]).days > 330
    return {day: f"{day:%b %Y}" if years else f"{day.day} {day:%b}" for day in named}


def _name_dates(svg: Element, y: int, places: Mapping[str, float]) -> None:
    reached = -np.inf
    for text, x in places.items():
        if x - reached > 70 / MOST_DATES:
            _add(svg, "line", x1=_share(x), x2=_share(x), y1=y - 20, y2=y - 15, stroke=GREY)
            _add(svg, "text", text, x=_share(x), y=y, text_anchor="middle")
            reached = x


def _picture(height: int) -> Element:
    return Element("svg", width="100%", height=str(height), overflow="visible")


def _add(parent: Element, tag: str, text: str | None = None, **attributes: Any) -> Element:
    written = {
        name.replace("_", "-"): f"{value:.4g}" if isinstance(value, float) else str(value)
        for name, value in attributes.items()
    }
    element = SubElement(parent, tag, written)
    element.text = text
    return element


def _share(x: float) -> str:
    return f"{x:.2f}%"
