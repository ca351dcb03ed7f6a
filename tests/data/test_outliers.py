import numpy as np
import pytest

import ssmjax as sj
from ssmjax.data.outliers import flag_outliers


@pytest.mark.parametrize("scale", [1e-6, 1, -1e6])
def test_distance_is_counted_in_interquartile_ranges_from_the_median(scale):
    values = np.array([-20.5, -1, -1, 0, np.nan, 0, 0, 1, 1, 19.5])[:, None]  # quartiles -1, 0, 1
    assert np.flatnonzero(flag_outliers(scale * (values + 7), 10)).tolist() == [0]
    assert np.flatnonzero(flag_outliers(scale * values, 9)).tolist() == [0, 9]


def test_empty_and_mostly_flat_series_have_no_outliers():
    steps = np.diff(np.arange(21) * 0.1)
    values = np.column_stack([np.full(20, np.nan), np.zeros(20), steps])
    values[3, 1:] = 5
    assert not flag_outliers(values, 10).any()
    assert flag_outliers(np.empty((0, 2)), 10).shape == (0, 2)


def test_threshold_must_be_positive():
    with pytest.raises(sj.InputError, match="positive"):
        flag_outliers(np.ones((3, 1)), 0)


def test_later_values_can_be_kept_out_of_the_quartiles():
    values = np.r_[-1, 0, 1, np.arange(100, 120)][:, None]
    assert flag_outliers(values, 10, first=3)[:, 0].tolist() == [False] * 3 + [True] * 20
