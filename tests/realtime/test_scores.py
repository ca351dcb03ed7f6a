import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from statsmodels.regression.linear_model import OLS

import ssmjax as sj
from ssmjax.realtime.scores import density_scores, diebold_mariano, point_scores, ratios

ACTUAL, FIRST, SECOND = np.random.default_rng(0).normal(size=(3, 28))
LOSS = (ACTUAL - FIRST) ** 2 - (ACTUAL - SECOND) ** 2


def test_point_scores_of_a_worked_example():
    scores = point_scores([2, -4, np.nan, 1], [1, -1, 0, np.nan])  # errors 1 and -3
    assert scores == approx(
        {"count": 2, "mean_error": -1, "variance": 4, "msfe": 5, "rmse": 5**0.5}
        | {"mae": 2, "mape": 62.5}
    )
    assert point_scores([np.nan], [1])["count"] == 0
    assert point_scores([0, 1], [1, 1])["mape"] == np.inf


def test_ratios_use_common_dates_only():
    result = ratios([1, 1, 1], [3, 3, 100], [2, 2, np.nan])
    assert result == approx({"msfe_ratio": 4, "mae_ratio": 2, "mape_ratio": 2})


def test_density_scores_equal_their_definitions():
    forecast = stats.norm(0.3, 0.7)
    below = integrate.quad(lambda x: forecast.cdf(x) ** 2, -10, 1.5)[0]
    above = integrate.quad(lambda x: forecast.sf(x) ** 2, 1.5, 10)[0]
    scores = density_scores([1.5, 9], [0.3, 0], [0.7, np.nan])
    assert scores == approx(
        {"crps": below + above, "log_score": forecast.logpdf(1.5), "coverage": 1}
    )
    assert density_scores([1.5], [0.3], [0.7], level=0.9)["coverage"] == 0


def test_a_point_mass_scores_its_absolute_error():
    scores = density_scores([1, 4], [1, 1], [0, 0])
    assert scores == {"crps": 1.5, "log_score": -np.inf, "coverage": 0.5}


def test_one_step_ahead_the_corrected_test_is_students():
    result = diebold_mariano(ACTUAL, FIRST, SECOND)
    assert result == approx(tuple(stats.ttest_1samp(LOSS, 0, alternative="greater")))


def test_longer_horizons_equal_a_corrected_newey_west_regression():
    t = OLS(LOSS, np.ones(28)).fit(cov_type="HAC", cov_kwds={"maxlags": 2}).tvalues[0]
    result = diebold_mariano(ACTUAL, FIRST, SECOND, horizon=3)
    assert result.statistic == approx(t * np.sqrt((28 - 3) * (28 - 2)) / 28)


def test_identical_and_too_few_forecasts():
    assert diebold_mariano(ACTUAL, FIRST, FIRST) == (0, 0.5)
    assert np.isnan(diebold_mariano([1], [2], [3]).statistic)
    with pytest.raises(sj.InputError, match="shapes"):
        point_scores(ACTUAL, FIRST[1:])
