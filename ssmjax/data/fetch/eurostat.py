"""Data queries to Eurostat's SDMX 2.1 service, which may answer at once or from a queue."""

import re

import pandas as pd

from ssmjax.data.fetch.client import Client, DownloadError, Reply, pause
from ssmjax.data.reading.sheets.containers import sheets_of
from ssmjax.data.reading.sheets.sheet import Options
from ssmjax.data.reading.sources import contents_of
from ssmjax.errors import InputError

ADDRESS = "https://ec.europa.eu/eurostat/api/dissemination"
_POLLS = 24  # about ten minutes in the queue
_NOT_PUBLISHED = {"100", "140", "150"}  # no results; a key or a code that the data set lacks


class NotPublishedError(DownloadError):
    """Eurostat has no such data set, code or values."""


def query(client: Client, data_set: str, key: str, since: int) -> dict[str, pd.Series]:
    """The series that match an SDMX key, under their full keys, such as M.MCBY.DE."""
    reply = client.get(f"sdmx/2.1/data/{data_set}/{key}?format=SDMX-CSV&startPeriod={since}")
    if _element(reply, "status") in ("SUBMITTED", "PROCESSING", "AVAILABLE"):
        reply = _from_queue(client, _element(reply, "id"))
    code, fault = _element(reply, "faultcode"), _element(reply, "faultstring")
    if code in _NOT_PUBLISHED or reply.status == 404:
        raise NotPublishedError(f"Eurostat has no {data_set}/{key}: {fault or 'not found'}")
    if code or reply.status != 200:
        raise DownloadError(f"{reply.url} was refused (HTTP status {reply.status}). {fault}")
    if b"OBS_VALUE" in reply.body and len(reply.body.strip().splitlines()) == 1:
        raise NotPublishedError(f"Eurostat has no values for {data_set}/{key}.")
    options = Options(decimal=".")
    try:
        sheets = sheets_of(reply.body, reply.url, data_set, options)
        series = contents_of(sheets, reply.url, None, options).series
    except InputError as error:
        raise DownloadError(f"Eurostat's reply is not SDMX-CSV. {error}") from error
    return {name: values for name, values in series.items() if values.notna().any()}


def _from_queue(client: Client, ticket: str) -> Reply:
    for poll in range(_POLLS):
        pause(poll)
        status = _element(client.get(f"1.0/async/status/{ticket}"), "status")
        if status == "AVAILABLE":
            return client.get(f"1.0/async/data/{ticket}")
        if status not in ("SUBMITTED", "PROCESSING"):
            break
    raise DownloadError(f"Eurostat's queue left request {ticket} as {status!r}. Try again later.")


def _element(reply: Reply, name: str) -> str:
    """The text of an element in an XML reply. Some lack namespaces, so no parser takes them."""
    head = reply.body[:4000].decode(errors="replace")
    match = re.search(rf"<(?:\w+:)?{name}>\s*([^<\s][^<]*)<", head)
    return match[1].strip() if match and head.lstrip().startswith("<") else ""
