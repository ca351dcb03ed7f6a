"""Whether a series, once it has no season, is modelled as it is or by its changes.

A needless difference costs little, and a missing one is ruin. So a level is differenced unless the
evidence against that is strong. A rate or a balance seldom trends, and needs evidence for it.
"""

import numpy as np

from ssmjax.data.prepare import stationarity as tests

SIGNIFICANCE = 0.05
RESTLESS = 0.1  # a level seldom moves by this share of itself from one period to the next
SLOPING, TRENDING = 0.6, 0.9  # rank correlations with time
CYCLICAL = 0.5  # rank correlation with the year before, below which a level may be a cycle
WANDERING = 0.92  # with the quarter before, above which a balance is no cycle
WANDERING_SLOWLY = 0.75  # the same for a series that is quarterly or annual, as targets are


def choose(
    values: np.ndarray, per_year: int, significance: float = SIGNIFICANCE
) -> tuple[str, str]:
    """The transform, and why."""
    own = tests.known(values)
    if not tests.varies(own):
        return "none", "constant" if len(own) else "empty"
    level = tests.usual_move(own) < RESTLESS
    changes = "dlog" if tests.wants_logs(own) else "diff"
    if len(own) < tests.MIN_VALUES + 2:
        return changes if level or abs(tests.trend(own)) > TRENDING else "none", "too short to test"
    if abs(trend := tests.trend(own)) > TRENDING:
        return changes, f"it trends {'up' if trend > 0 else 'down'}"
    yearly, quarterly = (tests.persistence(own, max(lag, 1)) for lag in (per_year, per_year // 4))
    if level:
        cyclical = abs(trend) < SLOPING and yearly < CYCLICAL
        brief = tests.persistence(own, 1) < CYCLICAL
        if cyclical and (brief or (per_year > 4 and tests.level_pvalue(own) < significance)):
            return "none", "it returns to its mean"
        return changes, "a level that does not clearly return to its mean"
    bound = WANDERING if per_year > 4 and own.min() <= 0 else WANDERING_SLOWLY
    if quarterly > bound and not tests.level_pvalue(own) < significance:
        return changes, "it wanders, and does not clearly return to its mean"
    return "none", "a rate or a balance, with no trend"


def plainly_trends(values: np.ndarray, per_year: int) -> bool:
    """Whether no one could take it for stationary."""
    own = tests.known(values)
    if len(own) < max(3 * per_year, tests.MIN_VALUES) or abs(trend := tests.trend(own)) <= 0.75:
        return False
    smooth = tests.usual_move(own) < RESTLESS / 3
    return abs(trend) > 0.95 or bool(smooth and tests.persistence(own, per_year) > 0.85)
