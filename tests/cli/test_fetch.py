"""Downloads from a stand-in for the services on 127.0.0.1, which serves simulated data."""

import gzip
import itertools
import random
import shutil
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from ssmjax import InputError, read_panel
from ssmjax.cli import main
from ssmjax.data.fetch import client

FRED_MD = b"sasdate,RPI,UNRATE\nTransform:,5,2\n1/1/2020,10,3.5\n2/1/2020,11,3.6\n,,\n"
QUARTERS = pd.period_range("2019Q1", "2022Q4", freq="Q")
MONTHS = pd.period_range("2022-01", "2022-12", freq="M")
SIZES = {"B1GQ": 1000, "B1G": 900, "P3": 700, "P6": 350, "P7": 300}


def fault(code, text):
    return f"<S:Fault><faultcode>{code}</faultcode><faultstring>{text}</faultstring></S:Fault>"


def simulated(item, area, unit=""):
    """Volumes with the reference year 2020, or current prices with inflation of their own."""
    rng = random.Random(item + area)
    values = SIZES.get(item, 100) * np.cumprod([rng.uniform(1, 1.01) for _ in QUARTERS])
    inflation = rng.uniform(1, 1.05) ** (QUARTERS.year.to_numpy() - 2020)
    return pd.Series(values * (inflation if unit == "CP_MEUR" else 1), QUARTERS)


def eurostat(path):
    """SDMX-CSV. France's branches lack calendar adjustment, and Spain lacks capital formation."""
    address = urlsplit(path)
    assert parse_qs(address.query)["format"] == ["SDMX-CSV"]
    data_set, key = address.path.removeprefix("/sdmx/2.1/data/").split("/")
    if data_set == "sts_cobp_m":
        return 400, fault(150, "INVALID_QUERY_DIMENSION_VALUE")
    *dimensions, wildcard = (part.split("+") for part in key.split("."))
    assert wildcard == [""]
    names = ",".join(f"dimension{i}" for i in range(len(dimensions)))
    lines = [f"DATAFLOW,LAST UPDATE,{names},geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG"]
    if data_set == "ei_etea_m":
        dimensions[3] = ["EA21", "EXT_EA20", "EXT_EA21"]
    for *codes, area in itertools.product(*dimensions, ["EA20", "EA21", "DE", "FR", "IT", "ES"]):
        if codes[0] == "Q":
            is_french_branch = (data_set, area) == ("namq_10_a10", "FR")
            if (codes[2] == "SCA" and is_french_branch) or (codes[3], area) == ("P5G", "ES"):
                continue
            if codes[2] == "SA" and not is_french_branch and codes[3] != "B1GQ":
                continue
            values = simulated(codes[3], area, codes[1])
            values = values * (2 if codes[2:4] == ["SA", "B1GQ"] else 1)
            dates = QUARTERS.strftime("%Y-Q%q")
        elif data_set == "ei_eteu27_2020_m" and area.startswith("EA"):
            continue
        else:
            values, dates = simulated(".".join([*codes, ""]), area)[:12], MONTHS
        start = f"ESTAT:{data_set.upper()}(1.0),05/03/26 11:00:00,{','.join(codes)},{area}"
        lines += [f"{start},{date},{value!r},p" for date, value in zip(dates, values, strict=True)]
    return 200, "\n".join(lines)


