"""Names, units and numbers as a reader wants them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.data import Panel
from ssmjax.data.dates import NOUNS, frequency_of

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
_MEMBERS = {
    "AT": "Austria", "BE": "Belgium", "BG": "Bulgaria", "CY": "Cyprus", "DE": "Germany",
    "EE": "Estonia", "EL": "Greece", "ES": "Spain", "FI": "Finland", "FR": "France",
    "HR": "Croatia", "IE": "Ireland", "IT": "Italy", "LT": "Lithuania", "LU": "Luxembourg",
    "LV": "Latvia", "MT": "Malta", "NL": "Netherlands", "PT": "Portugal", "SI": "Slovenia",
    "SK": "Slovakia",
}  # fmt: skip


def units(transform: str, dated: pd.Period | pd.Index) -> str:
    """What a transform measures, at the frequency of a period or an index."""
    if transform not in _UNITS:
        return transform
    return _UNITS[transform].format(NOUNS[frequency_of(dated)])


def description(panel: Panel, name: str) -> str:
    """A series' entry in the table's ``description`` column, if it has one."""
    found = panel.series.get("description", {}).get(name)
    return "" if pd.isna(found) else str(found)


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


def headline_figures(transform: str, mean: float, lower: float, upper: float) -> list[str]:
    """An estimate and its interval as a page opens with them: a change has its sign and its %."""
    places, words = decimals(mean, lower, upper), _UNITS.get(transform, "level")
    signed, suffix = transform not in ("level", "none", "log"), "%" * words.startswith("%")
    return [minus(number(v, places, signed=signed)) + suffix for v in (mean, lower, upper)]
