"""How well a fit recovers months that are known, as they are in a simulation."""

import numpy as np
import pandas as pd

from ssmjax.accounts import benchmark
from ssmjax.models import Fit
from ssmjax.report.tables import gdp_areas


def against_interpolation(fit: Fit, truth: pd.DataFrame) -> pd.DataFrame:
    """The RMSE of monthly growth, in points, for each GDP and on average for the components.

    The rival is the smoothest path that sums to the published quarters (Denton's, with a constant
    indicator). Both are judged on the months of published quarters.
    """
    totals = list(gdp_areas(fit))
    estimates = fit.monthly_levels().join(fit.gdp().set_axis(totals, axis=1))
    rows = {}
    for name in truth:
        quarters = fit.panel[name].dropna()
        months = truth.index[truth.index.asfreq("Q").isin(quarters.index)]
        paths = {
            "model": estimates[name],
            "interpolation": benchmark(pd.Series(1.0, months), quarters),
        }
        misses = np.log(pd.DataFrame(paths).loc[months].div(truth.loc[months, name], axis=0))
        rows[name] = 100 * (misses.diff() ** 2).mean() ** 0.5
    errors = pd.DataFrame(rows).T
    components = errors.drop(index=totals)
    errors = errors.loc[totals]
    errors.loc[f"{len(components)} components, mean"] = components.mean()
    return errors.assign(ratio=errors["model"] / errors["interpolation"]).rename_axis("series")
