"""What the unfinished month of a weekly series adds to mid-month nowcasts, on simulated data."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import ssmjax as sj
from benchmarks.accuracy.fits import Fits
from benchmarks.harness import table

DAYS = pd.date_range("2001-01-01", "2020-12-31")
SCORED = pd.period_range("2016-01", "2020-12", freq="M")
SEEDS, DAY, BAND = range(4), 15, 0.9
PERSISTENCE = 0.6 ** (1 / 30)  # of daily growth
DELAYS = {"weekly": 2} | {f"m{i}": delay for i, delay in enumerate([10, 10, 25, 25, 40, 40])}
# The weekly series' own shocks and errors, as multiples of a monthly indicator's.
NOISES = {"As noisy as the others": 1.0, "A third as noisy": 1 / 3}


def simulate(seed: int, noise: float) -> sj.Panel:
    """Each series is the mean of daily levels: a common cycle, a random walk, and an error."""
    rng = np.random.default_rng(seed)
    growth = lfilter([np.sqrt(1 - PERSISTENCE**2)], [1, -PERSISTENCE], rng.normal(size=len(DAYS)))

    def level(own: float) -> pd.Series:
        walk, errors = own * rng.normal(size=(2, len(DAYS)))
        logs = np.cumsum((0.15 + 0.6 * growth) / 30 + 0.1 * walk) + 0.3 * errors
        return pd.Series(100 * np.exp(logs / 100), DAYS)

    return sj.Panel(
        weekly=level(noise).resample("W-SAT").mean()["2001-02":][:-1].to_frame("weekly"),
        monthly=pd.DataFrame({name: level(1.0).resample("ME").mean() for name in [*DELAYS][1:]}),
        quarterly=level(0.3).resample("QE").mean().to_frame("GDP"),
        series=pd.DataFrame({"transform": "dlog", "delay": DELAYS | {"GDP": 30}}).assign(
            aggregation=lambda rows: np.where(rows.index == "weekly", "mean", "")
        ),
    )


def mid_month(fits: Fits) -> str:
    """One fit for each panel, on the years before those scored."""
    rows = []
    for place, (label, noise) in enumerate(NOISES.items()):
        panels = {str(seed): simulate(seed, noise) for seed in SEEDS}
        earlier = {seed: panel.until(SCORED[0] - 1) for seed, panel in panels.items()}
        pairs = zip(fits.of(f"part-months-{place}", earlier), panels.values(), strict=True)
        found = pd.DataFrame([row for pair in pairs for row in _nowcasts(*pair)])
        for target, own in found.groupby("target", sort=False):
            scores = own.groupby("read")[["square", "covered"]].mean()
            whole, part = scores["square"] ** 0.5
            covered = (f"{share:.0%}" for share in scores["covered"])
            change = f"{part / whole - 1:+.0%}".replace("-", "−")
            rows.append([label, target, f"{whole:.3f}", f"{part:.3f}", change, *covered])
    header = ["The weekly series", f"Nowcast on the {DAY}th", "RMSE, whole months"]
    header += ["With part months", "Change", f"In the {BAND:.0%} band, whole", "With part months"]
    return table(header, rows)


def _nowcasts(fit: sj.Fit, panel: sj.Panel) -> Iterator[dict]:
    actual = panel.transformed()
    for month, read in product(SCORED[:-1], (False, True)):
        vintage = panel.as_of(month.asfreq("D", "start") + DAY - 1)
        applied = fit.apply(vintage if read else vintage.until(month - 1))
        asked = {
            "Its own month": ("weekly", month),
            "A monthly indicator's month": ("m0", month),
            "GDP's quarter": ("GDP", month.asfreq("Q")),
        }
        for target, (name, period) in asked.items():
            true, nowcast = (
                actual[period.freqstr[0]].at[period, name],
                applied.nowcast(name, period),
            )
            lower, upper = nowcast.interval(BAND)
            square, covered = (nowcast.mean - true) ** 2, lower <= true <= upper
            yield {"target": target, "read": read, "square": square, "covered": covered}
