"""Time the particle filter and the extended filter beside cuthbert's and dynamax's.

Every package computes the log-likelihood and the filtered means of the same simulated data, under
``jit`` and in float64, in a process of its own. The fastest of its settings whose answers agree
with a NumPy reference is reported: a grid filter for the particles, and a textbook extended filter.
"""

import argparse
import json
import sys
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import duration, isolated, table, timed
from ssmjax.version import __version__

PHI, SHOCK, SCALE = 0.974, 0.171, 0.632  # of the stochastic volatility model
SPREAD = SHOCK / np.sqrt(1 - PHI**2)
THRESHOLD = 0.5  # share of the particles below which every package resamples
STATE_VAR, OBS_VAR = 0.01, 0.25  # of the extended filter's models
PACKAGES = {"particle": ("ssmjax", "cuthbert"), "extended": ("ssmjax", "cuthbert", "dynamax")}
# The filter, the periods, and the number of particles or states.
CASES = [
    ("particle", 1000, 1000),
    ("particle", 1000, 20_000),
    ("extended", 10_000, 2),
    ("extended", 1000, 20),
]
QUICK = [("particle", 100, 1000), ("extended", 100, 2)]

Setting = tuple[str, Callable]  # a name, and (key, y) -> (log-likelihood, filtered means)


class Dynamics(NamedTuple):
    """A nonlinear model. The state before the first period is N(start, STATE_VAR I)."""

    name: str
    transition: Callable
    observation: Callable
    start: np.ndarray


def dynamics(states: int, xp: Any) -> Dynamics:
    """A damped pendulum seen from the side, or a Lorenz 96 ring with every other state seen."""
    if states == 2:
        return Dynamics(
            "pendulum",
            lambda a: xp.stack([a[0] + 0.05 * a[1], 0.9 * a[1] - 0.5 * xp.sin(a[0])]),
            lambda a: xp.sin(a[:1]),
            np.array([1.0, 0.0]),
        )
    return Dynamics(
        "Lorenz 96",
        lambda a: a + 0.01 * ((xp.roll(a, -1) - xp.roll(a, 2)) * xp.roll(a, 1) - a + 8),
        lambda a: a[::2],
        np.linspace(-2, 6, states),
    )


