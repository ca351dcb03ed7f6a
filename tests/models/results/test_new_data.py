"""What a fit says when new data enter."""

import pytest

import ssmjax as sj

from ..encoding.test_breaks import scaled
from ..simulated import simulate

pytestmark = pytest.mark.xdist_group("simulated")
PANEL = simulate()[0]


@pytest.fixture(scope="module")
def fit():
    return sj.DynamicFactor(factors=1).fit(PANEL.as_of("2019-11-25"))


@pytest.mark.parametrize("factor", [1000, 0.001, 0.8])
@pytest.mark.parametrize("enter", [sj.Fit.apply, lambda fit, new: fit.news(new, "GDP", "2019Q4")])
def test_a_change_of_units_or_base_is_named_once_at_the_callers_line(fit, enter, factor):
    with pytest.warns(sj.DataWarning, match="units or base.*'a'.* in 2019-11") as seen:
        enter(fit, scaled(PANEL, "a", factor, "2019-11"))
    assert [warning.filename for warning in seen] == [__file__]


def test_a_saved_fit_screens_against_its_own_data(fit, tmp_path):
    fit.save(tmp_path / "model.ssmjax")
    with pytest.warns(sj.DataWarning, match="'GDP'.*2019Q4"):
        sj.load(tmp_path).apply(scaled(PANEL, ["GDP"], 1000, "2019Q4"))


def test_a_fall_in_every_series_and_a_new_base_throughout_pass(fit):
    fit.apply(scaled(PANEL, "abcdef", 0.8, "2019-12"))
    rebased = fit.apply(scaled(PANEL, "a", 1000)).nowcast("b").mean
    assert rebased == pytest.approx(fit.apply(PANEL).nowcast("b").mean, abs=1e-9)
