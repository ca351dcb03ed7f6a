"""Time the likelihood, its gradient and the smoother beside statsmodels, dynamax and cuthbert.

    python -m benchmarks.engine [--device cpu] [--quick] [--json FILE]

Models and data are simulated. Each package runs in a process of its own and tries each of its
settings; the fastest whose answer agrees with the reference counts. The reference is statsmodels'
plain filter with its steady-state shortcut off. The gradient is with respect to only four
parameters, which suits statsmodels: it runs the filter once for each. A time is the median of
0.2 s of calls, or that of one call if it takes over 0.3 s.
"""

import argparse
import json
import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import clock, duration, isolated, table, timed
from ssmjax.version import __version__

SHAPES = [(10000, 1, 1), (10000, 4, 2), (1000, 20, 10), (500, 8, 200)]  # periods, states, series
MISSING = (0.0, 0.1)
TASKS = ("likelihood", "gradient", "smoother")
PEERS = ("statsmodels", "dynamax", "cuthbert")
AGREEMENT = 1e-5  # for peers: dynamax adds 1e-9 to its matrices, and differences are inexact
OWN_AGREEMENT = 1e-7  # the reference gradient has rounding error of its own
SLOW = 0.3  # seconds for a call that is timed only once
THETA = np.ones(4)

# A setting's name, and for each task a function of y that waits for its result.
Setting = tuple[str, dict[str, Callable[[Any], Any]]]


class Case(NamedTuple):
    """A stationary model that starts from N(0, I), with independent observation errors."""

    Z: np.ndarray
    h: np.ndarray
    T: np.ndarray
    Q: np.ndarray

    def at(self, theta: Any) -> "Case":
        """Each parameter scales one matrix."""
        return Case(*(theta[i] * matrix for i, matrix in enumerate(self)))


def simulate(periods: int, states: int, series: int) -> tuple[Case, dict[float, np.ndarray]]:
    """A model, and one draw of its data with each share of cells missing at random."""
    rng = np.random.default_rng(0)
    T = np.linalg.qr(rng.normal(size=(states, states)))[0] * rng.uniform(0.7, 0.95, states)
    root = rng.normal(size=(states, 2 * states)) / np.sqrt(2 * states)
    case = Case(rng.normal(size=(series, states)), rng.uniform(0.5, 2, series), T, root @ root.T)
    a, y = rng.normal(size=states), np.empty((periods, series))
    for t in range(periods):
        y[t] = case.Z @ a + np.sqrt(case.h) * rng.normal(size=series)
        a = T @ a + root @ rng.normal(size=2 * states)
    return case, {share: np.where(rng.random(y.shape) < share, np.nan, y) for share in MISSING}


class Program:
    """A JAX function of ``(theta, case, y)``, called with ``y``, that is compiled beforehand."""

    def __init__(self, function: Callable, case: Case) -> None:
        import jax

        self.jitted, self.arguments = jax.jit(function), jax.device_put((THETA, case))
        self.wait = jax.block_until_ready

    def compile(self, y: Any) -> None:
        self.compiled = self.jitted.lower(*self.arguments, y).compile()

    def __call__(self, y: Any) -> Any:
        return self.wait(self.compiled(*self.arguments, y))


def jax_tasks(case: Case, likelihood: Callable, smoother: Callable) -> dict[str, Callable]:
    """Programs for ``likelihood(case, y)``, its gradient and ``smoother(case, y)``."""
    import jax

    def value(theta: Any, case: Case, y: Any) -> Any:
        return likelihood(case.at(theta), y)

    return {
        "likelihood": Program(value, case),
        "gradient": Program(jax.grad(value), case),
        "smoother": Program(lambda theta, case, y: smoother(case.at(theta), y), case),
    }


