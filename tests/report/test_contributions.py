"""The stacked chart of contributions."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ssmjax as sj

pytestmark = pytest.mark.xdist_group("nowcaster")


@pytest.mark.parametrize(("by", "most"), [("output", 12), ("expenditure", 1), ("area", 12)])
def test_the_bars_stack_from_zero_and_add_up_to_the_dots(demo_fit, by, most):
    ax = sj.plot.contributions(demo_fit, by=by, periods=5, most=most)
    heights, starts = (
        np.array([[get(bar) for bar in bars] for bars in ax.containers])
        for get in (plt.Rectangle.get_height, plt.Rectangle.get_y)
    )
    growth = demo_fit.filled("GDP_EA").mean[-5:]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), growth, atol=1e-9)
    np.testing.assert_allclose(heights.sum(axis=0)[:-1], growth[:-1], atol=1e-9)
    assert (heights * starts >= 0).all() and "simulated" in ax.get_title("left")
    plt.close(ax.figure)
