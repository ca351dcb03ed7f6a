"""The assumed values of `ssmjax nowcast`, and the nowcasts that follow from them."""

import warnings
from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

from ssmjax.cli.results import say
from ssmjax.data import read_panel
from ssmjax.data.text import quote
from ssmjax.errors import DataWarning, InputError
from ssmjax.models import Fit
from ssmjax.models.inference.units import Units
from ssmjax.models.results.fit import queries_of
from ssmjax.report import tables, words

Assumed = dict[str, dict[str, float]]


def gathered(fit: Fit, flags: Iterable[tuple[str, str, float]], path: str | None) -> Assumed:
    """By series and period. A value may be given only once."""
    assumed: Assumed = defaultdict(dict)
    for name, period, value in (*(_read(path, fit) if path else ()), *flags):
        if period in assumed[name]:
            raise InputError(f"{quote(name)} has two values for {period}. Give one.")
        assumed[name][period] = value
    return assumed


def _read(path: str, fit: Fit) -> list[tuple[str, str, float]]:
    """Like a panel, at the fit's frequencies, which a few dates cannot tell."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # they come again below
        names = read_panel(path).series.index
    frequencies = [queries_of(fit).target_at(name)[0].frequency for name in names]
    panel = read_panel(path, series=pd.DataFrame({"frequency": frequencies}, names))
    return [(n, str(at), value) for n in names for at, value in panel[n].dropna().items()]


def beside(
    fit: Fit, assumed: Assumed, baseline: pd.DataFrame, units: Units, level: float
) -> pd.DataFrame:
    """The same rows under the scenario, with the ``baseline`` and the ``effect`` at their end."""
    given = fit.scenario(assumed)
    for name, values in assumed.items():
        for period, value in values.items():
            now = fit.nowcast(name, period)
            was = f"{'expected' if now.std else 'published'} {words.number(now.mean)}"
            say(
                f"Assuming {name} {now.period} = {value:g} ({words.units(now.units, now.period)}), "
                f"in place of the {was}."
            )
    rows = pd.concat(
        tables.nowcasts(given, [name], own.index.get_level_values(1), units=units, level=level)
        for name, own in baseline.groupby("series", sort=False)
    )
    return rows.assign(baseline=baseline["mean"], effect=rows["mean"] - baseline["mean"])
