"""The check of circles and private names passes on the package, and fails on planted cases."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
OWNER = "class Fit:\n    def __init__(self):\n        self._record = 1\ndef _helper(): ...\n"


def check(package):
    command = [sys.executable, ROOT / ".ci" / "imports.py", package]
    return subprocess.run(command, capture_output=True, text=True)


def planted(folder, files):
    for name, text in ({"__init__.py": "", "low/fit.py": OWNER} | files).items():
        path = folder / "pkg" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return check(folder / "pkg")


def test_the_package_passes():
    done = check(ROOT / "ssmjax")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "back",
    [
        "import pkg.a",
        "def late():\n    from pkg import a",
        "if TYPE_CHECKING:\n    from pkg.a import Name",
        "from .a import Name",
    ],
)
def test_a_circle_fails(tmp_path, back):
    assert planted(tmp_path, {"a.py": "from pkg.b import Other", "b.py": ""}).returncode == 0
    done = planted(tmp_path, {"b.py": back})
    assert done.returncode == 1 and "Import circle" in done.stderr


@pytest.mark.parametrize(
    "use", ["fit._record", "fit._record = 2", "from pkg.low.fit import _helper"]
)
def test_a_private_name_fails_outside_its_package(tmp_path, use):
    assert planted(tmp_path, {"low/beside.py": use}).returncode == 0
    done = planted(tmp_path, {"high/report.py": use})
    assert done.returncode == 1 and "private to another package" in done.stderr
