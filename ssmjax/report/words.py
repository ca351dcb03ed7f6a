"""Names, units and numbers as a reader wants them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.data.dates import NOUNS, frequency_of

LEVEL = 0.9  # of every interval that the user does not choose
INTERVAL = f"{100 * LEVEL:g}% interval"
SIMULATED = "These data are simulated. They describe no real economy."
_UNITS = {
    "level": "level",
    "none": "level",
    "log": "100 × log",
    "diff": "change on the {}",
    "diff2": "second difference",
    "dlog": "% on the {}, log change",
    "dlog2": "change in log growth, points",
    "pct": "% on the {}",
    "pct_annual": "% on the {}, annual rate",
    "dpct": "change in growth, points",
    "dlog_annual": "% on the {}, log change at an annual rate",
    "diff_yoy": "change on the year",
    "pct_yoy": "% on the year",
}
_ADJUSTMENTS = {
    "volatility and weights": "Weighing the data anew",
    "(other)": "No one series",
    "(remainder)": "Left unexplained",
}
_MEMBERS = {
    "AT": "Austria", "BE": "Belgium", "BG": "Bulgaria", "CY": "Cyprus", "DE": "Germany",
    "EE": "Estonia", "EL": "Greece", "ES": "Spain", "FI": "Finland", "FR": "France",
    "HR": "Croatia", "IE": "Ireland", "IT": "Italy", "LT": "Lithuania", "LU": "Luxembourg",
    "LV": "Latvia", "MT": "Malta", "NL": "Netherlands", "PT": "Portugal", "SI": "Slovenia",
    "SK": "Slovakia",
}  # fmt: skip


def units(transform: str, dated: pd.Period | pd.Index, adjusted: bool = False) -> str:
    """What a transform measures, at the frequency of a period or an index."""
    frequency = frequency_of(dated)
    if frequency == "A":
        transform = transform.removesuffix("_annual")
    text = _UNITS.get(transform, transform).replace("{}", NOUNS[frequency])
    return text + ", seasonally adjusted" * bool(adjusted)


def is_percentage(transform: str) -> bool:
    return _UNITS.get(transform, "").startswith("%")


def period(value: str | pd.Period) -> str:
    """A month by its name, and any other period as it is written."""
    own = pd.Period(value)
    return own.strftime("%B %Y") if frequency_of(own) == "M" else str(own)


def date(day: pd.Timestamp, *, year: bool = True) -> str:
    return f"{day.day} {day:%B}" + f" {day.year}" * year


def chance(probability: float) -> str:
    """In whole per cent, and never as a certainty. What is missing is blank."""
    if pd.isna(probability):
        return ""
    if not 0.01 <= probability <= 0.99:
        return "under 1%" if probability < 0.5 else "over 99%"
    return f"{probability:.0%}"


def adjustment(label: str) -> str:
    """A row of the news that stands for no series."""
    return _ADJUSTMENTS.get(label, label)


def description(table: pd.DataFrame, name: str) -> str:
    """A series' entry in the table's ``description`` column, if it has one."""
    found = table.get("description", {}).get(name)
    return "" if pd.isna(found) else str(found)


def names(table: pd.DataFrame) -> dict[str, str]:
    """Each series by its description, with its area or its code where others share that."""
    found = pd.Series({name: description(table, name) or name for name in table.index})
    if is_simulated(table):  # which a page says once
        found = found.str.replace(r"^Simulated: (.)", lambda match: match[1].upper(), regex=True)
    areas = area_names(table)
    with_area = found + [f", {areas.get(area, area)}" * bool(area) for area in table["area"]]
    found = found.mask(found.duplicated(keep=False), with_area)
    return found.mask(found.duplicated(keep=False), table.index.to_series()).to_dict()


def area_names(table: pd.DataFrame) -> dict[str, str]:
    """The names of Eurostat's codes, in a panel of real data whose first area is the euro area."""
    areas = table["area"][table["area"] != ""]
    if areas.empty or not re.fullmatch(r"EA(\d\d)?", areas.iloc[0]) or is_simulated(table):
        return {}
    return {areas.iloc[0]: "Euro area"} | _MEMBERS


def is_simulated(table: pd.DataFrame) -> bool:
    """Whether a series table describes every series as simulated, as those of the demo are."""
    descriptions = table.get("description")
    return descriptions is not None and all(str(d).startswith("Simulated") for d in descriptions)


def decimals(*values: Any) -> int:
    """Places that show the largest of these to two figures or more: two for a usual growth rate."""
    sizes = np.abs(np.concatenate([np.ravel(value) for value in values], dtype=float))
    largest = sizes[np.isfinite(sizes)].max(initial=0.0)
    if not largest:
        return 2
    power = int(np.floor(np.log10(largest)))
    return min(max(3 - power, 0), 2) if power >= -1 else 1 - power


def number(value: float, places: int | None = None, *, signed: bool = False) -> str:
    """With separated thousands and no negative zero. What is missing is blank."""
    if pd.isna(value):
        return ""
    return f"{value:{'+' * signed}z,.{decimals(value) if places is None else places}f}"


def minus(text: str) -> str:
    """A number's hyphen as a true minus sign."""
    return text.replace("-", "−")


def figure(transform: str, value: float, places: int) -> str:
    """An estimate as a sentence has it: a change has its sign, and a percentage its %."""
    signed = transform not in ("level", "none", "log")
    return minus(number(value, places, signed=signed)) + "%" * is_percentage(transform)


def headline_figures(transform: str, mean: float, lower: float, upper: float) -> list[str]:
    """An estimate and its interval, to the same places."""
    places = decimals(mean, lower, upper)
    return [figure(transform, value, places) for value in (mean, lower, upper)]
