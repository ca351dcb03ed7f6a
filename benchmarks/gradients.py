"""The differentiable panel likelihood: its cost, and NUTS on simulated panels.

python -m benchmarks.gradients [--parts speed nuts]
"""

import argparse
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree
from scipy.signal import lfilter

import ssmjax as sj
from benchmarks import peers
from benchmarks.harness import duration, isolated, memory, table, timed
from benchmarks.panels import TIMED, em_iteration

PANELS, MONTHS, MONTHLY = 12, 120, 11  # simulated; each also has one quarterly series
CHAINS, WARMUP, DRAWS = 4, 300, 500


def _start() -> tuple[Any, Any]:
    panel, options = peers.workload(TIMED[0])
    return sj.DynamicFactor(**options), panel


def _gradient(function: Any, *arguments: Any) -> dict[str, float]:
    """Of the first argument."""
    compiled, arguments = jax.jit(jax.value_and_grad(function)), jax.device_put(arguments)
    times = timed(lambda: jax.block_until_ready(compiled(*arguments)), seconds=2, least=2)
    value, gradient = compiled(*arguments)
    return times | {
        "value": float(value),
        "finite": bool(np.isfinite(ravel_pytree(gradient)[0]).all()),
    }


def iteration() -> dict[str, float]:
    return {"warm": em_iteration(*_start(), extra=30)}


def panel_gradient() -> dict[str, float]:
    model, panel = _start()
    like = model.likelihood(panel)
    return _gradient(like, like.params)


def _dense() -> tuple[Any, np.ndarray]:
    model, panel = _start()
    like = model.likelihood(panel)
    return like.to_fit(like.params).state_space()


def dense_gradient() -> dict[str, float]:
    return _gradient(sj.loglikelihood, *_dense())


def dynamax_gradient() -> dict[str, float]:
    """dynamax has no missing values: each becomes a zero of unit variance that loads on nothing."""
    from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params

    model, y = _dense()
    seen = ~np.isnan(y)
    matrices = {
        "initial_mean": model.initial_mean,
        "initial_cov": model.initial_cov,
        "dynamics_weights": np.roll(model.transition, 1, axis=0),  # into a period, not out of it
        "dynamics_cov": model.selection @ model.state_cov @ model.selection.T,
        "dynamics_bias": np.roll(model.state_intercept, 1, axis=0),
        "emissions_weights": model.design * seen[..., None],
        "emissions_cov": ~seen[..., None] * np.eye(y.shape[1]),
        "emissions_bias": model.obs_intercept * seen,
    }

    def loglikelihood(matrices: dict, y: jax.Array) -> jax.Array:
        found = lgssm_filter(make_lgssm_params(**matrices), y).marginal_loglik
        return found + np.sum(~seen) * np.log(2 * np.pi) / 2

    return _gradient(loglikelihood, matrices, np.nan_to_num(y))


def speed(run: Any) -> str:
    unit = run("iteration")
    found = {
        "`jax.value_and_grad(like)`": run("panel_gradient"),
        "The same of `sj.loglikelihood` on the dense export": run("dense_gradient"),
        "The same of dynamax's filter on the dense export": run("dynamax_gradient"),
    }
    rows, exact = [], next(iter(found.values()))["value"]
    for name, own in found.items():
        if "error" in own or not own["finite"]:
            rows.append([name, own.get("error", "its gradient is not finite"), *[""] * 4])
            continue
        times = duration(own["warm"]), f"{own['warm'] / unit['warm']:.3g}", duration(own["first"])
        rows.append([name, *times, memory(own), f"{abs(own['value'] / exact - 1):.0e}"])
    in_units = f"In EM iterations, of {duration(unit['warm'])}"
    header = [f"On `{TIMED[0]}`", "Warm", in_units, "First call", "Peak memory", "Value differs by"]
    return table(header, rows)


