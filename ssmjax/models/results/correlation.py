"""Which series a factor resembles."""

import numpy as np
import pandas as pd

from ssmjax.checks import check_count


def most_correlated(factors: pd.DataFrame, data: pd.DataFrame, count: int = 5) -> pd.DataFrame:
    """For each factor, the `count` series of largest absolute correlation with it.

    The frames are aligned on their index, and each pair uses the periods that it has. The result
    has rows (factor, rank) and the columns `series` and `correlation`.
    """
    check_count("count", count)
    factors, data = factors.align(data, join="inner", axis=0)
    both = pd.DataFrame(np.hstack([factors, data])).corr(min_periods=3).to_numpy()
    rows = []
    for factor, row in zip(factors, both[:, factors.shape[1] :], strict=False):
        order = np.argsort(-np.abs(row), kind="stable")[: min(count, np.isfinite(row).sum())]
        rows += [(factor, rank, data.columns[i], row[i]) for rank, i in enumerate(order, 1)]
    table = pd.DataFrame(rows, columns=["factor", "rank", "series", "correlation"])
    return table.set_index(["factor", "rank"])
