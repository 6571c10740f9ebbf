"""The examples of each page run in order, in a folder with the shipped files.

A block is left out when the line before it is `<!-- not run: the reason -->`.
After `<!-- output: COMMAND -->`, each of its lines must be one that the command prints.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support import ROOT, slow_among

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r"^(?:<!-- (?P<mark>[^\n]*) -->\n)?```(?P<kind>\w*)\n(?P<code>.*?)^```", re.M | re.S
)


def examples(page):
    blocks = [(m["mark"] or "", m["kind"], m["code"]) for m in BLOCK.finditer(page.read_text())]
    return [block for block in blocks if not block[0].startswith("not run: ")]


def has_code(page):
    return any(kind in ("sh", "python") or mark for mark, kind, _ in examples(page))


@pytest.mark.parametrize(
    "page", slow_among(filter(has_code, PAGES), PAGES[1:]), ids=lambda page: page.name
)
def test_examples_run_without_warnings(page, tmp_path):
    """`<!-- file: NAME -->` saves a block. Then the Python runs as one script, then the shell."""
    for folder in ("instances", "models", "solvers"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def run(*command):
        return subprocess.run(
            command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )

    scripts = {"python": "", "sh": ""}
    for mark, kind, code in examples(page):
        if mark.startswith("file: "):
            (tmp_path / mark.removeprefix("file: ")).write_text(code)
        elif mark.startswith("output: "):
            printed = " ".join(run("bash", "-c", mark.removeprefix("output: ")).stdout.split())
            for line in code.splitlines():
                assert re.search(
                    r"\S+".join(map(re.escape, " ".join(line.split()).split("..."))), printed
                )
        elif kind in scripts:
            scripts[kind] += code
    (tmp_path / "page.py").write_text(scripts["python"])
    for done in (run(sys.executable, "page.py"), run("bash", "-ec", scripts["sh"])):
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
        assert "warning" not in done.stderr.lower()


@pytest.mark.slow
def test_the_notebook_runs_and_draws():
    notebook = nbformat.read(ROOT / "docs/getting-started/modelling.ipynb", as_version=4)
    NotebookClient(notebook, timeout=None).execute(cwd=ROOT / "docs/getting-started")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output.text for output in outputs if output.get("name") == "stderr"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_table_s_rows_have_as_many_cells_as_its_header(page):
    for table in re.findall(r"(?:^\|.*\n)+", BLOCK.sub("", page.read_text()), re.M):
        assert len({len(re.findall(r"(?<!\\)\|", row)) for row in table.splitlines()}) == 1, table


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text())
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
