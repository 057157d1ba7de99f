"""The examples, the notebook and the manual's code all run, and the manual names the whole API."""

import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import asteroid_reach as ar

ROOT = Path(__file__).parents[1]
NOTEBOOK, TUTORIAL = next(ROOT.glob("examples/*.ipynb")), ROOT / "docs" / "tutorial.md"


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


# The tutorial's code is the notebook's, which has a test of its own.
PAGES_WITH_CODE = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if python_blocks(page)]
PAGES_WITH_CODE.remove(TUTORIAL)


@pytest.fixture(autouse=True)
def default_compiler_options(monkeypatch):
    """The processes that these tests start compile their programs as they do for a user."""
    monkeypatch.delenv("XLA_FLAGS")


def run(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not re.search(r"\b(nan|inf)\b", done.stdout)


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(script, tmp_path):
    run(tmp_path, script, "--small")
    assert list(tmp_path.glob("*.png"))


@pytest.mark.slow
def test_notebook(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(NOTEBOOK, 4)
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 7


def test_the_tutorial_is_the_notebook():
    cells, page = nbformat.read(NOTEBOOK, 4).cells, TUTORIAL.read_text("utf-8")
    assert [cell.source for cell in cells if cell.source not in page] == [], "Run `make figures NAMES=tutorial`."
    assert python_blocks(TUTORIAL) == [f"{cell.source}\n" for cell in cells if cell.cell_type == "code"]


def test_the_gallery_has_a_picture_of_every_example():
    page = (ROOT / "docs/gallery.md").read_text("utf-8")
    for script in ROOT.glob("examples/*.py"):
        picture = f"images/{script.stem.partition('_')[2]}.png"
        assert script.name in page and picture in page and (ROOT / "docs" / picture).exists()


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES_WITH_CODE, ids=lambda path: path.stem)
def test_code_in_the_manual(page, tmp_path):
    run(tmp_path, "-c", "\n".join(python_blocks(page)))


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in (*ar.__all__, *ar.plots.__all__) if not re.search(rf"`(plots\.)?{name}\b", page)] == []