def ssmjax_settings(case: Case, device: str) -> Iterator[Setting]:
    import ssmjax as sj

    def model(c: Case) -> sj.StateSpace:
        start = np.eye(len(c.T))
        return sj.StateSpace(
            design=c.Z, obs_var=c.h, transition=c.T, state_cov=c.Q, initial_cov=start
        )

    def setting(**options: bool) -> dict[str, Callable]:
        return jax_tasks(
            case,
            lambda c, y: sj.loglikelihood(model(c), y, **options),
            lambda c, y: sj.kalman_smoother(model(c), y, **options)[1:3],
        )

    yield "default", setting()
    if device != "cpu":
        yield "parallel", setting(parallel=True)


def statsmodels_tasks(
    case: Case, *, differences: bool = False, **options: Any
) -> dict[str, Callable]:
    from statsmodels.tsa.statespace import kalman_filter as kf
    from statsmodels.tsa.statespace import kalman_smoother as ks

    series, states = case.Z.shape
    bound: dict[int, Any] = {}

    def load(theta: np.ndarray, y: np.ndarray) -> Any:
        if id(y) not in bound:
            ssm = bound[id(y)] = ks.KalmanSmoother(series, states, **options)
            ssm.bind(y)
            ssm.initialize_known(np.zeros(states), np.eye(states))
            ssm["selection"] = np.eye(states)
        ssm, c = bound[id(y)], case.at(theta)
        ssm["design"], ssm["obs_cov"] = c.Z, np.diag(c.h)
        ssm["transition"], ssm["state_cov"] = c.T, c.Q
        return ssm

    def complex_steps(y: np.ndarray) -> np.ndarray:
        """As in statsmodels' own score. They rule out a Cholesky solve, and so the collapse."""
        steps, method = THETA + 1e-6j * np.eye(len(THETA)), kf.INVERT_UNIVARIATE | kf.SOLVE_LU
        values = [load(x, y).loglike(complex_step=True, inversion_method=method) for x in steps]
        return np.imag(values) / 1e-6

    def central_differences(y: np.ndarray) -> np.ndarray:
        steps = 1e-5 * np.eye(len(THETA))
        up, down = ([load(THETA + sign * x, y).loglike() for x in steps] for sign in (1, -1))
        return np.subtract(up, down) / 2e-5

    def smoother(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        result = load(THETA, y).smooth(
            smoother_output=ks.SMOOTHER_STATE | ks.SMOOTHER_STATE_COV,
            update_representation=False,
            update_filter=False,
        )
        return result.smoothed_state.T, result.smoothed_state_cov.T

    def likelihood(y: np.ndarray) -> float:
        return load(THETA, y).loglike()

    gradient = central_differences if differences else complex_steps
    return {"likelihood": likelihood, "gradient": gradient, "smoother": smoother}


def statsmodels_settings(case: Case, device: str) -> Iterator[Setting]:
    """Every setting keeps the steady-state shortcut, which is on by default."""
    series, states = case.Z.shape
    if series <= 10 * states:  # beyond that it takes minutes, and is far from the best
        yield "conventional", statsmodels_tasks(case)
    yield "univariate", statsmodels_tasks(case, filter_univariate=True)
    by_differences = statsmodels_tasks(case, differences=True, filter_univariate=True)
    yield "univariate, differences", {"gradient": by_differences["gradient"]}
    if series > states:
        collapsed = {"filter_collapsed": True, "differences": True}
        yield "collapsed", statsmodels_tasks(case, **collapsed)
        yield "collapsed univariate", statsmodels_tasks(case, filter_univariate=True, **collapsed)


def dynamax_settings(case: Case, device: str) -> Iterator[Setting]:
    import jax.numpy as jnp
    from dynamax.linear_gaussian_ssm import inference as moment
    from dynamax.linear_gaussian_ssm import info_inference as info

    series, states = case.Z.shape
    a, P = jnp.zeros(states), jnp.eye(states)

    def moment_form(noise: Callable) -> dict[str, Callable]:
        def params(c: Case) -> Any:
            return moment.make_lgssm_params(a, P, c.T, c.Q, c.Z, noise(c.h))

        def smoother(c: Case, y: Any) -> Any:
            result = moment.lgssm_smoother(params(c), y)
            return result.smoothed_means, result.smoothed_covariances

        return jax_tasks(
            case, lambda c, y: moment.lgssm_filter(params(c), y).marginal_loglik, smoother
        )

    def info_params(c: Case) -> Any:
        no_inputs = (jnp.zeros((states, 0)), a, jnp.zeros((series, 0)), jnp.zeros(series))
        precisions = (P, jnp.linalg.inv(c.Q), jnp.diag(1 / c.h))
        return info.ParamsLGSSMInfo(a, c.T, c.Z, *precisions, *no_inputs)

    def info_smoother(c: Case, y: Any) -> Any:
        result = info.lgssm_info_smoother(info_params(c), y)
        return info.info_to_moment_form(result.smoothed_etas, result.smoothed_precisions)

    def info_likelihood(c: Case, y: Any) -> Any:
        return info.lgssm_info_filter(info_params(c), y).marginal_loglik

    if series <= states:
        yield "moments", moment_form(jnp.diag)
    else:
        yield "diagonal", moment_form(lambda h: h)
        yield "information", jax_tasks(case, info_likelihood, info_smoother)


def cuthbert_settings(case: Case, device: str) -> Iterator[Setting]:
    """A scan over cuthbert's kernels, which skips the associative form of its own loop."""
    import jax
    import jax.numpy as jnp
    from cuthbertlib import kalman

    series, states = case.Z.shape
    zero = jnp.zeros(states)

    def run_filter(c: Case, y: Any) -> Any:
        Q_root, H_root = jnp.linalg.cholesky(c.Q), jnp.diag(jnp.sqrt(c.h))

        def step(prior: Any, row: Any) -> Any:
            state, term = kalman.filter_update(*prior, c.Z, jnp.zeros(series), H_root, row)
            return kalman.predict(*state, c.T, zero, Q_root), (state, term)

        return jax.lax.scan(step, (zero, jnp.eye(states)), y)[1]

    def smoother(c: Case, y: Any) -> Any:
        (means, roots), Q_root = run_filter(c, y)[0], jnp.linalg.cholesky(c.Q)

        def step(later: Any, filtered: Any) -> Any:
            state, _ = kalman.smoother_update(*filtered, *later, c.T, zero, Q_root)
            return state, state

        last = (means[-1], roots[-1])
        _, (mean, root) = jax.lax.scan(step, last, (means[:-1], roots[:-1]), reverse=True)
        root = jnp.concatenate([root, roots[-1:]])
        return jnp.concatenate([mean, means[-1:]]), root @ root.mT

    yield "square root", jax_tasks(case, lambda c, y: run_filter(c, y)[1].sum(), smoother)


def reference_settings(case: Case, device: str) -> Iterator[Setting]:
    yield "plain", statsmodels_tasks(case, filter_univariate=True, tolerance=0)


def digest(answer: Any) -> list[list[float]]:
    """Up to 200 evenly spaced numbers from each part of an answer."""
    parts = map(np.ravel, answer if isinstance(answer, tuple) else [answer])
    return [x[np.linspace(0, len(x) - 1, min(len(x), 200)).astype(int)].tolist() for x in parts]


def measure(package: str, shape: list[int], on: str, seconds: float) -> dict[str, Any]:
    """Time every setting of one package on one shape."""
    case, data = simulate(*shape)
    if package == "dynamax":
        data = {0.0: data[0.0]}  # it has no missing data
    if package not in ("statsmodels", "reference"):
        import jax

        data = jax.device_put(data)
    runs = []
    for setting, tasks in globals()[f"{package}_settings"](case, on):
        for task, function in tasks.items():
            compiling = 0.0
            if isinstance(function, Program):
                compiling = clock(partial(function.compile, data[0.0]))[0]
            for share, y in data.items():
                first, answer = clock(partial(function, y))
                warm = first
                if seconds and first < SLOW:
                    warm = timed(partial(function, y), seconds=seconds, least=1)["warm"]
                labels = {"setting": setting, "task": task, "missing": share}
                times = {"first": compiling + first, "warm": warm}
                runs.append({**labels, **times, "answer": digest(answer)})
    return {"runs": runs}


def compare(shape: tuple[int, ...], packages: list[str], device: str, seconds: float) -> list[dict]:
    """Every run on one shape, with its relative distance from the reference as ``error``."""

    def runs(package: str, seconds: float) -> list[dict]:
        print(f"{shape}: {package}", file=sys.stderr)
        result = isolated(
            "benchmarks.engine:measure",
            device=device,
            env={"JAX_ENABLE_X64": "1"},
            package=package,
            shape=shape,
            on=device,
            seconds=seconds,
        )
        if "error" in result:
            sys.exit(f"{package} failed on {shape}: {result['error']}")
        return result["runs"]

    reference = {(run["task"], run["missing"]): run["answer"] for run in runs("reference", 0)}
    found = []
    for package in packages:
        for run in runs(package, seconds):
            pairs = zip(run.pop("answer"), reference[run["task"], run["missing"]], strict=True)
            error = np.max([np.abs(np.subtract(a, b)).max() / np.abs(b).max() for a, b in pairs])
            found.append({"shape": shape, "package": package, **run, "error": float(error)})
    return found


def fastest(runs: list[dict]) -> dict[tuple, dict[str, dict]]:
    """By shape, share missing and task: each package's quickest run that has the right answer."""
    cells: dict[tuple, dict[str, dict]] = {}
    for run in runs:
        best = cells.setdefault((run["shape"], run["missing"], run["task"]), {})
        if run["error"] < AGREEMENT and run["warm"] <= best.get(run["package"], run)["warm"]:
            best[run["package"]] = run
    return cells


def report(runs: list[dict], peers: list[str]) -> str:
    """Tables of warm times and of compile times, and the settings that gave wrong answers."""
    warm, compiling = [], []
    for key, best in fastest(runs).items():
        ours, theirs = best.get("ssmjax"), [best[peer]["warm"] for peer in peers if peer in best]
        found = [best.get(package) for package in ("ssmjax", *peers)]
        cells = [f"{duration(run['warm'])} ({run['setting']})" if run else "–" for run in found]
        ratio = f"{min(theirs) / ours['warm']:.1f}×" if ours and theirs else "–"
        warm.append([key[0], f"{key[1]:.0%}", key[2], *cells, ratio])
        if key[1] == 0:
            firsts = [duration(max(run["first"] - run["warm"], 0)) if run else "–" for run in found]
            compiling.append([key[0], key[2], *firsts])
    shape, names = "Periods, states, series", ["ssmjax", *peers]
    versions = [f"{x} {__version__ if x == 'ssmjax' else version(x)}" for x in ["jax", *names]]
    parts = [
        "Warm times, on simulated data; " + ", ".join(versions),
        table([shape, "Missing", "Task", *names, "Best peer / ssmjax"], warm),
        "Extra time of the first call, which compiles",
        table([shape, "Task", *names], compiling),
    ]
    columns = ["package", "setting", "shape", "missing", "task", "error"]
    if wrong := [[run[x] for x in columns] for run in runs if not run["error"] < AGREEMENT]:
        parts += ["Left out, as they disagree with the reference", table(columns, wrong)]
    worst = np.max([run["error"] for run in runs if run["package"] == "ssmjax"])
    return "\n\n".join([*parts, f"Largest relative error of ssmjax: {worst:.1e}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--device", default="cpu", help="JAX platform, such as cpu or cuda")
    parser.add_argument("--quick", action="store_true", help="one short series, as a smoke test")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write every run here")
    options = parser.parse_args()
    shapes, seconds = ([(200, 4, 2)], 0.02) if options.quick else (SHAPES, 0.2)
    packages = ["ssmjax", *options.peers]
    runs = [run for shape in shapes for run in compare(shape, packages, options.device, seconds)]
    print(report(runs, options.peers))
    if options.json:
        options.json.write_text(json.dumps(runs, indent=1))
    if not all(run["error"] < OWN_AGREEMENT for run in runs if run["package"] == "ssmjax"):
        sys.exit("ssmjax disagrees with the reference.")


if __name__ == "__main__":
    main()
