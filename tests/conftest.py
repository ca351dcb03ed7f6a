import os
from pathlib import Path

import pytest

import ssmjax  # noqa: F401  (turns float64 on before any test makes an array)

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data sets, which may not be redistributed with the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SSMJAX_DATA", default))
    if not folder.is_dir():
        pytest.skip("real data not found: set SSMJAX_DATA to the folder that holds them")
    return folder
