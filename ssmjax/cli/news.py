"""`ssmjax news`: why a nowcast moved."""

from functools import partial

import click

from ssmjax.runtime.cache import use_compilation_cache


@click.command()
@click.argument("saved", metavar="FIT")
@click.argument("paths", nargs=-1, required=True, metavar="NEWER_PANEL...")
@click.option("--series", metavar="NAME", help="The series that is nowcast. [default: GDP]")
@click.option("--period", metavar="PERIOD", help="[default: the first that FIT has no value for]")
@click.option("--as-of", metavar="DAY", help="Use only what the delays say was out by this day.")
@click.option("--by", metavar="COLUMN", help="Add the releases up by a column of the series table.")
@click.option("--csv", is_flag=True, help="Print CSV, with every digit and a row for revisions.")
def command(
    saved: str,
    paths: tuple[str, ...],
    series: str | None,
    period: str | None,
    as_of: str | None,
    by: str | None,
    csv: bool,
) -> None:
    """Explain how newer data move a nowcast, release by release.

    FIT is a model.ssmjax or the folder that holds it. Its data are the older vintage.
    """
    import pandas as pd

    from ssmjax.checks import check_choice
    from ssmjax.cli import results
    from ssmjax.data.text import listing
    from ssmjax.report import tables, words

    use_compilation_cache()
    results.use_one_blas_thread()
    fit, panel = results.open_fit(saved, paths, as_of)
    if by is not None:
        check_choice("--by", by, ["series", *fit.panel.series.columns])
    if lost := [
        name for name in fit.loadings.index if panel[name].count() < fit.panel[name].count()
    ]:
        results.say(
            f"Warning: the newer panel has fewer values of {listing(lost)}. Their "
            "loss counts as a revision. Check that it is the newer, and has the whole history."
        )
    news = fit.news(panel, tables.headline_series(fit) if series is None else series, period)
    impacts = news.impacts if by is None else news.by(by).reset_index()
    impacts = impacts.sort_values("impact", key=abs, ascending=False, kind="stable")
    label = impacts.columns[0]
    if csv:
        revisions = pd.DataFrame({label: ["(revisions)"], "impact": [news.revisions]})
        rows = pd.concat([impacts.astype({label: object}), revisions])
        return results.show_csv(rows, fit, index=False)

    places = 1 + words.decimals(news.old, news.new)
    if len(impacts):
        in_own_units = impacts.drop(columns=["weight", "impact"], errors="ignore")
        text = tables.by_row(in_own_units)
        if by is None:
            text["weight"] = impacts["weight"].map("{:z.3g}".format)
        text["impact"] = impacts["impact"].map(partial(words.number, places=places, signed=True))
        results.show("Releases, largest first", text.set_index(label), fit)
    else:
        results.say("The newer panel has no releases that the fit lacks.")
    steps = {
        "Old nowcast": words.number(news.old, places),
        "Revisions": words.number(news.revisions, places, signed=True),
        "Releases": words.number(impacts["impact"].sum(), places, signed=True),
        "New nowcast": words.number(news.new, places),
    }
    total = pd.DataFrame({news.series: steps}).rename_axis(str(news.period))
    results.show("The change in the nowcast", total, fit)
