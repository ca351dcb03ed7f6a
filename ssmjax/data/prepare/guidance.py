"""What the monthly indicators say of a quarterly series, so that it is not taken for its season.

Over a dozen years, the cycle alone gives each quarter a mean of its own. Taken out as a season,
that would be an error in every nowcast which the indicators do not share.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ssmjax.data.dates import MONTHS, frequency_of
from ssmjax.data.prepare import seasonality
from ssmjax.data.prepare.treatment import Treatment
from ssmjax.data.transforms import TRANSFORMS

CLIP = 3.0  # standard deviations, beyond which a value has no more say in a correlation


def indicators(monthly: pd.DataFrame, series: Mapping[str, Treatment]) -> pd.DataFrame:
    """The monthly series as the model sees them, by quarter, and standardised."""
    seen = {
        n: TRANSFORMS[series[n].modelled].apply(series[n].levels(s)) for n, s in monthly.items()
    }
    frame, span = pd.DataFrame(seen, monthly.index), MONTHS["Q"]
    growth = frame.rolling(span).sum().rolling(span).sum()  # the weights 1, 2, 3, 2, 1
    growth = growth[growth.index.month % span == 0]
    return _standardised(growth.set_axis(growth.index.asfreq("Q")))


def guided(own: Treatment, given: pd.Series, z: pd.DataFrame) -> Treatment:
    """With a quarterly series' season estimated again, beside an index of the indicators."""
    modelled = TRANSFORMS[own.modelled]
    if own.season is None or frequency_of(given.index) != "Q" or modelled.lags("Q") > 1:
        return own
    z, y = z.reindex(given.index), _standardised(modelled.apply(own.levels(given)))
    pairs = z.clip(-CLIP, CLIP).mul(y.clip(-CLIP, CLIP), axis=0)
    correlations = pairs.sum().to_numpy() / y.count()
    index = z.fillna(0.0).to_numpy() @ correlations**3
    if not index.any():
        return own
    index, differenced = index / index.std(), modelled.differences > 0
    levels = given if own.form is None else own.form.levels(given)
    guide = np.cumsum(index) if differenced else index
    return replace(
        own,
        season=seasonality.estimate(levels, own.season.multiplicative, differenced, guide=guide),
    )


def _standardised(values: pd.DataFrame) -> pd.DataFrame:
    """By the median and the usual deviation, which no crisis moves."""
    centred = values - values.median()
    return (centred / centred.abs().quantile(0.68)).replace([np.inf, -np.inf], np.nan)
