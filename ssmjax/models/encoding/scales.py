"""Whether a panel is treated robustly, and the scales of its months if so."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.factor.model import Scales
from ssmjax.factor.robust import volatility
from ssmjax.models.encoding.panel import Encoding

OUTLYING = 5.0  # interquartile ranges from the median, beyond which a value has no say


def surprises(
    encoding: Encoding, data: Sequence[pd.Series], dropped: Sequence[np.ndarray] | None = None
) -> np.ndarray:
    """Those of the series of the highest frequency, on the grid. They need no standardisation."""
    ratio, columns = min(own.ratio for own in encoding.measurements), []
    for i, own in enumerate(encoding.measurements):
        if own.ratio == ratio and own.used:
            values = own.modelled.forward(data[i].to_numpy(), own.frequency)
            columns.append(values if dropped is None else np.where(dropped[i], np.nan, values))
    periods = len(data[0]) * encoding.measurements[0].ratio // ratio
    return volatility.surprises(np.reshape(columns, (-1, periods)).T).repeat(ratio, axis=0)


def scales_for(robust: bool | str, sizes: np.ndarray, series: int) -> Scales | None:
    """With every weight at 1; None where the model stays Gaussian."""
    if not robust or (robust == "auto" and not volatility.extreme_months(sizes).any()):
        return None
    arrays: list[Any] = [volatility.volatility(sizes), np.ones((len(sizes), series))]
    return Scales(*arrays)


def calmly_standardised(
    encoding: Encoding, data: Sequence[pd.Series], dropped: list[np.ndarray], scales: Scales
) -> Encoding:
    """Without turbulent months and outliers. A series that is flat without them keeps them."""
    outlying, found = encoding.extremes(data, (), OUTLYING), []
    months = np.asarray(scales.volatility) >= volatility.TURBULENT
    for own, raw, *marks in zip(encoding.measurements, data, dropped, outlying, strict=True):
        turbulent: Any = months.reshape(-1, own.ratio).any(axis=1)
        if own.slow and own.modelled.differences:  # a period's months also move the next change
            turbulent[1:] |= turbulent[:-1].copy()
        calm = own.standardised_on(raw, turbulent | marks[0] | marks[1])
        found.append(calm if calm.used and own.used else own)
    return replace(encoding, measurements=tuple(found))
