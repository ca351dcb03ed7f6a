import gc
import os
import tempfile
from pathlib import Path

import pytest

# Tests spend most of their time compiling. They skip the optimiser, and share what they compile
# with each other's processes. Set either variable to run them otherwise.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="ssmjax-tests-")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _cache.name
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # more would spin against other workers

import ssmjax as sj  # turns float64 on before any test makes an array

gc.set_threshold(100_000, 20, 100)  # tracing makes millions of objects, and few of them cycles


def pytest_configure(config):
    # Many tests stop a fit early to save time. Those of the warning itself use pytest.warns.
    config.addinivalue_line("filterwarnings", "ignore::ssmjax.ConvergenceWarning")


def pytest_unconfigure():
    if "_cache" in globals():
        _cache.cleanup()


@pytest.fixture(scope="module", autouse=True)
def room_for_programs():
    """JAX keeps all that it compiles, and Linux allows a process 65,530 memory mappings."""
    mappings = Path("/proc/self/maps")
    if mappings.exists() and mappings.read_bytes().count(b"\n") > 40_000:
        import jax

        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data sets, which may not be redistributed with the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SSMJAX_DATA", default))
    if not folder.is_dir():
        pytest.skip("real data not found: set SSMJAX_DATA to the folder that holds them")
    return folder


@pytest.fixture(scope="session")
def demo():
    """The small simulated panel and its true months."""
    return sj.demo_panel("small")


@pytest.fixture(scope="session")
def demo_fit(demo):
    return sj.EuroMInd().fit(demo.panel)


@pytest.fixture(scope="session")
def euro_area(data_dir):
    return sj.read_panel(data_dir / "euro-area")


@pytest.fixture(scope="session")
def euro_area_fit(euro_area):
    """The main model on the whole real sample, which has the 2020 collapse and holes."""
    return sj.EuroMInd().fit(euro_area)
