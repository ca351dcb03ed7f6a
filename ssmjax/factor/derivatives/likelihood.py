"""The likelihood and the nowcast as pure functions of the parameters, for users' own gradients."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssmjax.factor.kernel import smoother
from ssmjax.factor.kernel.score import score
from ssmjax.factor.model import STEP, YEAR, Params, Sample
from ssmjax.factor.posterior import paths


class Tangent(NamedTuple):
    """A target as a linear function of the paths: ``constant + Σ weights·x``."""

    constant: Float[Array, ""]
    weights: Float[Array, "months series"]


@jax.jit
@jax.custom_jvp
def loglikelihood(params: Params, sample: Sample) -> Array:
    """Differentiable in ``params`` alone, to any order.

    The first derivative is the smoother's score, so reverse mode tapes no scan.
    """
    return smoother.loglikelihood(params, sample)


@loglikelihood.__wrapped__.defjvp  # type: ignore[attr-defined]
def _loglikelihood_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Any]:
    found = score(*primals)
    return found.smoothed.loglikelihood, sum(map(jnp.vdot, found.gradient, tangents[0]))


@jax.jit
def moments(params: Params, sample: Sample, target: Tangent) -> tuple[Array, Array]:
    """The target's posterior mean and standard deviation.

    With ``c`` the prior covariance of the paths with the target, the posterior covariance is ``c``
    less what the smoother makes of ``c`` as data. So both moments share one pass.
    """
    shocks = [jnp.zeros(shape) for shape in paths.shock_shapes(params, len(target.weights))]

    def simulate(*shocks: Array) -> Array:
        return paths.simulate(params, sample, *shocks).series

    c = simulate(*jax.vjp(simulate, *shocks)[1](target.weights))
    expected = jnp.broadcast_to(params.loadings[:, 0], c.shape)
    data = jax.tree.map(
        lambda *both: jnp.stack(both), paths.surprises(sample, expected), paths.observe(sample, c)
    )
    moved, explained = jax.vmap(paths.response, (None, None, 0))(params, sample, data).series
    variance = jnp.vdot(target.weights, c - explained)
    known = variance <= 0  # which must not reach the root, whose slope there is infinite
    std = jnp.where(known, 0.0, jnp.sqrt(jnp.where(known, 1.0, variance)))
    return target.constant + jnp.vdot(target.weights, expected + moved), std


def months_of_data(sample: Sample) -> int:
    """The months up to the end of the last period with data. On the host."""
    period = YEAR if sample.totals.any_annual else STEP
    return int(sample.span[::period].sum()) * period


def cut(sample: Sample, months: int) -> Sample:
    """The first ``months`` of the sample. What is left out must be padding."""

    def first(tree: Any, length: int) -> Any:
        return jax.tree.map(lambda array: array[:length], tree)

    quarters, totals = months // STEP, sample.totals
    lengths = dict.fromkeys(["values", "observed", "closes", "previous"], quarters)
    lengths |= dict.fromkeys(["base", "spill"], months)
    parts = {name: getattr(totals, name)[:length] for name, length in lengths.items()}
    return first(sample, months)._replace(
        holes=first(sample.holes, quarters), totals=replace(totals, **parts)
    )
