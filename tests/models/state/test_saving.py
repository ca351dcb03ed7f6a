import gzip
import json
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import ssmjax as sj

from ..simulated import simulate

pytestmark = pytest.mark.xdist_group("simulated")


@pytest.fixture(scope="module")
def fit():
    model = sj.DynamicFactor(1, {"factor": 1}, fixed_loadings={("a", "factor"): 1.0})
    return model.fit(simulate()[0].as_of("2019-11-25"), exclude=("2010-04", "2010-06"), outliers=8)


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "model.ssmjax")
    return tmp_path / "model.ssmjax"


def rewrite(path, change):
    document = json.loads(gzip.decompress(path.read_bytes()))
    change(document)
    path.write_bytes(gzip.compress(json.dumps(document).encode()))


def answer(fit):
    """To compare with what the release that wrote a file gave."""
    nowcast = fit.nowcast("GDP")
    return nowcast.mean, nowcast.std


def test_a_fit_comes_back_whole_from_a_few_kilobytes(fit, saved):
    loaded = sj.load(saved.parent)
    assert saved.stat().st_size < 30_000
    assert (loaded.model, loaded.panel, loaded.summary()) == (fit.model, fit.panel, fit.summary())
    assert (loaded.history == fit.history).all() and loaded.converged
    assert_frame_equal(loaded.forecast().to_frame(), fit.forecast().to_frame(), check_exact=True)


def test_a_file_of_format_1_still_opens():
    """Written from the simulated panel by the first release. It must never be regenerated."""
    fit = sj.load(Path(__file__).with_name("format-1.ssmjax"))
    assert fit.model == sj.DynamicFactor(factors=1, robust=False) and fit.converged
    assert fit.loglikelihood == pytest.approx(fit.history[-1], rel=1e-11)
    assert fit.panel.series["group"]["GDP"] == "accounts"
    assert answer(fit) == pytest.approx((-1.6010406389020135, 1.0740575442730829), rel=1e-9)


def test_a_file_of_format_2_still_opens():
    """Written from the simulated panel by release 0.2.0. It must never be regenerated."""
    fit = sj.load(Path(__file__).with_name("format-2.ssmjax"))
    assert fit.model == sj.DynamicFactor(factors=1, shrinkage=6, robust=False) and fit.converged
    assert fit.loglikelihood == pytest.approx(fit.history[-1], rel=1e-11)
    assert answer(fit) == pytest.approx((-0.389173544792877, 1.1542133724642616), rel=1e-9)


def test_a_file_of_format_3_still_opens():
    """Written from a simulated pandemic by release 0.3.0. It must never be regenerated."""
    fit = sj.load(Path(__file__).with_name("format-3.ssmjax"))
    assert fit.model == sj.Nowcaster(sj.DynamicFactor(factors=1)) and fit.converged
    assert answer(fit) == pytest.approx((-0.17681089392237936, 0.2525678116770082), rel=1e-8)
    assert fit.loglikelihood == pytest.approx(-1037.5836735622315, rel=1e-9)
    assert fit.monthly_levels()["GDP"]["2020-04"] == pytest.approx(106.147238966264, rel=1e-9)


def test_files_of_format_4_still_open():
    """Written from simulated data by release 0.4.0. They must never be regenerated."""
    raw = sj.load(Path(__file__).with_name("format-4.ssmjax"))
    assert raw.recipe["given_as"].tolist() == [
        "ytd",
        "plain",
        "plain",
        "ytd",
        "plain",
        "yoy",
        "plain",
    ]
    assert list(raw.recipe.index[raw.recipe["seasonal"]]) == ["a", "b", "GDP"]
    assert answer(raw) == pytest.approx((5223.399006815676, 12.187394911900881), rel=1e-8)
    accounts = sj.load(Path(__file__).with_name("format-4-accounts.ssmjax"))
    for name, expected in {
        "GDP_EA": (-0.3894438434804215, 0.16825326802924073),
        "VABTE_EA": (-1.7712069569827236, 0.4840699147752867),
    }.items():
        found = accounts.nowcast(name)
        assert (found.mean, found.std) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[:-50], lambda b: b"", lambda b: b[:900] + b"x" + b[901:], lambda b: b"a,b\n1,2\n"],
)
def test_damaged_bytes_are_refused(saved, damage):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(sj.InputError, match="damaged"):
        sj.load(saved)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(version=99), "Upgrade ssmjax"),
        (lambda d: d.pop("scaling"), "lacks 'scaling'"),
        (lambda d: d["parameters"]["ar"].pop(), "do not fit"),
    ],
)
def test_newer_and_inconsistent_files_are_refused(saved, change, message):
    rewrite(saved, change)
    with pytest.raises(sj.InputError, match=message):
        sj.load(saved)


def test_a_failed_save_keeps_the_earlier_file(fit, saved, monkeypatch):
    before = saved.read_bytes()

    def half(path, data):
        path.write_text("half")
        raise OSError("disk full")

    monkeypatch.setattr(Path, "write_bytes", half)
    with pytest.raises(OSError, match="disk full"):
        fit.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]
