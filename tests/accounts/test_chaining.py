import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj
from ssmjax.accounts import aggregate, chain, dechain
from ssmjax.accounts.deflators import find_prices

AREAS = ["EA", "DE", "FR", "IT", "ES"]
BRANCHES = ["VAA", "VABTE", "VAF", "VAGTI", "VAJ", "VAK", "VAL", "VAMN", "VAOTQ", "VARTU"]
OUTPUT = ["VAA", "VABTE", "VAF", "VAGTJ", "VAKTN", "VAOTU", "TLS"]


def read(path):
    frame = pd.read_csv(path, index_col=0)
    return frame.set_axis(pd.PeriodIndex(frame.index, freq="Q"))


def miss(ours, published):
    errors = (ours / published - 1).abs().stack() if ours.ndim > 1 else (ours / published - 1).abs()
    assert errors.count() > 10
    return errors.max()


def compile_accounts(quantities, prices, signs, reference_year):
    """A total from quantities and prices, a year at a time, as a statistical office makes it."""
    value, volume, link = (quantities * prices) @ signs, [], 1.0
    years = quantities.index.year
    for year in years.unique():
        before = years == max(year - 1, years[0])
        average = (quantities * prices)[before].sum() / quantities[before].sum()
        index = (quantities[years == year] * average) @ signs / value[before].sum() * link
        volume.append(index)
        link = index.sum()
    volume = pd.concat(volume)
    return volume * value[years == reference_year].sum() / volume[years == reference_year].sum()


@pytest.fixture(params=["M", "Q", "Y"])
def economy(request):
    """Simulated volumes (reference year 2013), current prices, and a + b - c."""
    periods = pd.period_range("2010-01", "2017-12", freq=request.param)
    rng, step = np.random.default_rng(0), np.sqrt(8 / len(periods))
    walks = np.exp(rng.normal(0, 0.08 * step, (2, len(periods), 3)).cumsum(axis=1))
    quantities, prices = (pd.DataFrame(walk, periods, list("abc")) for walk in walks)
    quantities *= [100, 60, 40]
    current, reference = quantities * prices, periods.year == 2013
    volumes = quantities * current[reference].sum() / quantities[reference].sum()
    return volumes, current, compile_accounts(quantities, prices, np.array([1, 1, -1]), 2013)


def test_aggregate_equals_accounts_compiled_from_prices_and_quantities(economy):
    volumes, current, total = economy
    for given in (current, current.groupby(current.index.asfreq("Y")).sum()):
        result = aggregate(volumes, given, signs={"c": -1})
        assert result.reference_year == 2013
        assert_allclose(result.values, total, rtol=1e-12)


def test_index_numbers_aggregate_given_their_reference_year(economy):
    volumes, current, total = economy
    result = aggregate(volumes / volumes.iloc[0], current, signs={"c": -1}, reference_year=2013)
    assert_allclose(result.values, total, rtol=1e-12)


@pytest.mark.parametrize("year", [None, 2013])
def test_reference_year_outside_the_sample(economy, year):
    volumes, current, total = (data[:"2012"] for data in economy)
    result = aggregate(volumes, current, signs={"c": -1}, reference_year=year)
    assert "not in the sample" in result.notes[-1]
    assert np.ptp(result.values / total) < 1e-12
    anchored = aggregate(volumes, current, signs={"c": -1}, anchor=total["2011":"2011"])
    assert_allclose(anchored.values, total, rtol=1e-12)


def test_chain_undoes_dechain_whatever_is_missing(economy):
    volumes, current, _ = economy
    holed = current.copy()
    holed.loc["2015":"2015", "a"] = holed.loc[:"2011", "b"] = np.nan
    for given in (current, None, current[["a"]], current[:"2015"], current["2012":], holed):
        values = dechain(volumes, given).values
        assert_allclose(chain(values, given, reference_year=2013).values, volumes, rtol=1e-12)
    cut = volumes.iloc[1:-1]
    assert_allclose(chain(dechain(cut, current).values, current, anchor=cut).values, cut)


def test_fallbacks_are_as_stated(economy):
    volumes, current, _ = economy
    plain = aggregate(volumes)
    assert_allclose(plain.values, volumes.sum(axis=1))
    assert "No current prices" in plain.notes[0]

    some = dechain(volumes, current[["a", "b"]])
    assert "c in 2010 to 2017" in some.notes[0]
    assert_allclose(some.deflators["c"], aggregate(volumes[["a", "b"]], current).deflators)

    late = dechain(volumes, current[:"2015"])
    assert "all series in 2016, 2017" in repr(late)
    assert_allclose(late.deflators.loc["2017"], late.deflators.loc["2015"])


