"""Executes the notebooks. With --write, stores their new outputs."""

import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

OF_TIME = re.compile(r"TuningWarning: .*, and (it has taken|at this pace)")

paths = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
assert paths
for path in paths:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, record_timing=False).execute(cwd=path.parent)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        noise = "".join(output.text for output in cell.outputs if output.get("name") == "stderr")
        # A slow machine may show a progress bar, and warn of the time. Nothing else may warn.
        warned = [line for line in re.findall(r"\w*Warning.*", noise) if not OF_TIME.search(line)]
        assert not warned, f"{path.name} printed: {warned}"
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    if "--write" in sys.argv:
        nbformat.write(notebook, path)
    print(f"Executed {path.name}")
