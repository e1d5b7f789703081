"""Every Python block of the README and the manual runs, and prints what the page says."""

import contextlib
import doctest
import io
import re
import shutil
from pathlib import Path

import pytest

import formc

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\s*^```text\n(.*?)^```)?", re.S | re.M)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@every_page
def test_snippets(page, tmp_path, monkeypatch):
    if page.stem not in ("README", "tutorial"):  # These two must run in an empty folder.
        for mesh in (ROOT / "examples").glob("*.msh"):
            shutil.copy(mesh, tmp_path)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "page"}
    for code, expected in BLOCK.findall(page.read_text("utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, page.name, "exec"), namespace)
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        if expected and not doctest.OutputChecker().check_output(
            expected, printed.getvalue(), flags
        ):
            pytest.fail(f"{code}\nprinted\n{printed.getvalue()}\nnot\n{expected}")


@every_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8"), flags=re.S)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def anchors(page):
    text = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    titles = re.findall(r"^#+ (.*)", text, re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_reference_lists_every_exported_name():
    code = " ".join(re.findall(r"`(.*?)`", (ROOT / "docs" / "api.md").read_text("utf-8")))
    assert set(formc.__all__) - set(re.findall(r"\w+", code)) == set()


def test_the_notebook_runs_and_shows_mathematics(monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    notebook = nbformat.read(ROOT / "docs" / "tour.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=120).execute()
    rich = {"text/latex", "text/html", "image/png"}
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        assert any(rich & set(output.get("data", {})) for output in cell.outputs), cell.source
