"""FRED-MD, McCracken and Ng's monthly panel at the Federal Reserve Bank of St. Louis."""

import pandas as pd

from ssmjax.data.dates import to_period
from ssmjax.data.fetch.client import Client, DownloadError, Reply
from ssmjax.data.fetch.freshness import last_month, this_month, warn_if_stale
from ssmjax.data.panel import Panel
from ssmjax.data.reading.sheets.containers import sheets_of
from ssmjax.data.reading.sheets.sheet import Options
from ssmjax.data.reading.sources import contents_of
from ssmjax.errors import InputError

ADDRESS = "https://www.stlouisfed.org/-/media/project/frbstl/stlouisfed/research/fred-md"
_NAMES = ("%Y-%m-md", "%Y-%m", "%Y-rev-%m-md")  # of a vintage; the last is a corrected one
_MONTHS_BACK = 12


def fetch_fred_md(client: Client, vintage: str | None = None) -> Panel:
    """One month's vintage, or the newest one, with its transforms."""
    if vintage is None:
        panel = _newest(client)
        warn_if_stale(panel, "Name a later vintage with --vintage, if there is one.")
        return panel
    month = to_period(vintage, "M")
    for name in _NAMES:
        if found := _panel(reply := client.get(f"monthly/{month.strftime(name)}.csv")):
            return found
    raise _absent(reply, "Older vintages come only in zip files on the FRED-MD page")


def _newest(client: Client) -> Panel:
    """The file current.csv is not always kept up, so later vintages are looked for by name."""
    current = _panel(reply := client.get("monthly/current.csv"))
    if current or reply.status == 404:
        for month in pd.period_range(end=this_month(), periods=_MONTHS_BACK)[::-1]:
            if current and month <= last_month(current) + 1:  # a vintage ends a month before
                break
            for name in reversed(_NAMES):
                if found := _panel(client.get(f"monthly/{month.strftime(name)}.csv")):
                    return found
    if current is None:
        raise _absent(reply, "Try --vintage, or look on the FRED-MD page")
    return current


def _panel(reply: Reply) -> Panel | None:
    if reply.status != 200 or b"sasdate" not in reply.body[:100].lower():
        return None
    try:
        sheets = sheets_of(reply.body, reply.url, "fred-md", Options())
        return contents_of(sheets, reply.url, None, Options()).panel()
    except InputError as error:
        raise DownloadError(f"The FRED-MD file cannot be read. {error}") from error


def _absent(reply: Reply, hint: str) -> DownloadError:
    return DownloadError(
        f"{reply.url} is not a FRED-MD file (HTTP status {reply.status}). {hint}: download the "
        "vintage, and give its file to `ssmjax read`."
    )
