"""`ssmjax fetch`: download a panel."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    import pandas as pd


@click.command(short_help="Download a panel from Eurostat or FRED-MD.")
@click.argument("name", type=click.Choice(["euro-area", "fred-md"]))
@click.option("--out", required=True, metavar="DIR", help="The panel folder to write.")
@click.option("--since", metavar="DATE", help="The start of the sample. [euro-area: 1995]")
@click.option("--vintage", metavar="MONTH", help="The FRED-MD vintage. [default: the newest]")
@click.option("--base-url", metavar="URL", help="A mirror to use in place of the service.")
@click.option(
    "--timeout",
    type=click.FloatRange(0, 3600, min_open=True),
    default=60.0,
    show_default=True,
    help="Seconds to wait for the service.",
)
@click.option(
    "--retries",
    type=click.IntRange(0, 10),
    default=3,
    show_default=True,
    help="Further attempts after a time-out or a server's fault.",
)
def command(
    name: str,
    out: str,
    since: str | None,
    vintage: str | None,
    base_url: str | None,
    timeout: float,
    retries: int,
) -> None:
    """Download a panel from Eurostat or the St. Louis Fed.

    Nothing in DIR changes unless the whole download succeeds.
    """
    from ssmjax.data.dates import to_period
    from ssmjax.data.fetch import eurostat, fred_md
    from ssmjax.data.fetch.client import Client, DownloadError
    from ssmjax.data.fetch.euro_area import fetch_euro_area

    if vintage and name != "fred-md":
        raise click.UsageError("--vintage is for fred-md: Eurostat serves only its latest data.")
    first_year = to_period(since or "1995").year
    try:
        if name == "fred-md":
            client = Client(base_url or fred_md.ADDRESS, timeout, retries)
            panel = fred_md.fetch_fred_md(client, vintage)
        else:
            client = Client(base_url or eurostat.ADDRESS, timeout, retries)
            panel = fetch_euro_area(client, _combine, first_year, _progress)
    except DownloadError as error:
        raise click.ClickException(f"{error} Nothing was written.") from error
    panel = panel.since(since) if since else panel
    panel.write(out)
    click.echo(f"{panel}\nWritten to {out}", err=True)


def _progress(what: str) -> None:
    click.echo(f"Downloading {what}", err=True)


def _combine(
    volumes: "pd.DataFrame", current_prices: "pd.DataFrame", signs: Mapping[str, int]
) -> "pd.Series":
    from ssmjax.accounts import aggregate

    return aggregate(volumes, current_prices, signs=signs).values
