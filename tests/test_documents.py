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


def run(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not re.search(r"\b(nan|inf)\b", done.stdout)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(script, tmp_path):
    run(tmp_path, script, "--small")
    assert list(tmp_path.glob("*.png"))


def test_notebook(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(next(ROOT.glob("examples/*.ipynb")), 4)
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 4


@pytest.mark.parametrize("page", ["README.md", "docs/own-dynamics.md"])
def test_code_in_the_manual(page, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert blocks
    run(tmp_path, "-c", "\n".join(blocks))


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in (*ar.__all__, *ar.plots.__all__) if not re.search(rf"`(plots\.)?{name}\b", page)] == []
