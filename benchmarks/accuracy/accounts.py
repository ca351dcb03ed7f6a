"""The accounts as a whole: components' nowcasts, the areas' months, and the UK's branches."""

from collections.abc import Callable

import numpy as np
import pandas as pd

import ssmjax as sj
from benchmarks.accuracy.fits import Fits
from benchmarks.harness import data_folder, table
from ssmjax.models.results.fit import queries_of

KINDS: dict[str, Callable] = {
    "`Nowcaster`": lambda fit: fit,
    "Its factor model alone": lambda fit: fit.base,
}
ERAS = {"2008–14": ("2008", "2014"), "2015–19": ("2015", "2019")}


def components(fits: Fits) -> str:
    """The euro area's nowcasts in each quarter's third month. Series give a geometric mean."""
    panel = sj.read_panel(data_folder() / "euro-area")
    quarters = pd.period_range("2008Q1", "2019Q4", freq="Q")
    vintages = {f"{m}-20": panel.as_of(f"{m}-20") for m in quarters.asfreq("M", "end")}
    growth = 100 * np.log(panel.quarterly.join(panel.gdp)).diff()
    found: dict[str, list] = {label: [] for label in KINDS}
    for fit, quarter in zip(fits.of("euro-area", vintages), quarters, strict=True):
        for label, kind in KINDS.items():
            estimates = queries_of(kind(fit)).nowcasts((name, quarter) for name in growth)
            found[label].append([(one.mean.item(), one.std.item()) for one in estimates])
    naive = (growth - growth.expanding().mean().shift()).loc[quarters]
    rows = []
    for label, own in found.items():
        means, stds = np.moveaxis(np.array(own), -1, 0)
        errors, cells = growth.loc[quarters] - means, []
        for names, scale in (panel.quarterly.columns, naive), (panel.gdp.columns, 0 * naive + 1):
            ratios = (_rms(errors[a:b]) / _rms(scale[a:b]) for a, b in ERAS.values())
            cells += [f"{np.exp(np.log(ratio[names]).mean()):.3f}" for ratio in ratios]
        inside = (errors.abs() <= 1.96 * stds).mean()
        shares = (inside[names].mean() for names in (panel.quarterly.columns, panel.gdp.columns))
        rows.append([label, *cells, *(f"{share:.0%}" for share in shares)])
    header = [f"Components' RMSE over the mean's, {era}" for era in ERAS]
    header += [f"GDP's RMSE, {era}" for era in ERAS]
    return table(["Five areas", *header, "Components in the 95% interval", "GDP in it"], rows)


def areas(fits: Fits) -> str:
    """The euro area's monthly growth before 2019, against its members' and in a shorter sample."""
    panel = sj.read_panel(data_folder() / "euro-area")
    both, rows = list(fits.of("history", {"all": panel, "2019": panel.until("2019")})), []
    for label, kind in KINDS.items():
        whole, cut = (kind(fit).gdp()[:"2018"] for fit in both)
        members = whole.drop(columns="EA").sum(axis=1)
        own, rest = _growth(whole["EA"]), _growth(whole["EA"] - members)
        sizes = rest.std(), own.corr(_growth(members)), _rms(own - _growth(cut["EA"]))
        rows.append([label, *(f"{size:.3f}" for size in sizes)])
    header = [
        "Standard deviation of the aggregate less its members",
        "Its correlation with their sum",
        "Its RMS move when the sample is cut at 2019",
    ]
    return table(["Monthly growth, 2000–18", *header], rows)


def branches(fits: Fits) -> str:
    """The UK's GDP from seven branches, against the official months of published quarters."""
    panel = sj.read_panel(data_folder() / "uk-branches")
    truth = pd.read_csv(data_folder() / "uk-branches-months.csv", index_col=0)
    truth.index = pd.PeriodIndex(truth.index, freq="M")
    truth = truth[: panel.gdp.dropna().index[-1].asfreq("M", "end")]
    both, rows = list(fits.of("uk-branches", {"all": panel, "2019": panel.until("2019")})), []
    for label, kind in KINDS.items():
        fit, cut = map(kind, both)
        whole, short = (_growth(one.gdp()["UK"] / truth["GDP_UK"]) for one in (fit, cut))
        sizes = _rms(whole[:"2019"]), _rms(whole["2020":"2021"]), _rms(short[:"2019"])
        inside = pd.DataFrame({name: _inside(fit, name, truth[name]) for name in truth})
        covered = []
        for shares in inside[:"2019"].mean(), inside.mean():
            parts = shares.drop("GDP_UK")
            covered += [f"{shares['GDP_UK']:.0%}", f"{parts.min():.0%} to {parts.max():.0%}"]
        rows.append([label, *(f"{size:#.3g}" for size in sizes), *covered])
    header = ["RMSE to 2019", "2020–21", "Sample cut at 2019"]
    header += ["GDP in the 95% band, to 2019", "The branches", "GDP, all years", "The branches"]
    return table(["Monthly growth", *header], rows)


def _inside(fit: sj.Fit, name: str, truth: pd.Series) -> pd.Series:
    band = fit.monthly(name, growth="month").to_frame(0.95).reindex(truth.index).dropna()
    return (100 * truth.pct_change())[band.index].between(band["lower"], band["upper"])


def _growth(levels: pd.Series) -> pd.Series:
    return 100 * np.log(levels).diff()


def _rms(values: pd.Series | pd.DataFrame) -> pd.Series:
    return (values**2).mean() ** 0.5
