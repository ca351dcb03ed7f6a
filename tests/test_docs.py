"""The README, the docs and the notebooks run as written, and what they point to exists."""

import re
from difflib import SequenceMatcher
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest

from docs.tools import tutorials

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
TUTORIALS = sorted(ROOT.glob("docs/tutorials/*.md"))
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
FOLDERS = ("ssmjax", "tests", "benchmarks", "docs", "notebooks", ".ci")


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def name_of(path):
    return path.relative_to(ROOT).as_posix()


@pytest.mark.parametrize(
    "page", [page for page in PAGES if python_blocks(page) and page not in TUTORIALS], ids=name_of
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for number, block in enumerate(python_blocks(page), start=1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), names)
    plt.close("all")


@pytest.mark.timeout(600)
@pytest.mark.parametrize("page", TUTORIALS, ids=name_of)
def test_a_tutorial_runs_and_prints_much_what_it_shows(page, tmp_path, monkeypatch):
    """Digits, and so the order of rows, may differ between machines. Most words may not."""
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    assert not re.search(r"```text|!\[", tutorials.STEP.sub("", text)), "a result follows no step"
    for step, printed in tutorials.run(text):
        if step["output"] is not None:
            shown, found = (re.findall(r"[A-Za-z]+", one) for one in (step["output"], printed))
            likeness = SequenceMatcher(None, sorted(shown), sorted(found), autojunk=False).ratio()
            assert likeness > 0.8, f"Renew it with docs/tools/tutorials.py. It prints:\n{printed}"
        if step["page"]:
            assert Path(step["page"]).is_file()
        elif step["picture"]:
            assert plt.get_fignums()


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("path", NOTEBOOKS, ids=name_of)
def test_a_notebook_runs(path, tmp_path):
    """CI leaves this to the build of the site, which runs them for their outputs."""
    nbclient.execute(nbformat.read(path, as_version=4), cwd=tmp_path)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name_of)
def test_no_output_is_committed(path):
    assert not any(cell.get("outputs") for cell in nbformat.read(path, as_version=4).cells)


def test_links_between_pages_lead_somewhere():
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:|#)([^)# ]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), f"{page.name} links to {link}"


def missing_paths(text):
    """Source files, paths that start at a folder of the project, and modules run with ``-m``.

    A path may leave out the folders above it, as ``kernel/score.py`` does.
    """
    paths = [*ROOT.iterdir(), *(path for top in FOLDERS for path in (ROOT / top).rglob("*"))]
    starts = {*FOLDERS, *(path.name for path in (ROOT / "ssmjax").iterdir() if path.is_dir())}
    named = re.findall(r"`([\w.*/-]+)`", text)
    named = [
        name.rstrip("/")
        for name in named
        if name.endswith((".py", ".pyi", ".toml", ".ipynb"))
        or ("/" in name and name.split("/")[0] in starts)
    ]
    missing = [name for name in named if not any(path.match(name) for path in paths)]
    for module in re.findall(r"python -m ((?:benchmarks|docs|tests)[\w.]*)", text):
        path = ROOT.joinpath(*module.split("."))
        if not (path.with_suffix(".py").exists() or (path / "__main__.py").exists()):
            missing.append(module)
    return missing


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_path_that_a_page_names_exists(page):
    assert missing_paths(page.read_text(encoding="utf-8")) == []


def test_a_path_that_has_moved_is_found():
    text = "`kernel/score.py`, `factor/score.py`, `models/gone`, `n/a`, python -m benchmarks.gone"
    assert missing_paths(text) == ["factor/score.py", "models/gone", "benchmarks.gone"]
