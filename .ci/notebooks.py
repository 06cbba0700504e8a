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
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            assert output.get("name") != "stderr", f"{path.name} printed: {output.text}"
    if "--write" in sys.argv:
        nbformat.write(notebook, path)
    print(f"Executed {path.name}")
