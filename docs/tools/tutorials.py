"""Run a page's shell and Python blocks. To renew what it shows of their output and pictures:

    python -m docs.tools.tutorials docs/tutorials/*.md

A ``text`` block right after one holds its output. A picture right after a Python block is the
figure that it drew. A picture with a title, ``![words](file.png "results/report.html")``, is the
top of that page, down to its first charts, as Chromium shows it. That needs playwright.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt

WIDTH = 1100  # of the browser, in pixels
STEP = re.compile(
    r"^```(?P<language>sh|python)\n(?P<code>(?:(?!```).*\n)*)```\n"
    r"(?:\n```text\n(?P<output>(?:(?!```).*\n)*)```\n)?"
    r'(?:\n!\[.*\]\((?P<picture>\S+)(?: "(?P<page>.*)")?\)\n)?',
    re.MULTILINE,
)


def run(text: str) -> Iterator[tuple[re.Match, str]]:
    """Each step and what it printed, in the current folder. A step that fails raises."""
    names: dict = {}
    for step in STEP.finditer(text):
        if step["language"] == "sh":
            printed = _shell(step["code"])
        else:
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(step["code"], names)
            printed = stream.getvalue()
        yield step, "".join(line.rstrip() + "\n" for line in printed.strip("\n").splitlines())
        plt.close("all")


def _shell(code: str) -> str:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-ec", code],
        env=os.environ | {"PATH": path, "PYTHONUTF8": "1", "PYTHONUNBUFFERED": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    if done.returncode:
        raise RuntimeError(f"{code}failed:\n{done.stdout}")
    return done.stdout


def renew(page: Path) -> None:
    text, pieces, done = page.read_text(encoding="utf-8"), [], 0
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for step, printed in run(text):
            if step["output"] is not None:
                pieces += [text[done : step.start("output")], printed]
                done = step.end("output")
            if step["page"]:
                _screenshot(Path(step["page"]).resolve(), page.parent / step["picture"])
            elif step["picture"]:
                plt.savefig(page.parent / step["picture"], dpi=110, bbox_inches="tight")
    page.write_text("".join([*pieces, text[done:]]), encoding="utf-8")


def _screenshot(page: Path, picture: Path) -> None:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": WIDTH, "height": 900})
        tab.goto(page.as_uri())
        chart = tab.locator("figure").first.bounding_box()
        clip = {"x": 0, "y": 0, "width": WIDTH, "height": chart["y"] + chart["height"] + 12}
        tab.screenshot(path=picture, clip=clip, full_page=True)


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        renew(Path(argument).resolve())
