"""A small simulated panel and its backtest. As a script, it is one process of a test."""

import os
import signal
import sys

import numpy as np
import pandas as pd

import ssmjax as sj

MODEL = sj.DynamicFactor(factors=1)
SPAN = {"series": "gdp", "start": "2018Q1", "end": "2019Q2"}


def simulate(seed=0):
    """Five monthly series and quarterly growth on one factor, 2010 to 2019, with one hole."""
    rng, months = np.random.default_rng(seed), pd.period_range("2010-01", "2019-12", freq="M")
    factor = rng.normal(size=len(months))
    for t in range(1, len(months)):
        factor[t] += 0.6 * factor[t - 1]
    paths = factor[:, None] * rng.uniform(0.6, 1.2, 6) + rng.normal(size=(len(months), 6))
    monthly = pd.DataFrame(paths[:, :5], months, list("abcde"))
    monthly.loc["2018-08", "b"] = np.nan
    growth = 0.4 + 0.1 * np.convolve(paths[:, 5], [1, 2, 3, 2, 1])[2 : len(months) : 3]
    quarterly = pd.DataFrame({"gdp": 100 * np.exp(growth.cumsum() / 100)}, months[::3].asfreq("Q"))
    table = {"transform": ["none"] * 5 + ["dlog"], "delay": [0, 0, 15, 30, 45, 65]}
    series = pd.DataFrame(table, [*monthly, "gdp"])
    return sj.Panel(monthly=monthly, quarterly=quarterly, series=series)


def run(panel=None, **options):
    return sj.backtest(MODEL, panel or simulate(), **{"comparators": [], **SPAN, **options})


def die_halfway(folder):
    from ssmjax.realtime.sharing import Checkpoint

    save = Checkpoint.save

    def save_and_die(self, number, report):
        save(self, number, report)
        if number == 2:
            os.kill(os.getpid(), signal.SIGKILL)

    Checkpoint.save = save_and_die
    run(checkpoint=folder, workers=1)


def join_cluster(folder, port, process):
    import jax

    from ssmjax.realtime.members import Member

    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(
        address,
        num_processes=2,
        process_id=int(process),
        coordinator_bind_address=address,
        cluster_detection_method="deactivate",
    )
    settle, settled = Member.settle, []
    Member.settle = lambda self, *given: (settled.append(self.number), settle(self, *given))
    try:
        run(simulate(seed=int(process)))
    except sj.InputError as error:
        refusal = str(error)
    test = run()
    found = test.forecasts, [fit.loadings for fit in test.fits.values()], settled, refusal
    pd.to_pickle((*found, jax.device_count()), f"{folder}/{process}.pickle")


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