def tangent(function: Callable, a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The value and the Jacobian, by complex steps."""
    steps = a + 1e-20j * np.eye(len(a))
    return function(a), np.array([function(x).imag for x in steps]).T / 1e-20


def predicted(model: Dynamics, a: np.ndarray, P: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a, T = tangent(model.transition, a)
    return a, T @ P @ T.T + STATE_VAR * np.eye(len(a))


def first_state(states: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of the first period's state."""
    model = dynamics(states, np)
    return predicted(model, model.start, STATE_VAR * np.eye(states))


def simulate(kind: str, periods: int, size: int) -> np.ndarray:
    rng, rows = np.random.default_rng(0), []
    if kind == "particle":
        h = SPREAD * rng.normal(size=1)
        for _ in range(periods):
            rows.append(SCALE * np.exp(h / 2) * rng.normal())
            h = PHI * h + SHOCK * rng.normal()
        return np.array(rows)
    model = dynamics(size, np)
    a = model.start
    for _ in range(periods):
        a = model.transition(a) + rng.normal(0, STATE_VAR**0.5, size)
        rows.append(rng.normal(model.observation(a), OBS_VAR**0.5))
    return np.array(rows)


def particle_reference(y: np.ndarray, particles: int) -> tuple[float, np.ndarray]:
    from scipy.stats import norm

    grid, width = np.linspace(-8 * SPREAD, 8 * SPREAD, 301, retstep=True)
    moves = width * norm.pdf(grid[:, None], PHI * grid, SHOCK)
    mass, total, means = width * norm.pdf(grid, 0, SPREAD), 0.0, []
    for density in norm.pdf(y, 0, SCALE * np.exp(grid / 2)):
        mass = mass * density
        total += np.log(mass.sum())
        means.append(grid @ mass / mass.sum())
        mass = moves @ mass / mass.sum()
    return total, np.array(means)[:, None]


def extended_reference(y: np.ndarray, states: int) -> tuple[float, np.ndarray]:
    model, (a, P), total, means = dynamics(states, np), first_state(states), 0.0, []
    for row in y:
        mean, Z = tangent(model.observation, a)
        v, F = row - mean, Z @ P @ Z.T + OBS_VAR * np.eye(len(row))
        K = np.linalg.solve(F, Z @ P).T
        total -= 0.5 * (np.linalg.slogdet(2 * np.pi * F)[1] + v @ np.linalg.solve(F, v))
        means.append(a + K @ v)
        P = P - K @ F @ K.T
        a, P = predicted(model, means[-1], (P + P.T) / 2)
    return total, np.array(means)


def ssmjax_particle(particles: int) -> Iterator[Setting]:
    import ssmjax as sj

    signal = sj.StateSpace(design=1, transition=PHI, state_cov=SHOCK**2, obs_var=0)
    model = sj.nonlinear.SignalModel(signal, sj.nonlinear.stochastic_volatility(scale=SCALE))
    options = {"particles": particles, "threshold": THRESHOLD}
    yield "default", lambda key, y: sj.nonlinear.particle_filter(key, model, y, **options)[:2]


def cuthbert_particle(particles: int) -> Iterator[Setting]:
    """Its own resampler calls Numba from the loop; the other setting stays inside XLA."""
    import jax
    import jax.numpy as jnp
    from cuthbert.smc.particle_filter import build_filter
    from cuthbertlib.resampling import adaptive, systematic

    def log_density(_: Any, h: Any, y: Any) -> Any:
        return -0.5 * (np.log(2 * np.pi * SCALE**2) + h + (y / SCALE) ** 2 * jnp.exp(-h))

    def by_search(key: Any, logits: Any, positions: Any, n: int) -> Any:
        points = (jax.random.uniform(key) + jnp.arange(n)) / n
        index = jnp.searchsorted(jax.nn.softmax(logits).cumsum(), points).clip(0, n - 1)
        return index.astype(int), jnp.zeros(n), positions[index]

    def streaming(resample: Callable) -> Callable:
        """Its filter's steps, in a loop that does not keep every period's particles."""
        smc = build_filter(
            lambda key: SPREAD * jax.random.normal(key),
            lambda key, h, _: PHI * h + SHOCK * jax.random.normal(key),
            log_density,
            particles,
            adaptive.ess_decorator(resample, THRESHOLD),
        )

        def step(state: Any, row: Any) -> Any:
            state = smc.filter_combine(state, smc.filter_prepare(row[0], key=row[1]))
            return state, jax.nn.softmax(state.log_weights) @ state.particles

        def run(key: Any, y: Any) -> Any:
            keys = jax.random.split(key, len(y) + 2)
            first = smc.init_prepare(key=keys[0])._replace(key=keys[1], model_inputs=y[0, 0])
            last, means = jax.lax.scan(step, first, (y[:, 0], keys[2:]))
            return last.log_normalizing_constant, means[:, None]

        return run

    yield "Numba resampler", streaming(systematic.resampling)
    yield "XLA resampler", streaming(by_search)


def ssmjax_extended(states: int) -> Iterator[Setting]:
    import jax.numpy as jnp

    import ssmjax as sj

    functions, (a, P) = dynamics(states, jnp), first_state(states)
    model = sj.nonlinear.NonlinearModel(
        transition=functions.transition,
        observation=functions.observation,
        state_cov=STATE_VAR * np.eye(states),
        obs_var=OBS_VAR,
        initial_mean=a,
        initial_cov=P,
    )
    yield "default", lambda _, y: sj.nonlinear.extended_filter(model, y)[:2]


def cuthbert_extended(states: int) -> Iterator[Setting]:
    import cuthbert
    import jax.numpy as jnp
    from cuthbert.gaussian import moments

    model, root = dynamics(states, jnp), STATE_VAR**0.5 * jnp.eye(states)

    def observe(state: Any, y: Any) -> Any:
        return lambda a: (model.observation(a), OBS_VAR**0.5 * jnp.eye(len(y))), state.mean, y

    def move(state: Any, _: Any) -> Any:
        return lambda a: (model.transition(a), root), state.mean

    def run(_: Any, y: Any) -> Any:
        ekf = moments.build_filter(model.start, root, move, observe)
        result = cuthbert.filter(ekf, y, ekf.init_prepare())
        return result.log_normalizing_constant[-1], result.mean[1:]

    yield "moments", run


def dynamax_extended(states: int) -> Iterator[Setting]:
    import jax.numpy as jnp
    from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_filter

    model, (a, P) = dynamics(states, jnp), map(jnp.asarray, first_state(states))

    def run(_: Any, y: Any) -> Any:
        Q, H = STATE_VAR * jnp.eye(states), OBS_VAR * jnp.eye(y.shape[1])
        params = ParamsNLGSSM(a, P, model.transition, Q, model.observation, H)
        result = extended_kalman_filter(params, y, output_fields=["filtered_means"])
        return result.marginal_loglik, result.filtered_means

    yield "means only", run


def measure(package: str, case: list, seconds: float) -> dict[str, Any]:
    """Time every setting of one package on one case."""
    import jax

    key, y = jax.random.key(0), jax.device_put(simulate(*case))
    runs = []
    for setting, function in globals()[f"{package}_{case[0]}"](case[2]):
        run = jax.jit(function)
        times = timed(lambda run=run: jax.block_until_ready(run(key, y)), seconds=seconds)
        value, means = run(key, y)
        answer = {"loglikelihood": float(value), "means": np.asarray(means).tolist()}
        runs.append({"setting": setting, **times, **answer})
    return {"runs": runs}


def compare(case: tuple[str, int, int], device: str, seconds: float) -> Iterator[dict[str, Any]]:
    """Every run on one case, with its distances from the reference."""
    kind, periods, size = case
    value, means = globals()[f"{kind}_reference"](simulate(*case), size)
    # Particles: about five Monte Carlo deviations. Extended: dynamax adds 1e-9 to every solve.
    limits = (2 * (periods / size) ** 0.5, 3 / size**0.5) if kind == "particle" else (1e-4, 1e-6)
    for package in PACKAGES[kind]:
        print(f"{case}: {package}", file=sys.stderr)
        arguments = {"package": package, "case": case, "seconds": seconds}
        result = isolated(
            "benchmarks.nonlinear:measure", device=device, env={"JAX_ENABLE_X64": "1"}, **arguments
        )
        if "error" in result:
            sys.exit(f"{package} failed on {case}: {result['error']}")
        for run in result["runs"]:
            errors = (
                abs(run["loglikelihood"] - value),
                np.mean((run.pop("means") - means) ** 2) ** 0.5,
            )
            agrees = bool(np.less(errors, limits).all())
            yield {"case": case, "package": package, **run, "errors": errors, "agrees": agrees}


def describe(kind: str, periods: int, size: int) -> str:
    if kind == "particle":
        return f"Particle: stochastic volatility, {periods:,} periods, {size:,} particles"
    return f"Extended: {dynamics(size, np).name}, {periods:,} periods, {size} states"


def report(runs: list[dict[str, Any]]) -> str:
    """One row for each package on each case, at its fastest setting that agrees."""
    best: dict[tuple, dict[str, Any]] = {}
    for run in sorted(runs, key=lambda run: (not run["agrees"], run["warm"])):
        best.setdefault((run["case"], run["package"]), run)
    rows = []
    for case, package in dict.fromkeys((run["case"], run["package"]) for run in runs):
        run = best[case, package]
        ratio = f"{run['warm'] / best[case, 'ssmjax']['warm']:.1f}×"
        times = duration(run["warm"]), ratio, duration(max(run["first"] - run["warm"], 0))
        errors = (f"{x:.1e}" + ("" if run["agrees"] else " (disagrees)") for x in run["errors"])
        rows.append([describe(*case), f"{package} ({run['setting']})", *times, *errors])
    header = ["Filter and model", "Package", "Warm", "Warm / ssmjax", "Compiling"]
    names = ("jax", *PACKAGES["extended"])
    versions = ", ".join(f"{x} {__version__ if x == 'ssmjax' else version(x)}" for x in names)
    body = table([*header, "Log-likelihood error", "RMS error of means"], rows)
    return f"Simulated data; {versions}\n\n{body}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--device", default="cpu", help="JAX platform, such as cpu or cuda")
    parser.add_argument("--quick", action="store_true", help="two short series, as a smoke test")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write every run here")
    options = parser.parse_args()
    cases, seconds = (QUICK, 0.02) if options.quick else (CASES, 0.5)
    runs = [run for case in cases for run in compare(case, options.device, seconds)]
    print(report(runs))
    if options.json:
        options.json.write_text(json.dumps(runs, indent=1))
    if wrong := sorted({run["package"] for run in runs if not run["agrees"]}):
        sys.exit(f"These disagree with the reference: {', '.join(wrong)}.")


if __name__ == "__main__":
    main()
