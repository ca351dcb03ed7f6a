"""`ssmjax news`: why a nowcast moved."""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from ssmjax.cli import options
from ssmjax.cli.reading import reading_options
from ssmjax.cli.wording import Command
from ssmjax.runtime.cache import use_compilation_cache

if TYPE_CHECKING:
    import pandas as pd

    from ssmjax.models import Fit
    from ssmjax.models.inference.news import News


@click.command(cls=Command)
@click.argument("saved", metavar="FIT")
@click.argument("paths", nargs=-1, required=True, metavar="NEWER_PANEL...")
@options.series_option("GDP")
@options.period_option
@options.cut_option
@options.units_option
@options.adjusted_option
@click.option("--by", metavar="COLUMN", help="Add the releases up by a column of the series table.")
@click.option(
    "--csv",
    is_flag=True,
    help="Print CSV, with every digit and a row for revisions. Without --period, of the first.",
)
@options.table_option
@reading_options
def command(
    saved: str,
    paths: tuple[str, ...],
    names: tuple[str, ...],
    periods: tuple[str, ...],
    as_of: str | None,
    units: str | None,
    adjusted: bool,
    by: str | None,
    csv: bool,
    table: str | None,
    reading: dict[str, Any],
) -> None:
    """Explain how newer data move a nowcast, release by release.

    FIT is a model.ssmjax or the folder that holds it. Its data are the older vintage.
    """
    import pandas as pd

    from ssmjax.checks import check_choice
    from ssmjax.cli import inputs, results
    from ssmjax.models.results.fit import with_panel
    from ssmjax.report import tables
    from ssmjax.weekly.round import lost_values

    use_compilation_cache()
    results.use_one_blas_thread()
    fit, panel = inputs.open_fit(saved, paths, as_of, table, reading)
    if by is not None:
        check_choice("--by", by, ["series", *fit.panel.series.columns])
    if lost := lost_values(fit.panel, panel):
        results.say(f"Warning: {lost}")
    found = []
    for name in dict.fromkeys(names or [tables.headline_series(fit)]):
        first, *_, last = 2 * tables.open_periods(fit, name)
        last = max(last, *tables.open_periods(with_panel(fit, panel), name))
        for period in dict.fromkeys(periods or pd.period_range(first, first if csv else last)):
            found.append(fit.news(panel, name, period, units=units, adjusted=adjusted))
    if csv:
        frames = {(news.series, str(news.period)): _with_revisions(news, by) for news in found}
        rows = pd.concat(frames, names=["target", "target_period", None]).droplevel(-1)
        return results.show_csv(rows, fit, index=len(frames) > 1)
    if found[0].impacts.empty:
        results.say("The newer panel has no releases that the fit lacks.")
    for news in found:
        _show(news, by, fit, units, adjusted)


def _impacts(news: "News", by: str | None) -> "pd.DataFrame":
    impacts = news.impacts if by is None else news.by(by).reset_index()
    return impacts.sort_values("impact", key=abs, ascending=False, kind="stable")


def _with_revisions(news: "News", by: str | None) -> "pd.DataFrame":
    import pandas as pd

    impacts = _impacts(news, by)
    label = impacts.columns[0]
    revisions = pd.DataFrame({label: ["(revisions)"], "impact": [news.revisions]})
    return pd.concat([impacts.astype({label: object}), revisions])


def _show(news: "News", by: str | None, fit: "Fit", units: str | None, adjusted: bool) -> None:
    import pandas as pd

    from ssmjax.cli import results
    from ssmjax.report import tables, words

    impacts, places = _impacts(news, by), 1 + words.decimals(news.old, news.new)
    signed = partial(words.number, places=places, signed=True)
    subject = f"{news.series} {news.period}"
    if len(impacts):
        text = tables.by_row(impacts.drop(columns=["weight", "impact"], errors="ignore"))
        if by is None:
            text["weight"] = impacts["weight"].map("{:z.3g}".format)
        text["impact"] = impacts["impact"].map(signed)
        text = text.set_index(impacts.columns[0])
        results.show(f"Releases for {subject}, largest first", tables.described(text, fit), fit)
    revised = news.revised[news.revised.round(places) != 0]
    if len(revised):
        text = revised.sort_values(key=abs, ascending=False).map(signed).to_frame()
        results.show(f"Revisions for {subject}, by series", tables.described(text, fit), fit)
    steps = {
        "Old nowcast": words.number(news.old, places),
        "Revisions": signed(news.revisions),
        "Releases": signed(impacts["impact"].sum()),
        "New nowcast": words.number(news.new, places),
    }
    measured = words.units(
        units or tables.transform_of(fit, news.series).name, news.period, adjusted
    )
    total = pd.DataFrame({news.series: steps}).rename_axis(str(news.period))
    results.show(f"The change in the nowcast ({measured})", total, fit)
