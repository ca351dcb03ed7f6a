from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ssmjax as sj
from ssmjax.models import Fit
from ssmjax.realtime import instability

from .tiny import run

pytestmark = pytest.mark.xdist_group("realtime")


def test_metric_scaling_is_exact_for_two_vintages(test):
    fits = list(test.fits.values())[::5]
    numbers = instability._comparable(fits, fits[-1]._record)
    correlation = np.corrcoef(numbers[:, numbers[-1] != 0])[0, 1]
    points, explained = instability.metric_scaling(fits, pd.Index(["first", "last"]))
    distance = np.linalg.norm(points.loc["first"] - points.loc["last"])
    assert distance == pytest.approx(np.sqrt(2 - 2 * correlation), rel=0.2)
    assert explained.sum() == pytest.approx(1)
    assert test.metric_scaling().coordinates.index.equals(test.vintages.index)


def test_signs_and_scaling_are_no_instability(test):
    fit = test.fits[test.vintages.index[-1]]
    record, params = fit._record, fit._record.params
    measurements = tuple(
        replace(measurement, scale=2 * measurement.scale)
        for measurement in record.encoding.measurements
    )
    twin = replace(
        record,
        encoding=replace(record.encoding, measurements=measurements),
        params=params._replace(loadings=-params.loadings / 2, variance=params.variance / 4),
    )
    first, second = instability._comparable([Fit(twin), fit], record)
    np.testing.assert_allclose(first, second)


def test_the_mahalanobis_distance_is_that_of_the_likelihood(test):
    """Half its square is what the reference's likelihood loses at the other estimates."""
    distances, (*_, earlier, last) = test.mahalanobis(), test.fits.values()
    np.testing.assert_allclose(distances, distances.T)
    assert not np.diag(distances).any()
    params = instability._restated(earlier._record, last._record)
    params.loadings[:, 0] = 0.0  # the means are not estimated
    loss = last.loglikelihood - Fit(replace(last._record, params=params), (1, 1)).loglikelihood
    assert distances.iloc[-1, -2] ** 2 / 2 == pytest.approx(loss, rel=0.1)
    with pytest.raises(sj.InputError, match="2018-03-20"):
        test.mahalanobis(reference="2018-03-21")


def test_one_estimation_is_too_few(panel):
    with pytest.raises(sj.InputError, match="at least two"):
        run(panel, reestimate=None).metric_scaling()
