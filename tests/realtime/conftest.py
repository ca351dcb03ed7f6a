import pytest

from . import tiny


@pytest.fixture(scope="session")
def panel():
    return tiny.simulate()


@pytest.fixture(scope="session")
def test(panel):
    return tiny.run(panel, comparators=["no change", "historical mean", "ARIMA"])