@pytest.fixture
def server(monkeypatch):
    """`server.answer(path)` gives (status, body) or (status, body, headers), or None to hang."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.paths.append(self.path)
            if (answer := server.answer(self.path)) is None:
                closing.wait()
                return
            status, body, headers = (*answer, {})[:3]
            body = body.encode() if isinstance(body, str) else body
            self.send_response(status)
            for name, value in ({"Content-Length": len(body)} | headers).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *arguments):
            pass

    monkeypatch.setattr(client, "PAUSE", 0)
    closing = threading.Event()
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths = []
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        closing.set()
        server.shutdown()


@pytest.fixture
def fetch(server, tmp_path):
    def fetch(name, answer, *options):
        server.answer = answer
        base = f"http://127.0.0.1:{server.server_port}"
        arguments = ["fetch", name, "--out", str(tmp_path), "--base-url", base, *options]
        return CliRunner().invoke(main, arguments, catch_exceptions=False)

    return fetch


def annual_overlap(area, signs):
    """A chain-linked total in 2021 and 2022, from its definition."""
    volumes, current = (
        pd.DataFrame({item: sign * simulated(item, area, unit) for item, sign in signs.items()})
        for unit in ("", "CP_MEUR")
    )
    in_2021 = volumes.index.year == 2021
    prices = current[in_2021].sum() / volumes[in_2021].sum()
    link = volumes[in_2021].sum().sum() / current[in_2021].sum().sum()
    return [*volumes[in_2021].sum(axis=1), *(volumes[-4:] @ prices * link)]


def test_euro_area(fetch, tmp_path):
    queue = {}

    def answer(path):
        """The first request goes through the queue."""
        if not queue:
            queue.update(path=path, states=["AVAILABLE", "PROCESSING"])
            return 200, "<env:Body><queued><id>k-1</id><status>SUBMITTED</status></queued>"
        if path == "/1.0/async/status/k-1":
            return 200, f"<ns1:status>\n<ns1:status>{queue['states'].pop()}</ns1:status>"
        return eurostat(queue["path"] if path == "/1.0/async/data/k-1" else path)

    result = fetch("euro-area", answer)
    assert result.exit_code == 0, result.stderr
    for note in (
        "PERMITS is left out",
        "ends in 2022-12",
        "GCF_ES, so it is derived",
    ):
        assert note in result.stderr
    panel = read_panel(tmp_path)
    assert (panel.quarterly.shape, panel.current_prices.shape) == ((16, 55), (16, 60))
    assert panel.monthly.shape == (12, 22 * 5)
    assert panel.series["area"].unique().tolist() == ["EA", "DE", "FR", "IT", "ES"]
    row = ["Q", "dlog", "sum", "", 65, "IT", "IMP", "expenditure", -1]
    assert panel.series.loc["IMP_IT"].tolist()[:9] == row
    np.testing.assert_array_equal(panel.gdp["GDP_EA"], simulated("B1GQ", "EA21"))
    np.testing.assert_array_equal(panel["VAF_FR"], simulated("F", "FR"))
    np.testing.assert_array_equal(panel["LTIRT_EA"], simulated("M.MCBY.", "EA21")[:12])
    outside = "M.EXP.IVOL-SA.EXT_EA21.ET-T."
    np.testing.assert_array_equal(panel["EXPVOL_EA"], simulated(outside, "EA21")[:12])
    assert panel.series.loc[["EXPVOL_EA", "EXPVOL_DE"], "source"].tolist() == [
        f"Eurostat ei_etea_m/{outside}EA21",
        "Eurostat ei_eteu27_2020_m/M.EXP.IVOL-SA.WORLD.ET-T.DE",
    ]
    services, rest = {"K": 1, "L": 1, "M_N": 1}, {"B1GQ": 1, "P3": -1, "P6": -1, "P7": 1}
    np.testing.assert_allclose(panel["VAKTN_DE"][8:], annual_overlap("DE", services), rtol=1e-12)
    np.testing.assert_allclose(panel["GCF_ES"][8:], annual_overlap("ES", rest), rtol=1e-12)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((413, fault(413, "EXTRACTION_TOO_BIG")), "EXTRACTION_TOO_BIG"),
        ((404, fault(100, "ERR_NOT_FOUND_4")), "Eurostat has no namq_10_a10"),
        ((200, "<html><body>Maintenance</body></html>"), "not SDMX-CSV"),
        ((200, "<queued><id>1</id><status>SUBMITTED</status></queued>"), "queue left request 1"),
    ],
)
def test_eurostats_refusals(fetch, tmp_path, reply, message):
    result = fetch("euro-area", lambda path: reply)
    assert (result.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert message in result.stderr


def test_fred_md_through_a_passing_fault_an_older_name_and_a_redirect(fetch, server, tmp_path):
    replies = [(503, ""), (404, ""), (302, "", {"Location": "/moved.csv"})]
    replies.append((200, gzip.compress(FRED_MD), {"Content-Encoding": "gzip"}))
    assert fetch("fred-md", lambda path: replies.pop(0), "--vintage", "2020M03").exit_code == 0
    assert server.paths == [*["/monthly/2020-03-md.csv"] * 2, "/monthly/2020-03.csv", "/moved.csv"]
    panel = read_panel(tmp_path)
    assert panel.monthly.to_dict("list") == {"RPI": [10, 11], "UNRATE": [3.5, 3.6]}
    assert list(panel.series["transform"]) == ["dlog", "diff"]


def fred_md_until(end):
    rows = (f"{month.month}/1/{month.year},1{i}" for i, month in enumerate([end - 1, end]))
    return "\n".join(["sasdate,RPI", "Transform:,5", *rows])


@pytest.mark.parametrize(
    ("ages", "newest"),
    [
        ({"current": 0}, 0),
        ({"current": 14}, 14),
        ({"current": 14, "%Y-%m-md": 1}, 1),
        ({"current": 1, "%Y-%m-md": 2}, 1),
        ({"%Y-%m-md": 2, "%Y-rev-%m-md": 1}, 1),
        ({"%Y-%m-md": 7}, 7),
    ],
)
def test_fred_mds_newest_vintage_is_found_and_a_stale_one_is_told(fetch, tmp_path, ages, newest):
    now = pd.Period.now("M")
    files = {
        f"/monthly/{(now - age).strftime(name)}.csv": (200, fred_md_until(now - age - 1))
        for name, age in ages.items()
    }
    result = fetch("fred-md", lambda path: files.get(path, (404, "")))
    assert read_panel(tmp_path).monthly.index[-1] == now - newest - 1
    assert ("may be stale" in result.stderr) == (newest > 2)


def test_a_named_vintage_may_be_a_corrected_one_or_only_in_an_archive(fetch):
    def answer(path):
        return (200, FRED_MD) if path == "/monthly/2026-rev-08-md.csv" else (404, "")

    assert fetch("fred-md", answer, "--vintage", "2026-08").exit_code == 0
    assert "only in zip files" in fetch("fred-md", answer, "--vintage", "2005-01").stderr


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_certificates_that_the_environment_names(server, tmp_path, monkeypatch):
    pem, key = tmp_path / "own.pem", tmp_path / "own.key"
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=own -addext"
    arguments = ["subjectAltName=IP:127.0.0.1", "-out", pem, "-keyout", key]
    subprocess.run([*command.split(), *arguments], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem, key)
    accept = server.get_request

    def get_request():
        connection, address = accept()
        return context.wrap_socket(connection, server_side=True), address

    server.get_request, server.answer = get_request, lambda path: (200, "data")

    def get(**variables):
        with monkeypatch.context() as patch:
            for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE"):
                patch.setenv(name, str(variables.get(name, "")))
            return client.Client(f"https://127.0.0.1:{server.server_port}").get("file").body

    assert get(REQUESTS_CA_BUNDLE=pem) == get(SSL_CERT_FILE=pem) == b"data"
    with pytest.raises(client.DownloadError, match=r"not trusted.*set REQUESTS_CA_BUNDLE"):
        get()
    with pytest.raises(InputError, match=r"REQUESTS_CA_BUNDLE names .*absent"):
        get(REQUESTS_CA_BUNDLE=tmp_path / "absent.pem")


@pytest.mark.parametrize(
    ("reply", "requests", "message"),
    [
        ((500, ""), 3, "HTTP status 500"),
        (None, 3, "timed out"),
        ((200, FRED_MD[:-6], {"Content-Length": len(FRED_MD)}), 3, "failed 3 time"),
        ((403, "Forbidden"), 1, "HTTP status 403"),
        ((200, "<html>Sign in</html>"), 1, "not a FRED-MD file"),
    ],
)
def test_a_failed_download_keeps_the_earlier_files(
    fetch, server, tmp_path, reply, requests, message
):
    fetch("fred-md", lambda path: (200, FRED_MD))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    server.paths.clear()
    timeout = "0.2" if reply is None else "60"
    result = fetch("fred-md", lambda path: reply, "--retries", "2", "--timeout", timeout)
    assert result.exit_code == 1
    assert message in result.stderr
    assert reply is None or len(server.paths) == requests
    assert before and before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize("options", [["--vintage", "soon"], ["--base-url", "nowhere"]])
def test_bad_arguments_send_no_request(fetch, server, options):
    assert fetch("fred-md", lambda path: (200, FRED_MD), *options).exit_code == 2
    assert server.paths == []
