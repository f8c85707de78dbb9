"""The code in the README and the manual runs, and their links lead somewhere.

A page's `python` and `sh` blocks run in order, in one empty folder with a copy of `examples`. A block
that starts with `# file: NAME`, or whose fence says `file=NAME`, is written to that file instead.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "adapters/README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)(?: file=(\S+))?\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def name_of(page):
    return str(page.relative_to(ROOT))


def with_needs(page):
    code = "".join(body for kind, _, body in BLOCK.findall(page.read_text()) if kind != "console")
    return pytest.param(page, id=name_of(page), marks=[pytest.mark.needs("ngspice")] * ("ngspice" in code))


@pytest.mark.parametrize("page", [with_needs(page) for page in PAGES if BLOCK.search(page.read_text())])
def test_the_code_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("*.bbuq"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    namespace = {"__name__": "manual"}
    for kind, target, body in BLOCK.findall(page.read_text()):
        if kind == "toml":
            assert tomllib.loads(body)
        if target := target or next(iter(re.findall(r"\A# file: (\S+)", body)), None):
            Path(target).parent.mkdir(parents=True, exist_ok=True)
            Path(target).write_text(body)
        elif kind == "python":
            exec(compile(body, name_of(page), "exec"), namespace)
        elif kind == "sh":
            done = subprocess.run(["bash", "-ec", body], capture_output=True, text=True, timeout=280)
            assert done.returncode == 0, body + done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", BLOCK.sub("", page.read_text())):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
