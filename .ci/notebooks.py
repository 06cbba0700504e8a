"""Executes the notebooks. With --write, stores their new outputs."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

paths = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
assert paths
for path in paths:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, record_timing=False).execute(cwd=path.parent)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        # On a slow machine a progress bar appears; a warning must not.
        noise = "".join(output.text for output in cell.outputs if output.get("name") == "stderr")
        assert "Warning" not in noise, f"{path.name} printed: {noise}"
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    if "--write" in sys.argv:
        nbformat.write(notebook, path)
    print(f"Executed {path.name}")
