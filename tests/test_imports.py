"""The checks of imports and folders pass on the package, and fail on planted cases."""

import os
import shutil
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


def test_a_crowded_folder_fails(tmp_path):
    full = {f"high/{name}.py": "" for name in ["__init__", *"abcdefghijklmnop"]}
    assert planted(tmp_path, full).returncode == 0
    done = planted(tmp_path, {"high/q.py": ""})
    assert done.returncode == 1 and "has 17 source files" in done.stderr


def test_an_import_back_up_fails(tmp_path):
    """One in each ordered package, planted in a copy."""
    pytest.importorskip("importlinter", reason="it comes with the extra 'lint'")
    upward = {
        "the layers": ("data", "ssmjax.cli.model"),
        "the parts of models": ("models/state", "ssmjax.models.api"),
        "the parts of factor": ("factor/kernel", "ssmjax.factor.fitting.start"),
        "the parts of kalman": ("kalman/numerics", "ssmjax.kalman.steps"),
        "the parts of the reader": ("data/reading/sheets", "ssmjax.data.reading.sources"),
    }
    shutil.copytree(ROOT / "ssmjax", tmp_path / "ssmjax", ignore=shutil.ignore_patterns("*.pyc"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)

    def lint():
        code = "import sys, importlinter.cli as cli; sys.exit(cli.lint_imports(no_cache=True))"
        options = {"cwd": tmp_path, "env": os.environ | {"PYTHONUTF8": "1"}, "encoding": "utf-8"}
        return subprocess.run([sys.executable, "-c", code], capture_output=True, **options)

    assert lint().returncode == 0
    for folder, above in upward.values():
        (tmp_path / "ssmjax" / folder / "planted.py").write_text(f"import {above}")
    done = lint()
    assert done.returncode == 1
    for contract in upward:
        assert f"Imports run down {contract} BROKEN" in done.stdout
