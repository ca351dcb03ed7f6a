"""FRED-MD, McCracken and Ng's monthly panel at the Federal Reserve Bank of St. Louis."""

from ssmjax.data.dates import to_period
from ssmjax.data.fetch.client import Client, DownloadError
from ssmjax.data.panel import Panel
from ssmjax.data.reading.containers import sheets_of
from ssmjax.data.reading.sheet import Options
from ssmjax.data.reading.sources import contents_of
from ssmjax.errors import InputError

ADDRESS = "https://www.stlouisfed.org/-/media/project/frbstl/stlouisfed/research/fred-md"


def fetch_fred_md(client: Client, vintage: str | None = None) -> Panel:
    """One month's vintage, or the current one, with its transforms."""
    month = None if vintage is None else to_period(vintage, "M")
    for name in [f"{month}-md", month] if month else ["current"]:  # the naming changed over time
        reply = client.get(f"monthly/{name}.csv")
        if reply.status == 200 and b"sasdate" in reply.body[:100].lower():
            try:
                sheets = sheets_of(reply.body, reply.url, "fred-md", Options())
                return contents_of(sheets, reply.url, None, Options()).panel()
            except InputError as error:
                raise DownloadError(f"The FRED-MD file cannot be read. {error}") from error
    raise DownloadError(
        f"{reply.url} is not a FRED-MD file (HTTP status {reply.status}). Older vintages come in "
        "archives on the FRED-MD page: download one, and give its file to `ssmjax read`."
    )
