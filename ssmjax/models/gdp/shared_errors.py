"""The errors that GDP's two sides share, which the model does not know of.

It gives every component an independent part of its own. But both sides add up to one GDP, so what
the indicators miss on one side they partly miss on the other, and averaging the two gains less than
the model expects. The data show how much less. Both sides estimate one path, so the gap between
their months is the gap between their errors: the share of the expected gain that is real is that
gap's mean square, over the one that the model expects.
"""

import numpy as np

from ssmjax.models.gdp.sides import QUARTER
from ssmjax.models.gdp.totals import ROUNDING


def widened(combined: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The mode and draws of the average, ``(paths, months)``, with the draws further apart.

    ``sides`` has the two sides' on a last axis. A quarter's months are stretched alike, so that
    they still add up, and by as little as any of them asks, so that none is wider than a side.
    """
    mode = combined[0]
    better, own = sides[1:].var(axis=0).min(axis=-1), combined[1:].var(axis=0)
    ratios = better / np.maximum(own, ROUNDING * mode**2)
    ratios = np.maximum(ratios.reshape(-1, QUARTER).min(axis=1), 1.0).repeat(QUARTER)
    gaps = (sides[..., 0] - sides[..., 1]) / mode
    expected = gaps[1:].var(axis=0)
    gained = np.mean(gaps[0] ** 2 / np.maximum(expected, ROUNDING)).clip(max=1.0)
    return mode + np.sqrt(ratios - gained * (ratios - 1)) * (combined - mode)
