import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from ssmjax.realtime import intervals
from ssmjax.realtime.scores import density_scores


def test_the_factor_is_the_root_of_the_posterior_mean_of_the_variance():
    errors, ages = np.array([0.5, -3.0, 1.2]), np.array([4.0, 1.0, 0.25])
    prior = stats.invgamma(intervals.PRIOR / 2, scale=intervals.PRIOR / 2)

    def density(variance):
        likelihoods = stats.norm.pdf(errors, scale=variance**0.5)
        return prior.pdf(variance) * np.prod(likelihoods ** (0.5 ** (ages / intervals.HALF_LIFE)))

    mass, first = (integrate.quad(lambda v, k=k: v**k * density(v), 0, np.inf)[0] for k in (0, 1))
    assert intervals.widening(errors, ages) == pytest.approx((first / mass) ** 0.5, rel=1e-5)


def forecasts(actual):
    periods = pd.period_range("1900Q1", periods=len(actual), freq="Q")
    fixed = {"series": "y", "horizon": 0, "timing": "", "mean": 0.0, "model_std": 1.0}
    return pd.DataFrame({"vintage": periods.start_time, "period": periods, **fixed})


def calibrate(actual, delay=1):
    table = forecasts(actual)
    pairs = list(zip(table["period"], actual, strict=True))
    counts = dict(zip(table["vintage"], np.maximum(table.index + 1 - delay, 0), strict=True))
    return intervals.calibrated_std(table, lambda date, name: dict(pairs[: counts[date]]))


@pytest.mark.parametrize("size", [1, 2])
def test_intervals_cover_whether_or_not_the_model_is_overconfident(size):
    actual = size * np.random.default_rng(0).normal(size=400)
    assert 0.9 < density_scores(actual, 0 * actual, calibrate(actual))["coverage"] < 0.985


def test_an_error_counts_only_once_it_is_published():
    std = calibrate(np.array([9.0, 0, 0, 0]), delay=3)
    assert std[0] == std[1] == std[2] < std[3] / 2
