"""The errors that GDP's two sides share, which the model does not know of.

It gives every component an independent part of its own. But both sides add up to one GDP, so what
the indicators miss on one side they partly miss on the other, and averaging the two gains less than
the model expects. Of the variance that it expects to gain over the better side, about a third is
gained on simulated panels whose sides balance.
"""

import numpy as np

from ssmjax.models.gdp.sides import QUARTER
from ssmjax.models.gdp.totals import ROUNDING

GAINED = 1 / 3


def widened(combined: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The mode and draws of the average, ``(paths, months)``, with the draws further apart.

    ``sides`` has the two sides' on a last axis. A quarter's months are stretched alike, so that
    they still add up, and by as little as any of them asks, so that none is wider than a side.
    """
    mode = combined[0]
    better, own = sides[1:].var(axis=0).min(axis=-1), combined[1:].var(axis=0)
    ratios = better / np.maximum(own, ROUNDING * mode**2)
    ratios = np.maximum(ratios.reshape(-1, QUARTER).min(axis=1), 1.0).repeat(QUARTER)
    return mode + np.sqrt(ratios - GAINED * (ratios - 1)) * (combined - mode)
