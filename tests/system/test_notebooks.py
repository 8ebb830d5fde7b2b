import nbformat
import pytest
from helpers import ROOT

EXPECTED = {"quick_start": "Feasible: 100%", "paper_evaluation": "Average shortest path"}


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
@pytest.mark.system
def test_the_notebook_runs(spark, path, tmp_path, monkeypatch, capsys):
    """In this process, where the notebook's getOrCreate finds the shared session."""
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    shown = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert EXPECTED[path.stem] in "".join(output["text"] for output in shown)
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            exec(compile(cell.source, path.name, "exec"), namespace)
    assert EXPECTED[path.stem] in capsys.readouterr().out
