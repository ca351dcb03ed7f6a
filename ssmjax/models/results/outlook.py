"""What a desk reports of a series: its open periods, and the years that they belong to."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssmjax.models.inference.estimates import Estimate
from ssmjax.models.inference.units import Converted, Units
from ssmjax.models.results.queries import Queries


def outlook(queries: Queries, name: str, units: Units, level: float) -> pd.DataFrame:
    """From the last published period to the one after the data's last, and then their years."""
    target, first = queries.target_at(name)
    grid = target.posterior.grid
    last = max(first, target.raw.index[grid.last // grid.ratio(target.frequency)] + 1)
    periods = list(pd.period_range(first - int(target.raw.notna().any()), last))
    years = dict.fromkeys(period.asfreq("Y") for period in periods if target.frequency != "A")
    found = queries.nowcasts([(name, period) for period in (*periods, *years)], units=units)
    table = pd.concat([_row(estimate, level) for estimate in found])
    table["carry_over"] = np.nan
    for year in years:
        whole = queries.target_at(name, year, replace(units, by_year=True))[0]
        assert isinstance(whole, Converted)
        at = whole.posterior.grid.position(year)
        if whole.transform.differences and not whole.known()[at]:
            table.loc[str(year), "carry_over"] = whole.carry_over()[at]
    return table


def _row(estimate: Estimate, level: float) -> pd.DataFrame:
    change = estimate.units not in ("level", "log")
    row = estimate.to_frame(level).assign(
        units=estimate.units,
        published=estimate.std == 0,
        chance_of_fall=estimate.probability(below=0) if change else np.nan,
    )
    return row.rename(index=str)
