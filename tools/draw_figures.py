"""Draws the manual's pictures, and writes its tutorial from the notebook: python tools/draw_figures.py [NAME ...]

A NAME is `tutorial`, or the start of an example's file name, such as `02`. With no NAME, everything is drawn.
"""

import base64
import io
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat
from PIL import Image

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs" / "images"
NOTEBOOK = ROOT / "examples" / "from_double_integrator_to_castalia.ipynb"


def save_small(png: bytes, name: str) -> None:
    """Saves a picture with 256 colours, which makes the file about a third of the size."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(IMAGES / name, optimize=True)


def draw_example(script: Path) -> None:
    """Runs an example at full size, and keeps the picture that has the example's name."""
    name = f"{script.stem.partition('_')[2]}.png"
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, script], cwd=folder, env=os.environ | {"MPLBACKEND": "agg"}, check=True)
        save_small(Path(folder, name).read_bytes(), name)


def write_tutorial() -> None:
    """Runs the notebook, and writes its text, its code and what the code prints and draws as one Markdown page."""
    notebook = nbformat.read(NOTEBOOK, 4)
    nbclient.NotebookClient(notebook, coalesce_streams=True).execute()
    parts = [f"<!-- `make figures` writes this page from examples/{NOTEBOOK.name}. Edit the notebook. -->"]
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            parts.append(cell.source)
            heading = [line for line in cell.source.splitlines() if line.startswith("#")][-1]
            step, _, title = heading.lstrip("# ").partition(". ")
            continue
        parts.append(f"```python\n{cell.source}\n```")
        for output in cell.outputs:
            if output.output_type == "stream":
                parts.append(f"```text\n{output.text}```")
            elif "image/png" in output.data:
                save_small(base64.b64decode(output.data["image/png"]), f"tutorial_{step}.png")
                parts.append(f"![{title}](images/tutorial_{step}.png)")
    (ROOT / "docs" / "tutorial.md").write_text("\n\n".join(parts) + "\n", "utf-8")


if __name__ == "__main__":
    names = tuple(sys.argv[1:]) or ("",)
    IMAGES.mkdir(exist_ok=True)
    if "tutorial".startswith(names):
        write_tutorial()
    for example in sorted(ROOT.glob("examples/*.py")):
        if example.name.startswith(names):
            draw_example(example)