def test_a_batch_of_draws_equals_one_at_a_time(economy):
    volumes, current, total = economy
    prices, _, _ = find_prices(volumes, current)
    signs = np.array([1.0, 1.0, -1.0])
    draws = volumes.to_numpy() * np.random.default_rng(1).uniform(0.9, 1.1, (2, 3, *volumes.shape))
    draws[0, 0] = volumes
    totals, total_prices = prices.aggregate(draws, signs)
    assert_allclose(totals[0, 0, :, 0], total)
    assert_allclose(totals[1, 2], prices.aggregate(draws[1, 2], signs)[0])
    assert_allclose(total_prices.dechain(totals)[..., 0], prices.dechain(draws) @ signs)


@pytest.mark.parametrize("economy", ["Q"], indirect=True)
def test_bad_input_is_named(economy):
    volumes, current, _ = economy
    broken = volumes.drop(pd.period_range("2012Q1", "2012Q4", freq="Q"))
    for message, call in {
        "PeriodIndex": lambda: dechain(volumes.reset_index(drop=True)),
        "2010Q1 twice": lambda: dechain(pd.concat([volumes, volumes])),
        "none of the series": lambda: dechain(volumes, current.add_prefix("x")),
        "differ in sign for a in 2010": lambda: dechain(volumes, -current),
        "signs names d": lambda: aggregate(volumes, signs={"d": -1}),
        "broken.* 2012": lambda: aggregate(broken, current),
        "needs a level": lambda: chain(volumes, current, reference_year=2020),
        "anchor has no value": lambda: chain(volumes[:"2012"], current, anchor=volumes["2014":]),
        "integer": lambda: aggregate(volumes, current, reference_year="2013"),
    }.items():
        with pytest.raises(sj.InputError, match=message):
            call()


@pytest.fixture(scope="module")
def eurostat(data_dir):
    folder = data_dir / "eurostat-accounts"
    return read(folder / "chain_linked.csv"), read(folder / "current_prices.csv")


@pytest.mark.parametrize("area", AREAS)
def test_branches_aggregate_to_published_value_added(eurostat, area):
    volumes, current = eurostat
    parts = volumes[[f"{branch}_{area}" for branch in BRANCHES]]
    result = aggregate(parts, current)
    assert result.reference_year == 2015
    total, published = result.values, volumes[f"GVA_{area}"]
    if area == "EA":
        # The quarters of 1995 have no previous year. Its published total is matched, but not its
        # split into quarters, which is up to 0.4% away from the branches.
        assert_allclose(total[:"1995"].sum(), published[:"1995"].sum(), rtol=2e-4)
        total = total["1996":]
    assert miss(total, published) < 2e-4


def test_dechaining_gives_the_official_previous_year_prices(data_dir):
    annual = pd.read_csv(data_dir / "eurostat-accounts" / "annual.csv")
    annual["date"] = pd.PeriodIndex(annual["date"], freq="Y")
    wide = annual.pivot(index="date", columns=["area", "nace_r2"])
    ours = dechain(wide["chain_linked_2015"], wide["current_prices"]).values
    errors = (ours / wide["previous_year_prices"] - 1).abs().iloc[1:]
    assert errors.count().sum() > 900
    assert errors.max(axis=None) < 5e-4


def test_published_volumes_survive_the_round_trip(eurostat):
    volumes, current = eurostat
    values = dechain(volumes, current).values
    assert_allclose(chain(values, current, anchor=volumes).values, volumes, rtol=1e-12)
    # Published volumes and current prices differ by their rounding in the reference year.
    assert_allclose(chain(values, current, reference_year=2015).values, volumes, rtol=1e-4)


@pytest.mark.parametrize("end", ["2021Q4", "2019Q4", "2020Q2", "2015Q2", "2008Q3"])
def test_output_side_aggregates_to_published_gdp(data_dir, end):
    volumes, current, gdp = (
        read(data_dir / "euro-area" / f"{name}.csv")[:end]
        for name in ("quarterly", "current_prices", "gdp")
    )
    for area in AREAS:
        published = gdp[f"GDP_{area}"]
        parts = volumes[[f"{part}_{area}" for part in OUTPUT]]
        result = aggregate(parts, current, anchor=published if end < "2015" else None)
        assert miss(result.values, published) < 5e-4
