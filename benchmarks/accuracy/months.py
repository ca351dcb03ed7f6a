"""Monthly GDP: against the official months of the UK, and whether 2020 disturbs earlier years."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter

import ssmjax as sj
from benchmarks.accuracy.fits import Fits
from benchmarks.harness import data_folder, table

ERAS = {"To 2019": ("1997", "2019"), "2020–21": ("2020", "2021"), "2022–23": ("2022", "2023")}
GAUSSIAN = sj.Nowcaster(sj.EuroMInd(robust=False))


def united_kingdom(fits: Fits) -> str:
    """Only months of published quarters are scored."""
    panel = sj.read_panel(data_folder() / "uk")
    truth = pd.read_csv(data_folder() / "uk-monthly-gdp.csv", index_col=0)["GDP"]
    truth.index = pd.PeriodIndex(truth.index, freq="M")
    samples = {"all": panel, "2019": panel.until("2019")}
    spans = [("all", *years) for years in ERAS.values()] + [("2019", *ERAS["To 2019"])]
    own = dict(zip(samples, fits.of("uk", samples), strict=True))
    gaussian = dict(zip(samples, fits.of("uk-gaussian", samples, GAUSSIAN), strict=True))
    models = {
        "`Nowcaster`": own,
        "`EuroMInd()` alone": {key: fit.base for key, fit in own.items()},
        "`EuroMInd(robust=False)`": {key: fit.base for key, fit in gaussian.items()},
    }
    core = panel.series.index[panel.series["core"].astype(int) == 1]
    levels = {
        label: {key: fit.monthly_levels()["GDP"] for key, fit in found.items()}
        for label, found in models.items()
    }
    for label, names in ("Chow–Lin on the four `core` indicators", core), ("No indicator", []):
        levels[label] = {key: chow_lin(p["GDP"], p.monthly[names]) for key, p in samples.items()}
    scored = {key: _months(sample["GDP"].dropna().index) for key, sample in samples.items()}

    errors = []
    for label, paths in levels.items():
        misses = {key: 100 * np.log(paths[key] / truth)[scored[key]].diff() for key in samples}
        sizes = (np.sqrt((misses[key][first:last] ** 2).mean()) for key, first, last in spans)
        errors.append([label, *(f"{size:#.3g}" for size in sizes)])
    coverage = []
    for label, found in list(models.items())[:2]:
        for growth, true in ("month", 100 * truth.pct_change()), (None, truth):
            inside = {}
            for key, fit in found.items():
                band = (
                    fit.monthly("GDP", growth=growth).to_frame(0.95).reindex(scored[key]).dropna()
                )
                inside[key] = true[band.index].between(band["lower"], band["upper"])
            shares = [inside[key][first:last].mean() for key, first, last in spans]
            shares.append(inside["all"].mean())
            kind = "growth" if growth else "level"
            coverage.append([f"{label}, {kind}", *(f"{share:.0%}" for share in shares)])
    header = [*ERAS, "Sample cut at 2019"]
    return "\n\n".join(
        [
            table(["RMSE of monthly growth", *header], errors),
            table(["In the 95% band", *header, "All of 1997–2023"], coverage),
        ]
    )


def history(fits: Fits) -> str:
    """``EuroMInd``'s monthly growth before 2019, from the whole sample and from one cut at 2019."""
    panel = sj.read_panel(data_folder() / "euro-area")
    whole, cut = fits.of("history", {"all": panel, "2019": panel.until("2019")})
    (gaussian,) = fits.of("history-gaussian", {"all": panel}, GAUSSIAN)
    default, plain, before = (
        100 * np.log(fit.base.gdp()[:"2018"]).diff() for fit in (whole, gaussian, cut)
    )
    sizes = {
        "RMS gap, `EuroMInd()`": ((default - before) ** 2).mean() ** 0.5,
        "RMS gap, `EuroMInd(robust=False)`": ((plain - before) ** 2).mean() ** 0.5,
        "For scale: the standard deviation of that growth": before.std(),
    }
    rows = ([label, *(f"{value:.3f}" for value in own)] for label, own in sizes.items())
    return table(["Monthly growth before 2019", *before], rows)


def chow_lin(quarters: pd.Series, indicators: pd.DataFrame) -> pd.Series:
    """In logs, with a drift and ARIMA(1,1,0) errors (Litterman, 1983), by maximum likelihood.

    The months are then benchmarked, so that their levels average to the quarters.
    """
    quarters = quarters.dropna()
    months = _months(quarters.index)
    logs = np.log(indicators.reindex(months)).interpolate(limit_direction="both")
    X = np.column_stack([np.ones(len(months)), np.arange(len(months)), logs])
    C, y = np.kron(np.eye(len(quarters)), np.full(3, 1 / 3)), np.log(quarters.to_numpy())

    def given(rho: float) -> tuple[float, np.ndarray]:
        root = lfilter([1], [1, -1 - rho, rho], np.eye(len(months)), axis=0)
        V = root @ (C @ root).T
        L = np.linalg.cholesky(C @ V)
        white, target = np.linalg.solve(L, C @ X), np.linalg.solve(L, y)
        beta = np.linalg.lstsq(white, target)[0]
        errors = target - white @ beta
        loss = len(y) / 2 * np.log(errors @ errors) + np.log(np.diag(L)).sum()
        return loss, X @ beta + V @ np.linalg.solve(L.T, errors)

    rho = minimize_scalar(lambda rho: given(rho)[0], bounds=(0, 0.99), method="bounded").x
    path = pd.Series(np.exp(given(rho)[1]), months)
    return sj.accounts.benchmark(path, quarters, aggregation="mean")


def _months(quarters: pd.PeriodIndex) -> pd.PeriodIndex:
    return pd.period_range(quarters[0].asfreq("M", "start"), quarters[-1].asfreq("M", "end"))
