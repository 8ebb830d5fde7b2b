"""`make notebooks`: run each notebook in an empty folder, and store it with what it printed."""

import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

for path in sorted(Path(__file__).parent.parent.glob("notebooks/*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":  # Spark's log names the machine that ran it
            cell.outputs = [output for output in cell.outputs if output.get("name") == "stdout"]
    nbformat.write(notebook, path)
