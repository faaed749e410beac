import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_without_outputs_and_runs(path, tmp_path, request):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    if "mediencoder fetch" in path.read_text(encoding="utf-8"):  # it downloads nothing where the files are in place
        shutil.copytree(request.getfixturevalue("shared_data") / "yachida", tmp_path / "data/yachida").chmod(0o700)
    (folder := tmp_path / "notebooks").mkdir()
    NotebookClient(notebook, timeout=600, startup_timeout=300, resources={"metadata": {"path": folder}}).execute()