def simulate(seed: int) -> tuple[Any, np.ndarray]:
    """A panel of one factor, and the true loadings of its standardised series."""
    rng, count = np.random.default_rng(seed), MONTHLY + 1

    def autoregression(coefficient: float) -> np.ndarray:
        return lfilter([1], [1, -coefficient], rng.normal(size=MONTHS + 100))

    loadings, ar = rng.uniform(0.3, 1.0, count), rng.uniform(-0.3, 0.6, count)
    x = np.outer(autoregression(0.6), loadings) + np.column_stack(list(map(autoregression, ar)))
    months = pd.period_range("2010-01", periods=MONTHS, freq="M")
    totals = lfilter([1, 2, 3, 2, 1], [1], x[:, -1])[-MONTHS:][2::3]
    monthly = pd.DataFrame(x[-MONTHS:, :-1], months).add_prefix("m")
    quarterly = pd.DataFrame({"GDP": totals}, months[2::3].asfreq("Q"))
    series = pd.DataFrame({"transform": "none"}, [*monthly, "GDP"])
    panel = sj.Panel(monthly=monthly, quarterly=quarterly, series=series)
    return panel, loadings / np.append(monthly.std(), quarterly.std())


def sample() -> dict[str, float]:
    import blackjax

    @jax.jit
    def chain(like: Any, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        start, unravel = ravel_pytree(like.params)

        def log_density(x: jax.Array) -> jax.Array:
            return like(unravel(x)) - 0.5 * jnp.sum(x**2) / 2**2

        def step(state: Any, key: jax.Array) -> tuple:
            state, info = blackjax.nuts(log_density, **tuned).step(key, state)
            return state, (state.position, info.is_divergent)

        keys = jax.random.split(key, DRAWS + 2)
        start += 0.2 * jax.random.normal(keys[0], start.shape)
        warmup = blackjax.window_adaptation(blackjax.nuts, log_density)
        (state, tuned), _ = warmup.run(keys[1], start, WARMUP)
        draws, divergent = jax.lax.scan(step, state, keys[2:])[1]
        draws = jax.vmap(unravel)(draws)
        draws["loadings"] *= jnp.sign(draws["loadings"].sum(axis=1, keepdims=True))
        return draws, divergent

    covered, r_hats, divergences = [], [], []
    for seed in range(PANELS):
        panel, truth = simulate(seed)
        like = sj.DynamicFactor(factors=1, robust=False).likelihood(panel)
        chains = [chain(like, key) for key in jax.random.split(jax.random.key(seed), CHAINS)]
        draws, divergent = jax.tree.map(lambda *arrays: np.stack(arrays), *chains)
        halves = np.concatenate(list(draws.values()), axis=-1).reshape(2 * CHAINS, DRAWS // 2, -1)
        r_hats.append(float(blackjax.diagnostics.potential_scale_reduction(halves).max()))
        lower, upper = np.quantile(draws["loadings"], [0.05, 0.95], axis=(0, 1))
        covered.append(np.mean((lower < truth) & (truth < upper)))
        divergences.append(divergent.mean())
    return {
        "r_hat": max(r_hats),
        "covered": np.mean(covered),
        "spread": np.std(covered, ddof=1) / PANELS**0.5,
        "divergent": np.mean(divergences),
    }


def nuts(run: Any) -> str:
    found = run("sample")
    header = ["Simulated panels", "Largest split R-hat", "90% intervals hold", "Divergent draws"]
    held = f"{found['covered']:.1%} ± {found['spread']:.1%} of {PANELS * (MONTHLY + 1)} loadings"
    return table(header, [[PANELS, f"{found['r_hat']:.3f}", held, f"{found['divergent']:.2%}"]])


def measured(device: str, function: str, **arguments: Any) -> dict:
    """In a process of its own. Only the peer may fail."""
    env = {"JAX_COMPILATION_CACHE_DIR": ""}
    found = isolated(f"benchmarks.gradients:{function}", device=device, env=env, **arguments)
    if "error" in found and function != "dynamax_gradient":
        raise SystemExit(f"{function} failed: {found['error']}")
    return found


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, nuts)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gradients", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=["speed"])
    parser.add_argument("--device", default="cpu", help="JAX platform, such as cpu or cuda")
    options = parser.parse_args()
    for name in options.parts:
        print(parts[name](partial(measured, options.device)), end="\n\n", flush=True)
