"""The euro-area panel of EuroMInd-C, built from what Eurostat publishes today."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from ssmjax.data.fetch import catalogue as names
from ssmjax.data.fetch.catalogue import ACCOUNTS, AGGREGATE, AREAS, INDICATORS
from ssmjax.data.fetch.client import Client, DownloadError
from ssmjax.data.fetch.eurostat import NotPublishedError, query
from ssmjax.data.fetch.freshness import warn_if_stale
from ssmjax.data.frames import assemble
from ssmjax.data.panel import Panel
from ssmjax.data.reading.sheets.sheet import warn
from ssmjax.data.text import listing
from ssmjax.data.transforms import TRANSFORMS
from ssmjax.errors import InputError

# The chain-linked total of (volumes, current prices, signs). It lives in a layer above this one.
Combine = Callable[[pd.DataFrame, pd.DataFrame, Mapping[str, int]], pd.Series]
Rows = dict[str, dict[str, Any]]


def fetch_euro_area(
    client: Client, combine: Combine, since: int, progress: Callable[[str], None]
) -> Panel:
    """Eleven components of GDP in five areas, with current prices, GDP and monthly indicators.

    Every query asks for all areas: one area code that a data set lacks would fail the whole query,
    and the euro area's code changes as it grows.
    """
    published: dict[tuple[str, str, str], pd.Series] = {}
    for data_set, items in names.ITEMS.items():
        for unit in (names.VOLUMES, names.CURRENT_PRICES):
            progress(f"{data_set} {unit}")
            key = f"Q.{unit}.{'+'.join(names.ADJUSTMENTS)}.{items}."
            published |= _best_adjusted(query(client, data_set, key, since))
    frames, rows = _accounts(published, combine)
    monthly, monthly_rows = _indicators(client, since, progress)
    table = pd.DataFrame.from_dict(rows | monthly_rows, orient="index")
    panel = Panel(monthly=monthly, series=table, **frames)
    warn_if_stale(panel, "Eurostat may have moved its series to other data sets or base years.")
    return panel


def _best_adjusted(found: Mapping[str, pd.Series]) -> dict[tuple[str, str, str], pd.Series]:
    """Series by (area code, unit, item), each in the best adjustment that it has."""
    parts = [(key.split("."), values) for key, values in found.items()]
    return {
        (key[-1], key[1], key[3]): values
        for adjustment in reversed(names.ADJUSTMENTS)
        for key, values in parts
        if key[2:3] == [adjustment]
    }


def _codes(area: str, available: Iterable[str]) -> list[str]:
    """The codes that an area is published under: for the euro area, the most members first."""
    pattern = r"EA(\d\d)?" if area == AGGREGATE else area
    return sorted({code for code in available if re.fullmatch(pattern, code)}, reverse=True)


def _accounts(
    published: Mapping[tuple[str, str, str], pd.Series], combine: Combine
) -> tuple[dict[str, pd.DataFrame], Rows]:
    volumes, current, gdp, rows = {}, {}, {}, {}
    for area in AREAS:
        code, recipes = _recipes(area, published)
        gdp[f"GDP_{area}"] = published[code, names.VOLUMES, names.GDP]
        current[f"GDP_{area}"] = published[code, names.CURRENT_PRICES, names.GDP]
        for component, signs in recipes.items():
            name, account = f"{component}_{area}", ACCOUNTS[component]
            parts, prices = (
                assemble({item: published[code, unit, item] for item in signs}, "Q")
                for unit in (names.VOLUMES, names.CURRENT_PRICES)
            )
            volumes[name] = combine(parts, prices, signs) if len(signs) > 1 else parts.iloc[:, 0]
            current[name] = (prices * pd.Series(signs)).sum(axis=1, skipna=False)
            formula = " ".join(f"{'+' if s > 0 else '-'} {item}" for item, s in signs.items())[2:]
            if names.GDP in signs:
                warn(f"Eurostat has no volumes for {name}, so it is derived as {formula}.")
            rows[name] = {
                "transform": "dlog",
                "aggregation": "sum",
                "delay": names.ACCOUNTS_DELAY,
                "area": area,
                "component": component,
                "side": account.side,
                "sign": account.sign,
                "description": account.description,
                "source": f"Eurostat {code}: {formula}",
            }
    frames = {"quarterly": volumes, "current_prices": current, "gdp": gdp}
    return {role: assemble(columns, "Q") for role, columns in frames.items()}, rows


def _recipes(
    area: str, published: Mapping[tuple[str, str, str], pd.Series]
) -> tuple[str, dict[str, dict[str, int]]]:
    """The first code of an area whose accounts are complete, and each component's signed items."""
    lacking = ["GDP"]
    for code in _codes(area, (key[0] for key in published)):
        by_unit = (
            {item for key_code, key_unit, item in published if (key_code, key_unit) == (code, unit)}
            for unit in (names.VOLUMES, names.CURRENT_PRICES)
        )
        items = set.intersection(*by_unit)
        recipes = {}
        for component, account in ACCOUNTS.items():
            if items.issuperset(account.items):
                recipes[component] = dict.fromkeys(account.items, 1)
            elif account.rest and items.issuperset(dict(account.rest)):
                recipes[component] = {names.GDP: 1} | {item: -sign for item, sign in account.rest}
        lacking = [component for component in ACCOUNTS if component not in recipes]
        lacking += [] if names.GDP in items else ["GDP"]
        if not lacking:
            return code, recipes
    raise DownloadError(f"Eurostat's accounts for {area} lack {listing(lacking)}.")


def _best_key(area: str, found: Mapping[str, pd.Series]) -> str:
    """Of an area's keys, the one that is kept up to date. Trade within the euro area is not one."""
    parts = [key.split(".") for key in found]
    parts = [own for own in parts if _codes(area, own[-1:]) and not _codes(AGGREGATE, own[:-1])]
    keys = [".".join(own) for own in sorted(parts, key=lambda own: own[::-1], reverse=True)]
    keys = [key for key in keys if ".EXT_EA" in key] or keys
    return max(keys, key=lambda key: found[key].last_valid_index(), default="")


def _indicators(
    client: Client, since: int, progress: Callable[[str], None]
) -> tuple[pd.DataFrame, Rows]:
    columns, rows, absent = {}, {}, []
    for short_name, indicator in INDICATORS.items():
        own = indicator.data_set, indicator.key
        sources = dict.fromkeys(AREAS, own) | {AGGREGATE: indicator.for_aggregate or own}
        replies = {}
        for data_set, key in dict.fromkeys(sources.values()):
            progress(f"{data_set} {key}")
            try:
                replies[data_set] = query(client, data_set, f"{key}.", since)
            except NotPublishedError as error:
                name = short_name if data_set == own[0] else f"{short_name}_{AGGREGATE}"
                warn(f"{name} is left out. {error}")
        for area, (data_set, _) in sources.items():
            if data_set not in replies:
                continue
            name, found = f"{short_name}_{area}", replies[data_set]
            if not (key := _best_key(area, found)):
                absent.append(name)
                continue
            try:
                TRANSFORMS[indicator.transform].apply(found[key].rename(name))
            except InputError as error:
                warn(f"{name} is left out. {error}")
                continue
            columns[name] = found[key]
            rows[name] = {
                "transform": indicator.transform,
                "delay": indicator.delay,
                "area": area,
                "component": indicator.component,
                "description": indicator.description,
                "source": f"Eurostat {data_set}/{key}",
            }
    if not columns:
        raise DownloadError("Eurostat sent none of the monthly indicators.")
    if absent:
        warn(f"Not published, and left out: {listing(absent, 30)}.")
    return assemble(columns, "M"), rows
