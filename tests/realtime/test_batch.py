import re
from contextlib import nullcontext

import jax
import numpy as np
import pandas as pd
import pytest

import ssmjax as sj
from ssmjax.factor.fitting import mixed
from ssmjax.factor.fitting.estimator import begin
from ssmjax.models.fitting import single
from ssmjax.models.inference import programs
from ssmjax.models.state.settings import Settings
from ssmjax.realtime import members

from .tiny import MODEL, simulate

pytestmark = pytest.mark.xdist_group("realtime")


@pytest.fixture(scope="module")
def panels(panel):
    """Of different lengths and data; only the last two have a hole."""
    return [panel.as_of("2015-05-10"), simulate(1).as_of("2019-03-01"), panel.as_of("2019-06-20")]


@pytest.fixture(scope="module")
def alone(panels):
    return [MODEL.fit(panel) for panel in panels]


def assert_same_fit(one, other):
    """The last few trials gain only rounding error, so their number may differ."""
    shared = min(len(one.history), len(other.history))
    np.testing.assert_allclose(one.history[:shared], other.history[:shared], rtol=1e-10)
    assert one.history[-1] == pytest.approx(other.history[-1], rel=1e-12)
    pd.testing.assert_frame_equal(one.loadings, other.loadings, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"chunk": 2, "workers": 1}])
def test_a_batch_equals_fits_made_one_at_a_time(panels, alone, options):
    batch = sj.fit_many(MODEL, panels, **options)
    assert batch.table["status"].eq("converged").all()
    assert batch.table["iterations"].nunique() > 1
    for fit, expected, value in zip(batch.fits, alone, batch.table["loglikelihood"], strict=True):
        assert_same_fit(fit, expected)
        assert value == pytest.approx(expected.history[-1], rel=1e-10)


def test_hopeless_members_spare_the_others(panel, panels, alone, monkeypatch):
    def poisoned(model, panel, *given):
        job = single.set_up(model, panel, *given)
        if panel is panels[1]:
            job.record.params.transition[:] = 2.0  # explosive, so the likelihood is NaN
        return job

    monkeypatch.setattr(members, "set_up", poisoned)
    named = {"short": panel.until("2010-02"), "explosive": panels[1], "good": panels[2]}
    batch = sj.fit_many(MODEL, named, chunk=2, workers=1)
    assert batch.table["status"].to_dict() == {
        "short": "failed",
        "explosive": "failed",
        "good": "converged",
    }
    assert "fewer than three values" in batch.table.at["short", "message"]
    assert "not finite" in batch.table.at["explosive", "message"]
    assert batch.fits["short"] is None and batch.fits["explosive"] is None
    assert_same_fit(batch.fits["good"], alone[2])


def test_the_iteration_limit_is_not_convergence(panels):
    batch = sj.fit_many(MODEL, panels, max_iter=3, chunk=2)
    assert batch.table["status"].eq("iteration limit").all()
    assert batch.table["iterations"].eq(3).all()
    assert not any(fit.converged for fit in batch.fits)


def test_a_fit_filters_each_panel(panel, panels, alone):
    batch = sj.fit_many(alone[2], [*panels, panel.select(["a", "gdp"])])
    assert batch.table["status"].tolist() == ["filtered"] * 3 + ["failed"]
    for fit, data in zip(batch.fits, panels, strict=False):
        assert fit.loglikelihood == pytest.approx(alone[2].apply(data).loglikelihood, rel=1e-12)


def test_reestimation_and_warm_starts_use_the_earlier_member(panel, panels, alone):
    later = [panel.as_of(day) for day in ("2019-07-20", "2019-08-20", "2019-09-20")]
    batch = sj.fit_many(MODEL, [panels[2], *later], reestimate=2, warm_start=True)
    assert batch.table["status"].tolist() == ["converged", "filtered"] * 2
    first, second, third, fourth = batch.fits
    assert second.loadings.equals(first.loadings) and fourth.loadings.equals(third.loadings)
    assert_same_fit(third, MODEL.fit(later[1], start=first))
    assert_same_fit(sj.fit_many(MODEL, later[1:2], start=first).fits[0], third)


def test_a_member_whose_parent_failed_is_estimated(panel, panels, alone):
    batch = sj.fit_many(MODEL, [panel.until("2010-02"), panels[2]], reestimate=None)
    assert batch.table["status"].tolist() == ["failed", "converged"]
    assert_same_fit(batch.fits[1], alone[2])


def test_panels_of_other_series_are_fitted_apart(panels, alone):
    fewer = panels[2].select(list("acd"))
    batch = sj.fit_many(MODEL, [fewer, panels[2]], warm_start=True)
    assert batch.fits[0].converged and batch.fits[0].loadings.index.tolist() == list("acd")
    assert_same_fit(batch.fits[1], alone[2])


def test_panels_of_any_length_share_the_compiled_programs(panel, test, caplog):
    days = ["2013-02-01", "2016-11-30", "2018-12-24", "2019-06-20"]
    with jax.log_compiles():
        jax.jit(lambda x: x + 1)(0.0)
    assert "Compiling" in caplog.text  # so the log does show them
    caplog.clear()
    jax.config.update("jax_log_compiles", True)  # for the workers' threads too
    try:
        sj.fit_many(MODEL, [panel.as_of(day) for day in days])
    finally:
        jax.config.update("jax_log_compiles", False)
    assert "Compiling" not in caplog.text


def test_an_unexpected_error_stops_every_worker(panels, monkeypatch):
    def broken(*given):
        raise MemoryError

    monkeypatch.setattr(members.Member, "settle", broken)
    with pytest.raises(MemoryError):
        sj.fit_many(MODEL, panels, warm_start=True, workers=3)


@pytest.mark.parametrize("precision", ["single", "double"])
def test_the_batched_step_exports_for_cuda_without_host_callbacks(demo, precision):
    job = single.set_up(sj.EuroMInd(), demo.panel, Settings()).with_slots((1, 1))
    one = begin(job.record.params, job.problem.sample), job.problem
    one = *(mixed.in_single(*one) if precision == "single" else one), 1
    step = jax.jit(programs.batched_advance(tuple(jax.local_devices()[:1]))[0].__wrapped__)
    with mixed.single_precision() if precision == "single" else nullcontext():
        exported = jax.export.export(step, platforms=["cuda"])(
            *jax.tree.map(lambda a: np.stack([a] * 4), one)
        )
    assert exported.platforms == ("cuda",) and exported.out_avals[0].shape[0] == 4
    text = exported.mlir_module()
    assert "stablehlo.while" in text and ("xf64>" in text) == (precision == "double")
    targets = set(re.findall(r"custom_call @([\w.]+)", text))
    assert targets and not any("callback" in name or "lapack" in name for name in targets)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: sj.fit_many(MODEL, p), "list or a dict"),
        (lambda p: sj.fit_many(MODEL, []), "no panels"),
        (lambda p: sj.fit_many(MODEL, [p.monthly]), "needs a Panel"),
        (lambda p: sj.fit_many("dfm", [p]), "not a model"),
        (lambda p: sj.fit_many(MODEL, [p], chunk=0), "chunk must be"),
        (lambda p: sj.fit_many(MODEL, [p], warm_start=-1), "warm_start must be"),
        (lambda p: sj.fit_many(MODEL, [p], start="2018Q1"), "earlier fit"),
        (lambda p: sj.fit_many(MODEL, [p], maxiter=3), "max_iter"),
    ],
)
def test_bad_input(panel, call, message):
    with pytest.raises(sj.InputError, match=message):
        call(panel)
