"""The loop over quarters, on a CPU and off it."""

import jax
import numpy as np
from jax import lax
from jaxlib.mlir import ir
from numpy.testing import assert_allclose

from ssmjax.factor.derivatives.likelihood import loglikelihood
from ssmjax.factor.fitting.estimator import begin, step
from ssmjax.factor.kernel import sweep
from ssmjax.factor.kernel.score import score
from ssmjax.factor.kernel.smoother import smooth

from .. import oracle
from ..fitting.test_estimator import SLOW, problem_for


def loops_with_a_traced_bound(function, platform, *arguments):
    """Those whose condition is anything but a counter against a constant."""
    lowered = jax.jit(function).trace(*arguments).lower(lowering_platforms=(platform,))
    found = []

    def visit(operation):
        if operation.name == "stablehlo.while":
            condition = [op.operation.name for op in operation.regions[0].blocks[0].operations]
            found.append(condition != [f"stablehlo.{n}" for n in ("constant", "compare", "return")])
        return ir.WalkResult.ADVANCE

    module = lowered.compiler_ir()
    module.operation.walk(visit)
    assert found
    return sum(found)


def padded_case():
    rng = np.random.default_rng(0)
    case = oracle.random_case(rng, fast=4, slow=SLOW, holes=0.1, padding=12)
    params = oracle.random_params(rng, 6)
    return oracle.with_scales(rng, case, params), params


def test_no_loop_has_a_traced_bound_on_cuda():
    case, params = padded_case()
    arguments = begin(params, case.sample), problem_for(case, params, 5)
    on_cpu = loops_with_a_traced_bound(step, "cpu", *arguments)
    assert loops_with_a_traced_bound(step, "cuda", *arguments) == 0 < on_cpu
    assert loops_with_a_traced_bound(jax.grad(loglikelihood), "cuda", params, case.sample) == 0
    assert jax.export.export(jax.jit(step), platforms=["cuda"])(*arguments).platforms == ("cuda",)


def test_the_scan_of_other_platforms_gives_the_same_score(monkeypatch):
    case, params = padded_case()

    def evaluate():
        found = jax.jit(lambda p, s: score(p, s, sweep.spanned(s)))(params, case.sample)
        return jax.tree.leaves((found.smoothed.loglikelihood, found.gradient, found.smoothed.mean))

    counted = evaluate()
    assert not counted[-1][-4:].any()
    monkeypatch.setattr(lax, "platform_dependent", lambda *given, cpu, default: default(*given))
    monkeypatch.setattr("ssmjax.factor.kernel.score.smooth", smooth.__wrapped__)
    for masked, expected in zip(evaluate(), counted, strict=True):
        assert_allclose(masked, expected, rtol=1e-9, atol=1e-11)
