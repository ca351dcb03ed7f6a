"""A simulated euro-area-like panel whose true months are known."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssmjax.data.panel import Panel
from ssmjax.errors import InputError

LAST_MONTH = "2019-12"
VINTAGE_DAY = 20
YEARS_AFTER = 3  # by which a pandemic extends the panel
# From March 2020: the common shock in usual standard deviations, and the scale of all the others.
LOCKDOWN = [-30.0, -35.0, 70.0, 10.0, -10.0, -5.0, -2.0]
TURBULENCE = [6.0, 9.0, 8.0, 6.0, 4.0, 3.0, 2.5, 2.0, 2.0, 1.5]
BURN_IN = 60
SIZES = {"EA": 750e3, "DE": 210e3, "FR": 150e3, "IT": 135e3, "ES": 75e3}  # monthly GDP

# Side, sign, share of GDP, standard deviation of monthly growth in per cent, and description.
COMPONENTS = {
    "VAA": ("output", 1, 0.02, 1.2, "agriculture"),
    "VABTE": ("output", 1, 0.19, 0.9, "industry"),
    "VAF": ("output", 1, 0.05, 0.9, "construction"),
    "VAGTJ": ("output", 1, 0.21, 0.5, "trade, transport and communication"),
    "VAKTN": ("output", 1, 0.24, 0.35, "financial and business services"),
    "VAOTU": ("output", 1, 0.19, 0.2, "other services"),
    "TLS": ("output", 1, 0.10, 0.6, "taxes less subsidies"),
    "FCE": ("expenditure", 1, 0.76, 0.35, "final consumption"),
    "GCF": ("expenditure", 1, 0.22, 1.2, "capital formation"),
    "EXP": ("expenditure", 1, 0.36, 1.1, "exports"),
    "IMP": ("expenditure", -1, 0.34, 1.1, "imports"),
}
SMALL = {"VABTE": 0.3, "VAKTN": 0.7, "FCE": 0.75, "GCF": 0.25}  # shares of GDP
# Prefix, transform, delay in days, and description.
INDICATORS = [("OUT", "dlog", 45, "volume index"), ("SVY", "none", 0, "survey balance")]
SALES = ("SALES", "dlog", 60, "turnover index")


class Demo(NamedTuple):
    """A simulated ``panel``, and the ``truth``: monthly levels of its accounts and of GDP."""

    panel: Panel
    truth: pd.DataFrame


def demo_panel(
    size: str = "full", *, seed: int = 0, balanced: bool = True, pandemic: bool = False
) -> Demo:
    """Simulate from the EuroMInd-C model, as the data would stand on 20 December 2019.

    ``"full"`` has 171 series for five areas over 20 years, and ``"small"`` 24 for two over 15.
    The model alone does not make expenditure equal output. With ``balanced``, each month's gap
    between them is shared among the components by their variances, so that both give one GDP.

    With a ``pandemic`` the panel runs on to 20 December 2022. The common factor collapses in March
    and April 2020 and then rebounds, and every shock is larger than usual until that year's end.
    """
    if size not in ("full", "small"):
        raise InputError(f'size must be "full" or "small", not {size!r}.')
    rng, full = np.random.default_rng(seed), size == "full"
    months = pd.period_range(end=LAST_MONTH, periods=240 if full else 180, freq="M")
    scale, lockdown = np.ones(BURN_IN + len(months)), np.zeros(BURN_IN + len(months))
    if pandemic:
        later = 12 * YEARS_AFTER
        months = pd.period_range(months[0], months[-1] + later)
        scale = np.r_[scale, 1.0, 1.0, TURBULENCE, np.ones(later - 2 - len(TURBULENCE))]
        lockdown = np.r_[lockdown, 0.0, 0.0, LOCKDOWN, np.zeros(later - 2 - len(LOCKDOWN))]
    areas = list(SIZES)[: 5 if full else 2]
    shares = {name: row[2] for name, row in COMPONENTS.items()} if full else SMALL
    table = _table(areas, list(shares), full)

    def autoregression(
        coefficient: float, sizes: np.ndarray = scale, plus: Any = 0.0
    ) -> np.ndarray:
        path = (rng.standard_normal(len(sizes)) * sizes + plus) * np.sqrt(1 - coefficient**2)
        for t in range(1, len(path)):
            path[t] += coefficient * path[t - 1]
        return path[BURN_IN:]

    factors = {name: autoregression(rng.uniform(-0.3, 0.4)) for name in [*areas[1:], *shares]}
    common, levels = autoregression(0.7, np.ones(len(scale)), lockdown), {}
    for name, row in table.iterrows():
        countries = areas[1:] if row.area == areas[0] else [row.area]
        survey, spread = row["transform"] == "none", COMPONENTS[row.component][3]
        x = rng.uniform(0.4, 0.7) * common + rng.uniform(0.4, 0.7) * factors[row.component]
        x += sum(rng.uniform(0.3, 0.5) / len(countries) * factors[area] for area in countries)
        x += rng.uniform(0.3, 0.6) * autoregression(0.8 if survey else rng.uniform(-0.4, 0.1))
        if survey:
            levels[name] = 8 * x
        elif row.frequency == "M":
            levels[name] = 100 * np.exp(np.cumsum(0.1 + 1.5 * spread * x) / 100)
        else:
            start = SIZES[row.area] * shares[row.component]
            levels[name] = start * np.exp(np.cumsum(0.12 + 0.6 * spread * x) / 100)
    data = pd.DataFrame(levels, months)

    accounts = table[table["frequency"] == "Q"]
    truth = data[accounts.index].copy()
    for area, own in accounts.groupby("area", sort=False):
        output = own["side"] == "output"
        if balanced:
            signs = own["sign"] * np.where(output, 1, -1)
            variances = (truth[own.index] * [COMPONENTS[c][3] for c in own["component"]]) ** 2
            gaps = truth[own.index] @ signs / variances.sum(axis=1)
            truth[own.index] -= (variances * signs).mul(gaps, axis=0)
        truth[f"GDP_{area}"] = truth[own.index[output]].sum(axis=1)
    quarters = truth.groupby(months.asfreq("Q")).sum()
    monthly = data.drop(columns=accounts.index).round(3)
    if full:
        monthly.iloc[:21, -2:] = np.nan  # two series start late
    panel = Panel(
        monthly=monthly,
        quarterly=quarters[accounts.index],
        series=table,
        gdp=quarters.drop(columns=accounts.index),
        current_prices=quarters,  # prices never change
    )
    return Demo(panel.as_of(f"{months[-1]}-{VINTAGE_DAY}"), truth)


def _table(areas: list[str], components: list[str], full: bool) -> pd.DataFrame:
    rows = {}
    for area in areas:
        for component in components:
            side, sign, _, _, words = COMPONENTS[component]
            text = f"Simulated: {words}"
            rows[f"{component}_{area}"] = (
                "Q",
                "dlog",
                "sum",
                65,
                area,
                component,
                side,
                sign,
                text,
            )
    indicators = [(kind, a, c) for a in areas for c in components for kind in INDICATORS]
    if full:
        indicators += [(SALES, area, "VAGTJ") for area in areas] + [(SALES, areas[0], "VABTE")]
    for (prefix, transform, delay, kind), area, component in indicators:
        text = f"Simulated: {kind}, {COMPONENTS[component][4]}"
        rows[f"{prefix}_{component}_{area}"] = (
            "M",
            transform,
            "",
            delay,
            area,
            component,
            "",
            1,
            text,
        )
    columns = "frequency transform aggregation delay area component side sign description"
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns.split())
