"""HTTP with time-outs, bounded retries and a limit on size."""

import os
import ssl
import time
import urllib.request
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from urllib.parse import unquote

import urllib3

from ssmjax.data import limits
from ssmjax.data.text import quote
from ssmjax.errors import InputError
from ssmjax.version import __version__

PAUSE = 1.0  # seconds before the first retry; each later pause is twice as long, up to 30 times
_TRANSIENT = {408, 429, 500, 502, 503, 504}
_BUNDLES = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE")
_TIMEOUTS_A_REPLY = 10  # a reply that keeps trickling in is given up after this many time-outs


class DownloadError(RuntimeError):
    """A service could not be reached, or did not send the data."""


class Reply(NamedTuple):
    """What a service answered."""

    url: str
    status: int
    body: bytes


@dataclass(frozen=True)
class Client:
    """Requests to one service, through the proxy that the environment names."""

    base: str
    timeout: float = 60.0
    retries: int = 3

    def __post_init__(self) -> None:
        try:
            address = urllib3.util.parse_url(self.base)
        except ValueError:
            address = urllib3.util.Url()
        if address.scheme not in ("http", "https") or not address.host:
            raise InputError(f"{quote(self.base)} is not an address. Start it with https://.")

    def get(self, path: str) -> Reply:
        """The reply to a request, which may be a refusal. Passing faults are retried."""
        url = f"{self.base.rstrip('/')}/{path}"
        for attempt in range(self.retries + 1):
            if attempt:
                pause(attempt - 1)
            try:
                reply = self._request(url)
            except urllib3.exceptions.HTTPError as error:
                fault = str(getattr(error, "reason", None) or error)
                if "CERTIFICATE_VERIFY_FAILED" in fault:
                    raise DownloadError(
                        f"The certificate of {url} is not trusted: {fault}. Behind a proxy, set "
                        "REQUESTS_CA_BUNDLE or SSL_CERT_FILE to your organisation's certificates."
                    ) from error
                continue
            if reply.status not in _TRANSIENT:
                return reply
            fault = f"HTTP status {reply.status}"
        raise DownloadError(
            f"{url} failed {self.retries + 1} time(s): {fault}. Check the connection or try later."
        )

    @cached_property
    def _certificates(self) -> ssl.SSLContext:
        """Those of the system, and those that the environment names, as a proxy may need."""
        context = urllib3.util.create_urllib3_context()
        context.load_default_certs()
        for variable in filter(os.environ.get, _BUNDLES):
            path = os.path.expanduser(os.environ[variable])
            cafile, capath = (None, path) if os.path.isdir(path) else (path, None)
            try:
                context.load_verify_locations(cafile, capath)
            except OSError as error:
                raise InputError(
                    f"{variable} names {path}, which gives no certificates ({error.strerror}). "
                    "Name a PEM file, or unset the variable."
                ) from None
        return context

    def _request(self, url: str) -> Reply:
        deadline = time.monotonic() + _TIMEOUTS_A_REPLY * self.timeout
        with _pool(url, self._certificates) as pool:
            response = pool.request(
                "GET",
                url,
                headers={"User-Agent": f"ssmjax/{__version__}", "Accept-Encoding": "gzip"},
                timeout=self.timeout,
                retries=urllib3.Retry(None, connect=0, read=0, other=0, status=0, redirect=5),
                preload_content=False,
            )
            with response:
                body = bytearray()
                while chunk := response.read1(65536, decode_content=True):
                    body += chunk
                    if len(body) > limits.FILE_BYTES:
                        raise DownloadError(f"{url} sent over {limits.FILE_BYTES / 1e6:g} MB.")
                    if time.monotonic() > deadline:
                        raise urllib3.exceptions.TimeoutError("the reply is too slow")
                if response.length_remaining:
                    raise urllib3.exceptions.ProtocolError("the reply was cut short")
                return Reply(url, response.status, bytes(body))


def pause(earlier: int) -> None:
    """Wait before asking again, and longer the more `earlier` pauses there were."""
    time.sleep(PAUSE * min(2**earlier, 30))


def _pool(url: str, context: ssl.SSLContext) -> urllib3.PoolManager:
    address = urllib3.util.parse_url(url)
    proxy = urllib.request.getproxies().get(str(address.scheme))
    is_local = address.host in ("localhost", "127.0.0.1", "[::1]")
    if not proxy or is_local or urllib.request.proxy_bypass(str(address.host)):
        return urllib3.PoolManager(ssl_context=context)
    proxy = proxy if "://" in proxy else f"http://{proxy}"
    login = urllib3.util.parse_url(proxy).auth
    headers = urllib3.make_headers(proxy_basic_auth=unquote(login)) if login else None
    return urllib3.ProxyManager(
        proxy, proxy_headers=headers, proxy_ssl_context=context, ssl_context=context
    )
